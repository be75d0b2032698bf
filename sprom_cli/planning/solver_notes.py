"""Notes on keys that the user has typed, and that the run cannot follow. A pair has a key and its note."""

from collections.abc import Iterator
from typing import Any

from sprom_cli.config.schema import Config
from sprom_cli.config.solver_schema import EimConfig, GuidesConfig, RankConfig, SolverConfig
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.solvers.registry import reducing_schemes


def _by_key(data: dict[str, Any]) -> dict[str, Any]:
    sections = {key: own if isinstance(own, dict) else {"": own} for key, own in data.items()}
    return {f"{key}.{name}".rstrip("."): value for key, own in sections.items() for name, value in own.items()}


def _values(solver: SolverConfig) -> dict[str, Any]:
    """By dotted key, with the keys of the EIM that its method does not take."""
    eim = solver.eim and solver.eim.model_copy(update={"method": None})
    values = _by_key(solver.model_copy(update={"eim": eim}).model_dump(exclude_none=True))
    return values | ({"eim.method": solver.eim.method} if solver.eim and solver.eim.method else {})


def _defaults() -> dict[str, Any]:
    """A resolved config spells these out, and may be run again as it is."""
    return _values(
        SolverConfig(
            kind="hrom",
            nonlinear_tolerance=Iteration.tolerance,
            precision="double",
            rank=RankConfig(),
            eim=EimConfig(),
            guides=GuidesConfig(),
        )
    )


def _idle_keys(solver: SolverConfig) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The keys that a resolved config keeps although they do nothing, after the reason."""
    if solver.scheme is not None and solver.scheme not in reducing_schemes():
        yield f"since {solver.scheme} has no implicit steps", ("nonlinear", "nonlinear_tolerance")
    if solver.tolerance is not None:
        yield "beside solver.tolerance, which picks the precision unless that is double", ("precision",)
    if solver.guides and solver.kind == "rom":
        yield "with kind: rom, which sums over all points", ("guides.force_tolerance",)
    if (rank := solver.rank) is None:
        return
    idle = {
        "none": ("c1", "c2", "bound", "grow", "grow_tolerance", "repivot"),
        "bound": ("c1", "c2", "grow", "grow_tolerance"),
    }
    yield f"with rank.adapt: {rank.adapt}", tuple(f"rank.{key}" for key in idle.get(rank.adapt, ("bound",)))
    if (eim := solver.eim) is None or eim.method == "refit":
        return
    if eim.samples != "greedy":
        yield "unless eim.samples is greedy", ("eim.greedy_start",)
    if eim.every == 1:
        yield "unless eim.every is above 1", ("eim.refit_between",)
    if rank.adapt == "none" and rank.shrink_tolerance is None and eim.dimension:
        yield "beside eim.dimension, while the rank is fixed", ("eim.tolerance",)
    elif rank.adapt == "none" and rank.shrink_tolerance is None and len(eim.tolerance) > 1:
        yield "after its first stage, since m changes only with the rank, and that is fixed", ("eim.tolerance",)


def ignored_key_notes(typed: SolverConfig, resolved: SolverConfig) -> Iterator[tuple[str, str]]:
    defaults, kept = _defaults(), _values(resolved)
    asked = {key: value for key, value in _values(typed).items() if value != defaults.get(key)}
    dropped = tuple(key for key in asked if key not in ("kind", "scheme") and kept.get(key) != asked[key])
    method = resolved.eim and resolved.eim.method
    choices = {"tolerance": resolved.tolerance, "kind": resolved.kind, "scheme": resolved.scheme, "eim.method": method}
    setting = ", ".join(f"{key}: {value}" for key, value in choices.items() if value)
    for reason, keys in ((f"with {setting}", dropped), *_idle_keys(resolved)):
        if ignored := [key for key in keys if asked.pop(key, None) is not None]:
            has, them = ("has", "it") if len(ignored) == 1 else ("have", "them")
            yield "solver", f"{', '.join(ignored)} {has} no effect {reason}. Remove {them}"


def record_notes(config: Config) -> Iterator[tuple[str, str]]:
    """For typed records. Each falls on the end of a step."""
    steps, records = config.time.steps, config.output.records
    if steps is None or not steps % records:
        return
    effect = f"there are only {steps}" if steps < records else "they are not evenly spaced"
    if config.solver.tolerance is not None:
        effect = "they may be fewer, or not evenly spaced"
    remedy = f"Use time.steps: {steps + -steps % records}"
    yield "output.records", f"{records} does not divide the {steps} steps, so {effect}. {remedy}"
