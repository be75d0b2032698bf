"""The config, section by section. docs/config.md describes every key."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, Tag, ValidationInfo, field_validator, model_validator

from sprom_cli.config.model_schema import ModelConfig, require_usable
from sprom_cli.config.sobol import MOST_POINTS
from sprom_cli.config.solver_schema import SolverConfig
from sprom_cli.config.value_types import (
    Count,
    FormulaText,
    InList,
    Number,
    Positive,
    Section,
    SettingError,
    Whole,
    by_shape,
    one_of,
    shape_of,
)
from sprom_cli.config.yaml_reader import to_yaml
from sprom_cli.space.grid import BOUNDARIES, PERIODIC, Grid

MAX_STEPS = 10**9
_NO_OBSERVABLES = ("t", "u", "time", "sample")
_MOST_OBSERVABLES = 1000
_EXAMPLES = {"observables": ("spread", "x^2*abs(u)^2"), "outcomes": ("widest", "max(spread)")}
_WIDEST = 1e100
"""Powers of a spacing must stay within the range of floats."""

_Numbers = list[Annotated[Number, InList]]


class GridConfig(Section):
    points: list[Annotated[Count, Field(ge=3), InList]] = Field(min_length=1, max_length=3)
    domain: list[Annotated[_Numbers, Field(min_length=2, max_length=2)]]
    boundary: Annotated[str, BeforeValidator(one_of(*BOUNDARIES))] = PERIODIC
    derivatives: Annotated[str, BeforeValidator(one_of("differences", "spectral"))] | None = None
    lattice: bool | None = None
    isolated: bool | None = None
    absorbing: Positive | None = None
    absorption: Positive | None = None

    @field_validator("points", mode="before")
    @classmethod
    def _one_count(cls, value: Any) -> Any:
        return [value] if shape_of(value) == "<scalar>" else value

    @field_validator("domain", mode="before")
    @classmethod
    def _one_interval(cls, value: Any) -> Any:
        return [value] if shape_of(value) == "<list>" and all(shape_of(end) == "<scalar>" for end in value) else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.domain) != len(self.points):
            raise SettingError(
                "domain",
                f"has {len(self.domain)} axes, but points has {len(self.points)}. Give one [left, right] an axis",
            )
        if not all(1 / _WIDEST < right - left < _WIDEST for left, right in self.domain):
            raise SettingError("domain", "each axis must be [left, right] with left below right")
        if self.absorbing and 2 * self.absorbing >= (length := min(right - left for left, right in self.domain)):
            raise SettingError(
                "absorbing", f"is the width of a layer at each edge, so it must be below {length / 2:g}. Lower it"
            )
        if self.absorption and not self.absorbing:
            raise SettingError("absorption", "is the strength of an absorbing layer. Add its width, grid.absorbing")
        return self

    def as_grid(self) -> Grid:
        domain = tuple((left, right) for left, right in self.domain)
        spectral = self.derivatives == "spectral"
        return Grid(
            tuple(self.points),
            domain,
            self.boundary,
            spectral,
            bool(self.isolated),
            bool(self.lattice and not spectral),
        )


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
    Annotated[Number, InList, Tag("<scalar>")]
    | Annotated[_Numbers, Field(min_length=1), Tag("<list>")]
    | Annotated[Range, Tag("<mapping>")],
    by_shape("a number, a list, {min, max, count} or a distribution"),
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
        if self.method in (None, "sobol") and (self.count or 0) > MOST_POINTS:
            raise SettingError(
                "count", f"is above the {MOST_POINTS:,} points of Sobol's. Lower it, or use method: random"
            )
        return self


class TimeConfig(Section):
    end: Positive
    steps: Annotated[Count, Field(le=MAX_STEPS)] | None = None
    dt: Positive | None = None
    substeps: Annotated[list[Annotated[Count, Field(le=MAX_STEPS), InList]], Field(min_length=1)] | None = None
    sample_tolerance: Annotated[Number, Field(ge=1e-10, lt=1)] | None = None
    on_collapse: Annotated[str, BeforeValidator(one_of("fail", "continue"))] | None = None

    @property
    def passes_collapses(self) -> bool:
        return self.on_collapse == "continue"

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
    by_shape("full, none or {sample: count}"),
]


class OutputConfig(Section):
    records: Annotated[Count, Field(le=10**6)] = 120
    snapshots: Annotated[Count, Field(le=10**4)] = 4
    checkpoint_seconds: Annotated[Number, Field(ge=0)] = 60.0
    epsilon_rank: bool = False
    probes: list[_Numbers] | None = None
    observables: dict[str, FormulaText] | None = None
    outcomes: dict[str, FormulaText] | None = None

    @field_validator("observables", "outcomes", mode="before")
    @classmethod
    def _usable_names(cls, formulas: Any, info: ValidationInfo) -> Any:
        kind, (example, formula) = str(info.field_name)[:-1], _EXAMPLES[str(info.field_name)]
        if not isinstance(formulas, dict):
            raise ValueError(f"must give a formula for each name, as in {{{example}: {formula}}}")
        if len(formulas) > _MOST_OBSERVABLES:
            raise ValueError(
                f"has {len(formulas):,} formulas, and at most {_MOST_OBSERVABLES:,} are taken. Keep those that you "
                "need; for values at many points, store more output.snapshots"
            )
        for name, text in formulas.items():
            require_usable(name, parent="")
            if name in _NO_OBSERVABLES:
                raise SettingError(
                    name, f"is no name for an {kind}, nor is any of {', '.join(_NO_OBSERVABLES)}. Rename it"
                )
            if text is None or shape_of(text) != "<scalar>":
                raise SettingError(name, f"must be a formula, such as {formula}")
        return formulas or None

    @model_validator(mode="after")
    def _outcomes_have_observables(self) -> Self:
        if self.outcomes and not self.observables:
            raise SettingError("outcomes", "are taken from the histories of observables. Add output.observables")
        for name in (self.outcomes or {}).keys() & (self.observables or {}).keys():
            raise SettingError(f"outcomes.{name}", "is also an observable. Rename one of the two")
        return self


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
            require_usable(name, parent="")
        return parameters

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.grid is None and self.model.kind != "python":
            raise SettingError("grid", "is required. Add it, with points and domain")
        if self.grid and self.grid.derivatives == "spectral" and self.model.kind == "python":
            raise SettingError("grid.derivatives", "does not apply to kind: python, whose matrices say how. Remove it")
        if self.grid and self.grid.absorbing and self.model.kind == "python":
            raise SettingError("grid.absorbing", "does not apply to kind: python. Remove it")
        if self.time.steps is None and self.time.dt is None and self.solver.tolerance is None:
            raise SettingError("time.steps", "is required. Add it, or time.dt, or let solver.tolerance choose the step")
        for name, key in self.model.own_names:
            if name in self.parameters:
                raise SettingError(f"model.{key}.{name}", "is also a parameter. Rename one of the two")
        for name, spec in self.parameters.items():
            if isinstance(spec, Range) and spec.count is None and self.sampling is None:
                raise SettingError(f"parameters.{name}.count", "is required. Add it, or add a sampling section")
        return self

    @property
    def has_table(self) -> bool:
        """Whether the samples come from a file, whatever `parameters` says of them."""
        return self.sampling is not None and self.sampling.file is not None

    def as_data(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, by_alias=True)

    def as_yaml(self) -> str:
        return to_yaml(self.as_data())
