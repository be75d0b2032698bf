"""The config, section by section. docs/config.md describes every key."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from sprom_cli.config.fields import Count, FormulaText, Number, Positive, Section, SettingError, Whole, one_of
from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.config.yaml_reader import to_yaml
from sprom_cli.models.equations import EQUATIONS
from sprom_cli.models.formula import CONSTANTS
from sprom_cli.models.grid import BOUNDARIES, PERIODIC

MAX_STEPS = 10**9
_WIDEST = 1e100
"""Powers of a spacing must stay within the range of floats."""
RESERVED_NAMES = ("x", "y", "z", "q", "p", *CONSTANTS)


def _shape_of(value: Any) -> str:
    """Picks a union's member by the shape of the value, so that errors come from that one alone."""
    if isinstance(value, dict | Section):
        return "<mapping>"
    return (
        "<list>"
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
        else "<scalar>"
    )


def _by_shape(expected: str) -> Discriminator:
    return Discriminator(_shape_of, custom_error_type="shape", custom_error_message=f"must be {expected}")


def _require_usable(name: object, parent: str = "let.") -> None:
    if not str(name).isidentifier():
        raise SettingError(
            f"{parent}{name}", "a name has letters, digits and _ only, and starts with a letter. Rename it"
        )
    if name in RESERVED_NAMES:
        raise SettingError(f"{parent}{name}", f"is reserved in formulas, as are {', '.join(RESERVED_NAMES)}. Rename it")


class Components(Section):
    q: FormulaText = "0"
    p: FormulaText = "0"


Initial = Annotated[
    Annotated[FormulaText, Tag("<scalar>")] | Annotated[Components, Tag("<mapping>")],
    _by_shape("a formula for q + ip, or {q: formula, p: formula}"),
]


class ModelConfig(Section):
    kind: Annotated[str, BeforeValidator(one_of(*EQUATIONS, "custom", "python"))]
    energy: FormulaText | None = None
    initial: Initial | None = None
    let: dict[str, FormulaText] | None = None
    path: str | None = None
    options: dict[str, Number] | None = None

    @model_validator(mode="after")
    def _keys_of_kind(self) -> Self:
        required = {"custom": ("energy", "initial"), "python": ("path",)}.get(self.kind, ("initial",))
        for key in ("energy", "initial", "path", "options"):
            if key in required and getattr(self, key) is None:
                raise SettingError(key, f"is required for kind: {self.kind}. Add it")
            if key not in required and getattr(self, key) is not None and (key, self.kind) != ("options", "python"):
                raise SettingError(key, f"does not apply to kind: {self.kind}. Remove it, or change the kind")
        if self.let and self.kind == "python":
            raise SettingError("let", "does not apply to kind: python, which has no formulas. Remove it")
        for name in self.let or ():
            _require_usable(name)
        return self


class GridConfig(Section):
    points: list[Annotated[Count, Field(ge=3)]] = Field(min_length=1, max_length=3)
    domain: list[Annotated[list[Number], Field(min_length=2, max_length=2)]]
    boundary: Annotated[str, BeforeValidator(one_of(*BOUNDARIES))] = PERIODIC
    derivatives: Annotated[str, BeforeValidator(one_of("differences", "spectral"))] | None = None
    lattice: bool | None = None

    @field_validator("points", mode="before")
    @classmethod
    def _one_count(cls, value: Any) -> Any:
        return [value] if _shape_of(value) == "<scalar>" else value

    @field_validator("domain", mode="before")
    @classmethod
    def _one_interval(cls, value: Any) -> Any:
        return [value] if _shape_of(value) == "<list>" and all(_shape_of(end) == "<scalar>" for end in value) else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.domain) != len(self.points):
            raise SettingError(
                "domain",
                f"has {len(self.domain)} axes, but points has {len(self.points)}. Give one [left, right] an axis",
            )
        if not all(1 / _WIDEST < right - left < _WIDEST for left, right in self.domain):
            raise SettingError("domain", "each axis must be [left, right] with left below right")
        return self


_DISTRIBUTION = one_of(
    "uniform", "normal", "lognormal", "loguniform", gaussian="normal", log_normal="lognormal", log_uniform="loguniform"
)
_SHAPE_KEYS = {"normal": ("mean", "std"), "lognormal": ("median", "sigma")}


class Range(Section):
    """Uniform unless it says otherwise. For a normal or log-normal one, `min` and `max` cut off the tails."""

    min: Number | None = None
    max: Number | None = None
    count: Count | None = None
    scale: Annotated[str, BeforeValidator(one_of("linear", "log", logarithmic="log"))] | None = None
    distribution: Annotated[str, BeforeValidator(_DISTRIBUTION)] | None = None
    mean: Number | None = None
    std: Positive | None = None
    median: Positive | None = None
    sigma: Positive | None = None

    @property
    def law(self) -> str:
        return self.distribution or ("loguniform" if self.scale == "log" else "uniform")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.only_one("distribution", "scale")
        required = _SHAPE_KEYS.get(self.law, ("min", "max"))
        for key in (key for keys in _SHAPE_KEYS.values() for key in keys):
            if key not in required and getattr(self, key) is not None:
                takes = " and ".join(required) + " (the standard deviation of the logarithm)" * ("sigma" in required)
                raise SettingError(
                    key,
                    f"does not apply to a {self.law} distribution, which takes {takes}. Use those, or set distribution",
                )
        for key in required:
            if getattr(self, key) is None:
                raise SettingError(key, "is required. Add it")
        if self.min is not None and self.max is not None:
            if not 0 <= self.max - self.min < math.inf:
                raise SettingError("min", f"is above max ({self.max:g}). Swap the two")
            if self.min == self.max and self.law in _SHAPE_KEYS:
                raise SettingError("min", "equals max, which leaves nothing to draw. Give the one number instead")
        for key in ("min", "max") if self.law.startswith("log") else ():
            if (end := getattr(self, key)) is not None and end <= 0:
                raise SettingError(key, f"must be positive for a {self.law} distribution. Raise it")
        return self


Parameter = Annotated[
    Annotated[Number, Tag("<scalar>")]
    | Annotated[list[Number], Field(min_length=1), Tag("<list>")]
    | Annotated[Range, Tag("<mapping>")],
    _by_shape("a number, a list, {min, max, count} or a distribution"),
]


class SamplingConfig(Section):
    method: Annotated[str, BeforeValidator(one_of("sobol", "lhs", "random", latin_hypercube="lhs"))] | None = None
    count: Count | None = None
    seed: Whole | None = None
    file: str | None = None
    columns: list[str] | None = None
    decimal: Annotated[str, BeforeValidator(one_of("point", "comma"))] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        for key in ("method", "count", "seed"):
            self.only_one("file", key)
        if self.file is None and self.count is None:
            raise SettingError("count", "is required, unless sampling.file names a table. Add it")
        return self


class TimeConfig(Section):
    end: Positive
    steps: Annotated[Count, Field(le=MAX_STEPS)] | None = None
    dt: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.only_one("steps", "dt")
        if self.dt is not None and self.end / self.dt > MAX_STEPS:
            raise SettingError("dt", f"gives more than {MAX_STEPS} steps. Raise it")
        return self


class SampledReference(Section):
    sample: Count = 16
    seed: Whole = 0


Reference = Annotated[
    Annotated[str, BeforeValidator(one_of("full", "none", no="none", off="none", false="none")), Tag("<scalar>")]
    | Annotated[SampledReference, Tag("<mapping>")],
    _by_shape("full, none or {sample: count}"),
]


class OutputConfig(Section):
    records: Annotated[Count, Field(le=10**6)] = 120
    snapshots: Annotated[Count, Field(le=10**4)] = 4
    checkpoint_seconds: Annotated[Number, Field(ge=0)] = 60.0
    epsilon_rank: bool = False
    probes: list[list[Number]] | None = None


class Config(Section):
    """A whole experiment."""

    name: Annotated[str, Field(min_length=1, max_length=200, coerce_numbers_to_str=True)] = "run"
    model: ModelConfig
    grid: GridConfig | None = None
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    sampling: SamplingConfig | None = None
    time: TimeConfig
    solver: SolverConfig
    reference: Reference = SampledReference()
    output: OutputConfig = OutputConfig()
    blocks: Count | None = None

    @field_validator("parameters", mode="before")
    @classmethod
    def _usable_names(cls, parameters: Any) -> Any:
        for name in parameters if isinstance(parameters, dict) else ():
            _require_usable(name, parent="")
        return parameters

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.grid is None and self.model.kind != "python":
            raise SettingError("grid", "is required. Add it, with points and domain")
        if self.grid and self.grid.derivatives == "spectral" and self.model.kind == "python":
            raise SettingError("grid.derivatives", "does not apply to kind: python, whose matrices say how. Remove it")
        if self.time.steps is None and self.time.dt is None and self.solver.tolerance is None:
            raise SettingError("time.steps", "is required. Add it, or time.dt, or let solver.tolerance choose the step")
        for name, spec in self.parameters.items():
            if name in (self.model.let or ()):
                raise SettingError(f"model.let.{name}", "is also a parameter. Rename one of the two")
            if isinstance(spec, Range) and spec.count is None and self.sampling is None:
                raise SettingError(f"parameters.{name}.count", "is required. Add it, or add a sampling section")
        return self

    def as_data(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    def as_yaml(self) -> str:
        return to_yaml(self.as_data())
