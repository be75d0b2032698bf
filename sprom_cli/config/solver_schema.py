"""The ``solver`` section."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    field_serializer,
    field_validator,
    model_serializer,
    model_validator,
)

from sprom_cli.config.value_types import (
    Count,
    Fraction,
    InList,
    Number,
    Positive,
    Section,
    SettingError,
    Whole,
    count_or,
    one_of,
)
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.solvers.paper.eim_update import USUAL_ROW_TOLERANCE
from sprom_cli.solvers.registry import GUIDED, SCHEMES, reducing_scheme, reducing_schemes, scheme_named

_ADAPT = one_of(
    "none",
    "residual",
    "angle",
    "bound",
    nra="none",
    no="none",
    off="none",
    false="none",
    ra="residual",
    r="residual",
    theta="angle",
)

SHAPING_SAMPLES = 512
"""Where everything is fitted anew at each step, more training samples than this cost time and add little."""
_FIRST_RANK = 24
"""The paper's 2n for its first test."""


def _registered_scheme(name: object) -> str:
    return one_of(*SCHEMES, GUIDED)(name)


def _full_scheme(name: object) -> str:
    return one_of(*SCHEMES)(name)


class RankConfig(Section):
    initial: Count | None = None
    tolerance: Fraction | None = None
    adapt: Annotated[str, BeforeValidator(_ADAPT)] = "none"
    c1: Positive = 1.1
    c2: Positive = 1.1
    bound: Positive | None = None
    grow: Count | None = None
    grow_tolerance: Fraction | None = None
    shrink_tolerance: Fraction | None = None
    max: Count | None = None
    repivot: bool | None = None

    @field_validator("initial", "max")
    @classmethod
    def _even(cls, value: int) -> int:
        if value % 2:
            raise ValueError(f"is 2n, the real dimension, so it must be even. Use {value + 1}")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.only_one("initial", "tolerance")
        self.only_one("grow", "grow_tolerance")
        if self.adapt == "bound" and self.bound is None:
            raise SettingError("bound", "is required by adapt: bound. Set it, for example to 1e-3")
        if self.initial and self.max and self.initial > self.max:
            raise SettingError("max", f"is below the initial rank. Raise it to {self.initial} or more")
        return self


class Stage(Section):
    until: Positive | None = None
    value: Fraction


class EimConfig(Section):
    method: Annotated[str, BeforeValidator(one_of("update", "refit"))] | None = None
    tolerance: list[Stage] = Field(default=[Stage(value=1e-4)], min_length=1)
    dimension: Count | None = None
    row_tolerance: Annotated[Number, Field(ge=0)] = USUAL_ROW_TOLERANCE
    samples: Annotated[str | int, count_or("all", "greedy")] = "greedy"
    greedy_start: Annotated[str, BeforeValidator(one_of("previous", "determined", "one"))] = "previous"
    every: Count = 1
    refit_between: bool | None = None
    update_rank: Annotated[str | int, count_or("full")] = "full"
    points: Annotated[str, BeforeValidator(one_of("swap", "qdeim"))] = "swap"
    norms: Annotated[str, BeforeValidator(one_of("sketched", "exact"))] = "sketched"

    @field_validator("tolerance", mode="before")
    @classmethod
    def _as_schedule(cls, value: object) -> object:
        return value if isinstance(value, list) else [{"value": value}]

    @field_validator("tolerance")
    @classmethod
    def _ordered(cls, stages: list[Stage]) -> list[Stage]:
        ends = [stage.until or float("inf") for stage in stages]
        if any(first >= second for first, second in pairwise(ends)):
            raise ValueError("each stage but the last needs an 'until', later than the one before")
        return stages

    @model_serializer(mode="wrap")
    def _keys_of_method(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        data = dump(self)
        return {key: data[key] for key in ("method", "tolerance")} if self.method == "refit" else data

    @field_serializer("tolerance")
    def _as_written(self, stages: list[Stage]) -> object:
        return stages[0].value if len(stages) == 1 else [stage.model_dump(exclude_none=True) for stage in stages]


class GuidesConfig(Section):
    scheme: Annotated[str, BeforeValidator(_full_scheme)] | None = None
    count: Count = 24
    max: Count = 256
    rows: list[Annotated[Whole, InList]] | None = None
    tolerance: Annotated[Number, Field(gt=0, lt=1)] = 1e-5
    force_tolerance: Annotated[Number, Field(gt=0, lt=1)] | None = None
    window: Count | None = None


class SolverConfig(Section):
    kind: Annotated[str, BeforeValidator(one_of("fom", "rom", "hrom"))] | None = None
    tolerance: Annotated[Number, Field(ge=1e-7, lt=1)] | None = None
    scheme: Annotated[str, BeforeValidator(_registered_scheme)] | None = None
    nonlinear: Annotated[str, BeforeValidator(one_of("auto", "fixed_point", "newton"))] = "auto"
    nonlinear_tolerance: Annotated[Number, Field(ge=1e-14, le=1e-2)] | None = None
    precision: Annotated[str, BeforeValidator(one_of("single", "double"))] | None = None
    rank: RankConfig | None = None
    basis_samples: Annotated[str | int | None, count_or("all", "pivoted")] = None
    training: Count | None = None
    eim: EimConfig | None = None
    guides: GuidesConfig | None = None

    @property
    def guided(self) -> bool:
        return self.scheme == GUIDED and self.kind != "fom"

    @property
    def may_guide(self) -> bool:
        """Whether the scheme is the guided one, or a tolerance may choose that."""
        return self.guided or (self.tolerance is not None and self.scheme is None and self.kind in (None, "hrom"))

    @property
    def full_scheme(self) -> str | None:
        """The scheme of its full steps, if that is settled."""
        return (self.guides and self.guides.scheme) or None if self.scheme == GUIDED else self.scheme

    @model_validator(mode="after")
    def _tolerance_stands_alone(self) -> Self:
        if self.tolerance is not None and self.kind != "fom":
            for key in CHOSEN_BY_TOLERANCE:
                self.only_one("tolerance", key)
        return self

    @model_validator(mode="after")
    def _scheme_suits_kind(self) -> Self:
        if self.kind is None and self.tolerance is None and self.scheme != GUIDED:
            raise SettingError("kind", "is required, unless solver.tolerance picks it. Use fom, rom or hrom")
        reducing = [GUIDED, *reducing_schemes()]
        if self.kind in ("rom", "hrom") and self.scheme not in (None, *reducing):
            others = ", ".join(reducing)
            raise SettingError("scheme", f"{self.scheme} steps full states only. Use kind: fom, or one of {others}")
        return self

    def resolved(self, largest_rank: int) -> dict[str, Any]:
        """With defaults filled in, and without the keys that do not apply to the kind and scheme."""
        if self.tolerance is not None:
            return self.model_dump(include={"kind", "tolerance", "scheme", "nonlinear", "precision"}, exclude_none=True)
        if self.scheme == GUIDED:
            return {
                "kind": self.kind or "hrom",
                "scheme": GUIDED,
                "guides": (self.guides or GuidesConfig()).model_dump(exclude_none=True),
            }
        data: dict[str, Any] = {
            "kind": self.kind,
            "scheme": scheme_named(self.scheme).name,
            "nonlinear": self.nonlinear,
        }
        data["nonlinear_tolerance"] = self.nonlinear_tolerance or Iteration.tolerance
        if self.kind == "fom":
            return data | {"precision": self.precision if self.precision == "single" else None}
        rank = (self.rank or RankConfig()).model_dump(exclude_none=True)
        if "initial" not in rank and "tolerance" not in rank:
            rank = {"initial": min(_FIRST_RANK, largest_rank, rank.get("max", _FIRST_RANK)), **rank}
        data["rank"] = rank
        data["basis_samples"] = self.basis_samples or ("all" if self.kind == "rom" else "pivoted")
        eim = self.eim or EimConfig()
        refits = reducing_scheme(self.scheme).refits or (self.kind == "hrom" and eim.method == "refit")
        if refits or self.training:
            data["training"] = self.training or SHAPING_SAMPLES
        if self.kind == "hrom":
            data["eim"] = eim.model_dump(exclude_none=True) | {"method": "refit" if refits else "update"}
        return data


CHOSEN_BY_TOLERANCE = ("rank", "eim", "guides", "basis_samples", "training", "nonlinear_tolerance")
