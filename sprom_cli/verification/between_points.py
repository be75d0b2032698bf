"""Which samples have a formula that the grid's points do not show: a wave that aliases, or a peak inside a cell.

A finer grid includes the present points, so it can be deceived in the same way. Here each formula is compared with
what the points of a cell suggest, at places that no grid has. A jump, a kink or a pole is no such fault.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sprom_cli.arrays import Array, Indices
from sprom_cli.config.model_schema import GroundStateInitial
from sprom_cli.errors import InputError
from sprom_cli.formulas.energy import TIME
from sprom_cli.formulas.features import AXES
from sprom_cli.formulas.formula import GRID_DELTA, INTEGRAL, Formula, Node, plain_text, reads, tree_of
from sprom_cli.formulas.landmarks import landmarks
from sprom_cli.formulas.non_local import WAVE_NUMBERS
from sprom_cli.formulas.subformulas import without_operators
from sprom_cli.formulas.trees import (
    ONE,
    is_sum,
    multiplied_out,
    product_of,
    rewritten,
    sum_of,
    text_of,
    with_names_replaced,
)
from sprom_cli.planning.formula_builder import FormulaBuilder
from sprom_cli.planning.plan import Plan
from sprom_cli.runtime.threads import BLOCK_ENTRIES, blocks
from sprom_cli.space.grid import Grid

NOTE_START = "The grid fails to resolve"
_NODES = np.arange(-3, 5) - 0.382
"""Points a cell apart, around a place that is examined. No halving of the cell meets that place."""
_NEXT = slice(3, 5)
_BESIDE = (-2.0, -0.4, 0.4, 2.0)
"""The lines beside the one that is examined, in cells. They tell a vortex or a grazed edge from a peak."""
_PAST_A_NODE = 0.37
"""A second look is so many cells further, which puts a node just before the landmark, and misses the widest barrier."""
_SIDE = 0.3 * 4.0 ** -np.arange(11)
_PROBES = np.concatenate([-_SIDE, _SIDE, [0.55]])
"""Where the formula is compared, in cells from that place. The nearest see a peak of a millionth of a cell."""
_SPREAD = np.array([0.118, 0.309, 0.447, 0.618, 0.854])
"""Beside the landmarks, these shares of each axis are examined."""
_MISSED = 0.2
"""A term is unresolved if the points miss this share of its size, as below about three points a wavelength."""
_SURPRISE, _SLIGHT = 10.0, 1e-4
"""So it is if they miss ten times more than their own roughness lets one expect, and this share of its size."""
_POLE = 1.02
"""A term that still grows by this factor between the two nearest probes is infinite at that place."""
_FAINT = 1e-200
_TIMES = (0.0, 0.236, 0.618, 1.0)
"""A term that depends on time is examined at these shares of the run."""
_SCREENED_POINTS, _SUSPECT = 256, 0.5
"""First, the extreme samples and so many others are examined; fewer in more dimensions. If one comes half way to being
unresolved, all are."""
_QUOTED = 60
_OBSERVABLES = "output.observables"


@cache
def _guesses() -> Array:
    """``(guesses, nodes, probes)``: the polynomial through all the nodes, and those through either half."""
    found = np.zeros((3, len(_NODES), len(_PROBES)))
    for weights, used in zip(found, (slice(None), slice(4), slice(4, None)), strict=True):
        powers = np.vander(_NODES[used])
        weights[used] = np.linalg.solve(powers.T, np.vander(_PROBES, len(powers)).T)
    return found


def _beyond(values: Array, others: Array) -> Array:
    return np.asarray(values - np.clip(values, others.min(axis=-1, keepdims=True), others.max(axis=-1, keepdims=True)))


def _scores(values: Array, neighbours: Array, is_inside: Array, is_second_look: Array) -> Array:
    """For each sample, a number that is above one if the term is unresolved.

    The `values` are ``(samples, cells, nodes and probes)``, and `is_inside` tells which probes count. The `neighbours`
    are the values at the nodes next to the probes, on this line and on those beside it.
    """
    values = np.where(np.isfinite(values), values, np.nan)
    at_nodes, at_probes = values[..., : len(_NODES)], np.where(is_inside, values[..., len(_NODES) :], np.nan)
    # A jump or a vortex stays between its neighbours, and a kink follows the points on one side.
    missed = np.hypot(*(_beyond(part(at_probes), part(neighbours)) for part in (np.real, np.imag)))
    # Beside a jump, only one side tells what a wave does, and no better than its last difference.
    before, after = (at_probes[..., side * len(_SIDE) - 1, None] for side in (1, 2))
    at_jump = is_second_look | (np.abs(after - before) > _MISSED * np.abs(after + before))
    slacks = [0, *(2 * at_jump * np.abs(np.diff(half, 3)) for half in np.split(at_nodes, 2, axis=2))]
    for weights, slack in zip(_guesses(), slacks, strict=True):
        missed = np.minimum(missed, np.abs(at_probes - at_nodes @ weights) - slack)
    missed = np.nan_to_num(missed).max(axis=2, initial=0)
    moduli = np.nan_to_num(np.abs(np.concatenate([at_nodes, at_probes], axis=2)))
    sizes = np.maximum(moduli.max(axis=(1, 2)), _FAINT)[:, None]
    roughness = np.nan_to_num(np.abs(np.diff(at_nodes, 6)).sum(axis=2), nan=np.inf) / 2**6
    allowed = np.clip(_SURPRISE * roughness, _SLIGHT * sizes, _MISSED * sizes)
    sides = np.abs(values[..., len(_NODES) : -1]).reshape(*values.shape[:2], 2, -1)
    is_pole = (sides[..., -1] > _POLE * sides[..., -2]) & (sides[..., -1] > sides[..., 0])
    return np.where(is_pole.any(axis=(1, 2)), 0, (missed / allowed).max(axis=1))


@dataclass(frozen=True)
class _Term:
    """A part of the formula with that `key` in the config."""

    key: str
    formula: Formula
    grid: Grid
    precision: type = np.float64

    def _values(self, variables: Mapping[str, Array]) -> Array:
        values = self.formula({name: own.astype(self.precision, copy=False) for name, own in variables.items()})
        return values.astype(complex if np.iscomplexobj(values) else float, copy=False)

    def _scores_along(self, axis: int, places: list[Array], cell: float, columns: Mapping[str, Array]) -> Array:
        count, places = len(places), list(places)
        first_looks = places[axis].shape[1]
        places[axis] = np.hstack([places[axis], places[axis][:, : -len(_SPREAD)] + _PAST_A_NODE * cell])
        variables = {name: column.reshape(-1, *[1] * (count + 1)) for name, column in columns.items()}
        for number, own in enumerate(places):
            variables[AXES[number]] = np.expand_dims(own, [1 + other for other in range(count + 1) if other != number])
        name = AXES[axis]
        values = self._values(variables | {name: (line := variables[name] + cell * np.append(_NODES, _PROBES))})
        neighbours = [values[..., _NEXT]]
        for other, spacing in zip(AXES, self.grid.spacings, strict=False):
            for side in _BESIDE if other != name and other in self.formula.names else ():
                beside = {name: line[..., _NEXT], other: variables[other] + side * spacing}
                neighbours.append(self._values(variables | beside))
        # A layer at a wall is like a jump, and no fault.
        (left, right), margin = self.grid.domain[axis], (not self.grid.periodic) * self.grid.spacings[axis] / 2
        is_inside = np.broadcast_to((left + margin <= line) & (line <= right - margin), values.shape)
        is_second = (np.arange(places[axis].shape[1]) >= first_looks).reshape(-1, *[1] * (count - axis))
        is_second = np.broadcast_to(is_second, (*values.shape[:-1], 1))
        arrays = values, np.concatenate(neighbours, axis=-1), is_inside[..., len(_NODES) :], is_second
        return _scores(*(array.reshape(len(array), -1, array.shape[-1]) for array in arrays))

    def scores(self, columns: Mapping[str, Array], count: int) -> Array:
        """``(2, samples)``, for the grid's cells and for half of them. The `columns` have `count` rows, or one."""
        found, axes = np.zeros((2, count)), [number for number, name in enumerate(AXES) if name in self.formula.names]
        together = BLOCK_ENTRIES // (len(_PROBES) * len(_SPREAD) ** len(axes))
        for rows in blocks(count, together):
            some = {name: column[rows] if len(column) > 1 else column for name, column in columns.items()}
            places = []
            for own, (left, right) in zip(
                landmarks(self.formula, self.grid.domain, some), self.grid.domain, strict=True
            ):
                places.append(np.hstack([own, np.tile(left + (right - left) * _SPREAD, (len(own), 1))]))
            for axis in axes:
                for scores, cell in zip(found, self.grid.spacings[axis] / np.array([1, 2]), strict=True):
                    with np.errstate(all="ignore"):
                        scores[rows] = np.maximum(scores[rows], self._scores_along(axis, places, cell, some))
        return found


def _reads_place(node: Node) -> bool:
    return bool(reads(node) & set(AXES))


def _at_a_point(node: Node) -> Node:
    """Without what has no value at a single point. A delta is made for the grid, and an integral is a number."""
    node = rewritten(node, lambda own: ONE if own.kind == "call" and own.text in (GRID_DELTA, INTEGRAL) else own)
    return without_operators(node, WAVE_NUMBERS)


def _summands(tree: Node, is_timed: bool) -> list[Node]:
    """Each summand that depends on the place, since a larger one could hide it; and their sum, in which two steps make
    a barrier. A factor of time is left out, since it may vanish at the times that are examined."""
    try:
        products = multiplied_out(tree, _reads_place)
    except InputError:  # there are too many
        products = multiplied_out(tree, lambda node: node is tree) if is_sum(tree) else [(("*", tree),)]

    def is_kept(factor: Node) -> bool:
        return _reads_place(factor) or not (is_timed and TIME in reads(factor))

    terms = [product_of(pair for pair in factors if is_kept(pair[1])) for factors in products]
    terms = list(filter(_reads_place, terms))
    return [*terms, sum_of(terms)] if len(terms) > 1 else terms


def _starts(plan: Plan, builder: FormulaBuilder) -> Iterator[tuple[str, Node]]:
    """The initial formulas with their keys. An imprint matters only where its ground state is, so it gets the guess."""

    def trees(key: str, given: str | dict[str, str] | None) -> dict[str, Node]:
        texts = {"": given} if isinstance(given, str) else {f".{name}": text for name, text in (given or {}).items()}
        return {name: tree_of(plain_text(builder.written_out(key + name, text))) for name, text in texts.items()}

    if not isinstance(initial := plan.config.model.initial, GroundStateInitial):
        yield from ((f"model.initial{name}", tree) for name, tree in trees("model.initial", initial).items())
        return
    key = "model.initial.ground_state"
    guesses = trees(f"{key}.guess", initial.ground_state.guess)
    for name, imprint in trees(f"{key}.imprint", initial.ground_state.imprint).items():
        guess = guesses.get(name) or sum_of(guesses.values())
        yield f"{key}.imprint{name}", product_of([("*", guess), ("*", imprint)])


def _terms(plan: Plan, builder: FormulaBuilder) -> Iterator[_Term]:
    law = "model.equation" if plan.config.model.equation else "model.energy" if plan.config.model.energy else "model"
    for key, tree in [(law, builder.dynamics.tree), *_starts(plan, builder)]:
        for summand in _summands(_at_a_point(tree), TIME in builder.added):
            yield _Term(key, Formula.written_by_sprom(text_of(summand)), builder.grid)
    yield from _terms_of_observables(plan, builder.grid)


def _terms_of_observables(plan: Plan, grid: Grid) -> Iterator[_Term]:
    if plan.reduced_observables is None:
        return
    observables = plan.reduced_observables.observables
    for name, integrand in zip(observables.owners, observables.integrands, strict=True):
        if integrand.kind == INTEGRAL and not integrand.domain.is_spectrum:
            # What an observable reads of others is one number for each sample.
            others = dict.fromkeys((own for own in reads(integrand.typed) if not own.isidentifier()), ONE)
            tree = _at_a_point(with_names_replaced(integrand.typed, others))
            for summand in _summands(tree, observables.is_timed):
                yield _Term(f"{_OBSERVABLES}.{name}", Formula.written_by_sprom(text_of(summand)), grid)


def _scores_of_rows(plan: Plan, term: _Term, rows: Indices) -> Array:
    """Samples that the term cannot tell apart are examined once. Fields, data and noise count as constants."""
    names = [name for name in plan.parameters if name in term.formula.names]
    table = plan.values[rows][:, [plan.names.index(name) for name in names]]
    distinct, copies = np.unique(table, axis=0, return_inverse=True)
    others = {node.variable for node in term.formula.tree.walk() if node.text in term.formula.names} - {*AXES, *names}
    # Unequal constants keep the terms of two fields from cancelling.
    columns = {name: np.full((1, 1), 0.8 ** (1 + number % 7)) for number, name in enumerate(sorted(others))}
    columns |= {
        name: column[: None if np.ptp(column) else 1, None] for name, column in zip(names, distinct.T, strict=True)
    }
    is_timed = TIME in others and TIME in plan.builder.added
    moments = [{TIME: np.full((1, 1), share * plan.config.time.end)} for share in _TIMES] if is_timed else [{}]
    scores = np.max([term.scores(columns | moment, len(distinct)) for moment in moments], axis=0)
    return np.asarray(scores[:, copies.ravel()])


class Findings(NamedTuple):
    """The samples that are `unresolved`, and the `worst` for each formula, which a finer grid should solve again.

    `escapes` tells whether some sample is unresolved on that grid too, so that no comparison shows its error.
    """

    unresolved: Array
    worst: Indices
    escapes: bool
    notes: list[str]


def _note(plan: Plan, term: _Term, is_unresolved: Array, worst: int) -> str:
    text = term.formula.text
    quoted = text if len(text) <= _QUOTED else f"{text[:_QUOTED]}..."
    effect = "its value is wrong" if term.key.startswith(_OBSERVABLES) else "the run solves another problem"
    return (
        f"{NOTE_START} {quoted} in {term.key}, for {np.count_nonzero(is_unresolved):,} of {plan.count:,} samples, such "
        f"as {plan.describe_sample(worst)}. It has a wave or a peak between the points, so {effect}. "
        "Raise grid.points, or write a thin barrier as delta. For a lattice model, set grid.lattice: true."
    )


def look_between_points(plan: Plan) -> Findings:
    """Examines the initial formulas, the imprints, the model's coefficients and forcings, and the observables."""
    unresolved, worst, escapes, notes = np.zeros(plan.count, dtype=bool), dict[str, int](), False, dict[str, str]()
    builder = plan.builder
    for term in _terms(plan, builder) if isinstance(builder, FormulaBuilder) and not builder.is_lattice else ():
        others = _SCREENED_POINTS // len(_SPREAD) ** (len(term.grid.shape) - 1)
        rows = np.union1d(plan.extreme_rows, np.linspace(0, plan.count - 1, others).astype(np.intp))
        if _scores_of_rows(plan, term, rows).max() <= _SUSPECT:
            continue
        # This near a landmark, a quotient such as (1 - cos(x))/x^2 may have lost its digits.
        if (scores := _scores_of_rows(plan, replace(term, precision=np.longdouble), rows)).max() <= _SUSPECT:
            continue
        if len(rows) < plan.count:
            scores = _scores_of_rows(plan, term, np.arange(plan.count))
        if (is_unresolved := scores.max(axis=0) > 1).any():
            if term.key.startswith(_OBSERVABLES):  # the states are none the worse for it
                notes.setdefault(term.key, _note(plan, term, is_unresolved, int(scores.sum(axis=0).argmax())))
                continue
            unresolved |= is_unresolved
            escapes |= bool((scores[1] > 1).any())
            row = worst.setdefault(term.key, int(scores.sum(axis=0).argmax()))
            notes.setdefault(term.key, _note(plan, term, is_unresolved, row))
    return Findings(unresolved, np.array(list(worst.values()), dtype=np.intp), escapes, list(notes.values()))
