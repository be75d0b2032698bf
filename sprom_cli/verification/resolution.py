"""How well the grid holds each sample's state as it evolves: its shortest waves, and what has reached a periodic edge.

Every sample is examined at the snapshots, and the validation samples at the records between those too.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from sprom_cli.arrays import Array, Indices, squared_norms
from sprom_cli.kernels.products import gram_matrix
from sprom_cli.models.balance import NEGLIGIBLE
from sprom_cli.models.field_sizes import OF_LARGEST, OF_WHOLE
from sprom_cli.planning.formula_builder import FormulaBuilder
from sprom_cli.planning.plan import Plan
from sprom_cli.runtime.threads import BLOCK_ENTRIES, each_block
from sprom_cli.space.grid import DIRICHLET, Grid
from sprom_cli.space.transforms import Transform
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.journal import Journal
from sprom_cli.store.marks import AT_EDGE, COLLAPSED, UNRESOLVED
from sprom_cli.store.snapshots import Block
from sprom_cli.verification import between_points
from sprom_cli.verification.grid_error import FAR_ABOVE

NOTE_STARTS = {
    COLLAPSED: "The solution collapses, or the grid no longer resolves it, in",
    UNRESOLVED: between_points.NOTE_START,
    AT_EDGE: "The solution reaches the periodic edge in",
}
_SHORT_WAVES = 2 / 3
"""Waves above this share of the largest wave number are short. Their products are aliased into the others."""
LEAST_TAIL = 0.01
"""A state is unresolved if its short waves have this share of its norm, and are far above the tolerance too."""
_EDGE = 1 / 32
"""The edge is this share of an axis, at each of its ends."""
_REACHED, _CLEAR = 0.3, 0.1
"""A solution reaches the edge when its slope there rises from under 0.1 to over 0.3 of its mean slope."""
_WATCHED_SAMPLES, _WATCHED_ENTRIES, _WATCHED_RECORDS = (14, 48), 2**17, 32
"""The validation samples and records that are examined. A large grid gets 14 samples, which hold all extreme ones."""
_WATCHED = "resolution of the validation samples"
_NAMED = 3
_TINY = 1e-280


@cache
def _mode_weights(grid: Grid) -> Array:
    """Weights ``(3, modes)`` that sum a power spectrum to the variation, the short waves and the squared slope."""
    lines = (
        2 * np.abs(np.fft.fftfreq(points)) if grid.periodic else np.arange(grid.boundary == DIRICHLET, points) / points
        for points in grid.shape
    )
    numbers = np.array(np.meshgrid(*lines, indexing="ij")).reshape(len(grid.shape), -1)
    slopes = 4 * (np.sin(np.pi * numbers / 2) ** 2).sum(axis=0)
    return np.array([np.where(numbers.any(axis=0), 1, NEGLIGIBLE**2), (numbers > _SHORT_WAVES).any(axis=0), slopes])


@cache
def _edge_pairs(grid: Grid) -> tuple[Indices, Indices]:
    """The points along the periodic edges, once for each axis, and their next neighbours along that axis."""
    places, points = np.indices(grid.shape), np.arange(grid.size).reshape(grid.shape)
    pairs = zip(places, grid.shape, strict=True)
    edge = (
        np.any([np.minimum(place, count - 1 - place) < _EDGE * count for place, count in pairs], axis=0) & grid.periodic
    )
    axes = range(len(grid.shape))
    return np.tile(points[edge], len(axes)), np.concatenate([np.roll(points, -1, axis)[edge] for axis in axes])


def _spectra_and_edges(grid: Grid, rows: Array) -> tuple[Array, Array]:
    """The spectra and edge slopes of `rows` of one field. Slopes are scaled so that typical ones have the whole's
    power."""
    transform, (here, ahead) = Transform(grid.boundary), _edge_pairs(grid)
    fields = rows.reshape(len(rows), *grid.shape)[(slice(None), *transform.inside(len(grid.shape)))]
    spectra = transform.forward(fields, tuple(range(len(grid.shape)))).reshape(len(rows), -1)
    return spectra, (rows[:, ahead] - rows[:, here]) * grid.size * np.sqrt(len(grid.shape) / max(1, len(here)))


def _quadratic_forms(grid: Grid, basis: Array) -> list[Array]:
    """The four matrices that give the `_powers` of one field from the coefficients in its part of the `basis`."""
    roots = np.sqrt(_mode_weights(grid))
    weighted = np.empty((len(roots), len(basis), roots.shape[1]), dtype=complex)

    def transform(rows: slice) -> Array:
        spectra, edges = _spectra_and_edges(grid, basis[rows])
        np.multiply(spectra, roots[:, None], out=weighted[:, rows])
        return edges

    edges = np.vstack(each_block(transform, len(basis), BLOCK_ENTRIES // grid.size))
    return [*map(gram_matrix, weighted), edges @ edges.conj().T]


def _powers(grid: Grid, fields: int, block: Block) -> Array:
    """The three sums of `_mode_weights` and the squared slope at the edge, ``(samples, fields, 4)``."""
    weights, coefficients = _mode_weights(grid), block.coefficients

    def of_states(rows: slice) -> Array:
        spectra, edges = _spectra_and_edges(grid, coefficients[rows].reshape(-1, grid.size))
        return np.column_stack([(spectra.real**2 + spectra.imag**2) @ weights.T, squared_norms(edges)])

    if block.basis is None:
        return np.vstack(each_block(of_states, len(coefficients), BLOCK_ENTRIES // grid.size)).reshape(-1, fields, 4)
    forms = [form for field in np.hsplit(block.basis, fields) for form in _quadratic_forms(grid, field)]
    matrix = np.hstack(forms).astype(coefficients.dtype)

    def of_coefficients(rows: slice) -> Array:
        # Without a unit, the squares could be beyond the range of single precision.
        unit = float(np.abs(np.ascontiguousarray(coefficients[rows]).view(matrix.real.dtype)).max()) or 1.0
        own = coefficients[rows] * (1 / unit)
        images = (own @ matrix).view(own.real.dtype).reshape(len(own), len(forms), -1)
        return unit**2 * np.maximum(np.einsum("pfn,pn->pf", images, own.view(images.dtype)), 0).astype(float)

    together = BLOCK_ENTRIES // len(block.basis)
    return np.vstack(each_block(of_coefficients, len(coefficients), together)).reshape(-1, fields, 4)


def _indicators(grid: Grid, fields: int, block: Block) -> Array:
    """The share of short waves, the roughness and the edge's slope, ``(3, samples)``, each in the field that has most.

    A field or a sample that is far weaker than the others counts as larger, since its own shape is mostly error.
    """
    powers = _powers(grid, fields, block)
    usual = powers[:, :, 0].mean(axis=0)
    variation = np.maximum(powers[:, :, 0], np.maximum(OF_LARGEST**2 * usual, OF_WHOLE**2 * usual.max()) + _TINY)
    slope = powers[:, :, 2] * variation / np.maximum(powers[:, :, 0], _TINY) + NEGLIGIBLE**2 * variation
    return np.sqrt([powers[:, :, 1] / variation, powers[:, :, 2] / variation, powers[:, :, 3] / slope]).max(axis=2)


def _grid_of(plan: Plan) -> Grid | None:
    return plan.builder.grid if isinstance(plan.builder, FormulaBuilder) and not plan.builder.is_lattice else None


def short_wave_shares(plan: Plan, states: Array) -> Array:
    """Each state's share by itself, so that no sample's collapse depends on the others. It is zero on a lattice."""
    if (grid := _grid_of(plan)) is None or not len(states):
        return np.zeros(len(states))
    powers = _powers(grid, plan.model.fields, Block(np.arange(len(states)), states, None))
    variation = np.maximum(powers[:, :, 0], OF_LARGEST**2 * powers[:, :, 0].max(axis=1, keepdims=True) + _TINY)
    return np.asarray(np.sqrt(powers[:, :, 1] / variation).max(axis=1))


def collapse_hint(plan: Plan) -> str:
    hint = " To mark each collapse and go on with the other samples, set time.on_collapse: continue."
    return hint * (not plan.config.time.passes_collapses)


def _watched(plan: Plan) -> Indices:
    """Which of the validation samples are examined, the extreme ones first."""
    return np.argsort(~np.isin(plan.measured, plan.fixed_rows), kind="stable")[
        : int(np.clip(_WATCHED_ENTRIES // plan.model.size, *_WATCHED_SAMPLES))
    ]


def watch_resolution(plan: Plan, journal: Journal, exact: Array) -> None:
    """Keeps the indicators of the validation samples' `exact` states, for the journal's next record."""
    records, places = len(plan.record_steps), _watched(plan)
    if (grid := _grid_of(plan)) is not None and not journal.records % -(-records // _WATCHED_RECORDS):
        found = journal.memo.setdefault(_WATCHED, np.zeros((records, 3, len(places))))
        found[journal.records] = _indicators(grid, plan.model.fields, Block(places, exact[places], None))


@dataclass(frozen=True)
class Survey:
    """`hardest` are the samples with the most short waves and with the roughest state. `marks` are the journal's."""

    hardest: Indices
    marks: dict[str, Array]


def survey_resolution(
    plan: Plan, journal: Journal, blocks: Callable[[int], Iterable[Block]], activity: Activity
) -> Survey | None:
    """`blocks` gives all states at a snapshot."""
    if (grid := _grid_of(plan)) is None:
        return None
    if not (lasts := np.isnan(plan.collapse_times)).any():
        return None
    # These are updated in place, so that a stopped run goes on from the blocks that are `done`.
    starts = (
        np.full((2, plan.count), np.nan),
        np.zeros(plan.count),
        np.zeros(2),
        np.full(2, lasts.argmax()),
        np.zeros(1),
    )
    onsets, clear, largest, hardest, done = (
        activity.memo.setdefault(f"{activity.tag}: survey {number}", own) for number, own in enumerate(starts)
    )
    times = plan.record_times

    def examine(record: int, rows: Indices, found: Array) -> None:
        found = found * lasts[rows]  # a collapse has its own mark, and no grid would resolve it
        for kind in (0, 1):
            if found[kind].max() > largest[kind]:
                largest[kind], hardest[kind] = found[kind].max(), rows[found[kind].argmax()]
        if not record:
            clear[rows] = (found[2] < _CLEAR) & (found[1] > NEGLIGIBLE)
        troubles = found[0] > max(FAR_ABOVE * (plan.target or 0), LEAST_TAIL), (found[2] > _REACHED) & (clear[rows] > 0)
        for own, troubled in zip(onsets, troubles, strict=True):
            own[rows[troubled]] = np.fmin(own[rows[troubled]], times[record])

    for record, found in enumerate(journal.memo.get(_WATCHED, ())):
        examine(record, plan.measured[_watched(plan)], found)
    in_order = ((record, block) for index, record in enumerate(plan.snapshot_records) for block in blocks(index))
    for record, block in islice(in_order, int(done[0]), None):
        activity.stop.check()
        examine(record, block.samples, _indicators(grid, plan.model.fields, block))
        done += 1
    if plan.pde is None:  # noise and measured data are rough by nature
        onsets[0, onsets[0] == 0] = np.nan
    marks = {name: own for name, own in zip((UNRESOLVED, AT_EDGE), onsets, strict=True) if np.isfinite(own).any()}
    return Survey(np.unique(hardest).astype(np.intp), marks)


def mark_notes(plan: Plan, marks: Mapping[str, Array]) -> list[str]:
    remedies = {
        COLLAPSED: (
            "From then on their states and observables are NaN, and statistics leave them out. If more grid.points "
            "only delay it a little, it is a true collapse or shock"
        ),
        UNRESOLVED: "Raise grid.points; if that only delays it, the solution collapses or forms a shock",
        AT_EDGE: (
            "It comes back in at the other side, where x has another value, so integrals that weigh by x lose "
            "their meaning. Widen grid.domain, unless the domain is meant to be periodic"
        ),
    }
    notes = []
    for name, times in marks.items():
        count = len(rows := np.flatnonzero(np.isfinite(times)))
        first = rows[np.argsort(times[rows], kind="stable")[:_NAMED]].tolist()
        named = "; ".join(f"{plan.describe_sample(row)} by t = {times[row]:.3g}" for row in first)
        notes.append(
            f"{NOTE_STARTS[name]} {count:,} of {plan.count:,} samples: {named}"
            + f"; the others are in marks/{name}" * (count > _NAMED)
            + f". {remedies[name]}."
            + collapse_hint(plan) * bool(name == UNRESOLVED and times[rows].any())
        )
    return notes
