"""From ``output.observables`` and ``output.outcomes`` to formulas that are checked against the model."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.config.schema import Config
from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import TIME
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import CONSTANTS, names_in
from sprom_cli.formulas.non_local import WAVE_NUMBERS, is_even
from sprom_cli.observables.definitions import Observables
from sprom_cli.observables.domain import Domain
from sprom_cli.observables.integrands import Space
from sprom_cli.observables.outcomes import Outcomes, is_outcome
from sprom_cli.planning.builders import ModelBuilder, Names, in_order_of_need
from sprom_cli.planning.formula_builder import FormulaBuilder
from sprom_cli.space.grid import PERIODIC

KEY, OUTCOMES_KEY = "output.observables", "output.outcomes"
_SOME_TIME = 0.618
"""Observables are first tried at this share of the run, where a term in t is unlikely to vanish."""


def _texts(config: Config, builder: ModelBuilder, key: str = KEY) -> dict[str, str]:
    given = (config.output.observables if key == KEY else config.output.outcomes) or {}
    return {name: builder.written_out(f"{key}.{name}", text) for name, text in given.items()}


def observed_names(config: Config, builder: ModelBuilder) -> set[str]:
    """The parameters that the observables and the outcomes read."""
    texts = _texts(config, builder) | _texts(config, builder, OUTCOMES_KEY)
    defined = {*texts, *AXES, *CONSTANTS, "q", "p", *(name for name, _ in config.model.own_names)}
    return set().union(*map(names_in, texts.values())) - defined


def _require_free_names(config: Config, builder: ModelBuilder, names: Names, key: str, own: Iterable[str]) -> None:
    for name in own:
        if name in (*names, *builder.states_for(names), *(taken for taken, _ in config.model.own_names)):
            raise builder.origin.error(
                f"{key}.{name}", "is also a parameter, or a name in model. Rename one of the two"
            )


def _space(config: Config, builder: ModelBuilder, names: Names) -> tuple[Space, int]:
    """What the observables may read, and the number of axes along which there are derivatives."""
    states = builder.states_for(names)
    if builder.grid is None or config.model.kind == "python":
        domain = Domain.of_mesh(builder.build(names))
        return Space(states, list(domain.coordinates), {}, {}, lambda _: domain), 0
    dimensions = len(builder.grid.shape)
    tables = {name: builder.data[name] for name in (builder.tables if isinstance(builder, FormulaBuilder) else ())}
    shared, own = (
        {name: one for name, one in builder.data.items() if one.ndim == dimensions + more and name not in tables}
        for more in (0, 1)
    )
    domains = partial(Domain.of_grid, builder.grid)
    return Space(states, AXES[:dimensions], shared, own, domains, tables, grid=builder.grid), dimensions


def observables_of(config: Config, builder: ModelBuilder, names: Names, values: Array) -> Observables:
    texts, taken = (
        _texts(config, builder),
        {*names, *builder.states_for(names), *(name for name, _ in config.model.own_names)},
    )
    timed = TIME not in taken or TIME in builder.added

    def refuse(name: str, problem: str) -> InputError:
        return builder.origin.error(f"{KEY}.{name}", problem)

    observables = Observables(list(texts), names, timed, *_space(config, builder, names), builder.size(names), refuse)
    _require_free_names(config, builder, names, KEY, texts)
    for name in in_order_of_need(texts, builder.origin, KEY):
        with builder.blaming(f"{KEY}.{name}"):
            observables.define(name, texts[name])
    # This refuses most mistakes before the run. Every value that the run computes is tested too.
    observables.require_real(list(texts), values[:1], _SOME_TIME * config.time.end)
    return observables


def outcomes_of(
    config: Config, builder: ModelBuilder, names: Names, values: Array, observables: Observables
) -> Outcomes:
    def refuse(name: str, problem: str) -> InputError:
        return builder.origin.error(f"{OUTCOMES_KEY}.{name}", problem)

    texts = _texts(config, builder, OUTCOMES_KEY)
    _require_free_names(config, builder, names, OUTCOMES_KEY, texts)
    outcomes = Outcomes(list(texts), observables, names, refuse)
    for name in in_order_of_need(texts, builder.origin, OUTCOMES_KEY):
        with builder.blaming(f"{OUTCOMES_KEY}.{name}"):
            outcomes.define(name, texts[name], [*builder.states_for(names), *AXES, *builder.data])
    # This refuses a complex formula before the run.
    outcomes.evaluate(np.arange(2.0), np.ones((1, 2, len(observables.names))), values[:1])
    return outcomes


def observable_notes(config: Config, observables: Observables) -> list[str]:
    formulas = config.output.observables or {}
    over_time = [name for name, text in formulas.items() if is_outcome(text, formulas, (), config.parameters)]
    read_by_outcomes = set().union(*map(names_in, (config.output.outcomes or {}).values()))
    has_walls = config.grid is not None and config.grid.boundary != PERIODIC
    by_direction = {
        name
        for name, integrand in zip(observables.owners, observables.integrands, strict=True)
        if has_walls and integrand.domain.is_spectrum and not all(is_even(integrand.typed, k) for k in WAVE_NUMBERS)
    }
    return [
        *(
            f"The observable {name} depends on the sign of a wave number. Between walls, a spectrum has only positive "
            "ones, and so cannot tell which way a wave runs. Use a periodic grid, or the current im(conj(u)*dx(u))."
            for name in sorted(by_direction)
        ),
        *(
            f"The observable {name} is made from a position on a periodic axis, and an outcome cannot follow it across "
            "the edge. If the position crosses that, give it a name of its own, and do the arithmetic in the outcome."
            for name in sorted(read_by_outcomes)
            if np.isnan(observables.laps.get(name, 0.0))
        ),
        *(
            f"The observable {name} does not depend on the place, but it is integrated all the same, which multiplies "
            f"it by the domain's volume. For the value itself, write max({formulas[name]})."
            for name in observables.times_volume
        ),
        *(
            f"The observable {name} takes max or min over the domain, of what is the same everywhere. For the extreme "
            "over time, move it to output.outcomes."
            for name in over_time
        ),
    ]
