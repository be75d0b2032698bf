"""The first guides, and the first basis, which spans their initial states."""

import numpy as np

from sprom_cli.arrays import Array, Indices, as_real
from sprom_cli.errors import ZeroInitialStateError
from sprom_cli.models.problem import Problem, initial_states
from sprom_cli.reduction.pivoting import pivot_rows
from sprom_cli.reduction.span import span_by_field
from sprom_cli.runtime.threads import each_block
from sprom_cli.solvers.guided.offline.guides import GuideChoice
from sprom_cli.solvers.guided.offline.settings import GuideSettings
from sprom_cli.solvers.guided.online.initial import components, first_coefficients, scattered
from sprom_cli.solvers.guided.track import InitialProjection
from sprom_cli.solvers.guided.weights import Weights, sizes_by_field, typical

_SPAN_SHARE = 0.2
"""The first basis gets this share of the tolerance, since interpolation amplifies what it leaves out."""
_UNLIKE = 10.0
"""A sample becomes a guide if the first basis misses its initial state by this many times the basis tolerance."""
_CHECKED_ENTRIES, _CHECKED_TOGETHER = 600_000, 256


def _fitted(states: Array, fields: int, real: bool, tolerance: float) -> InitialProjection:
    parts, of_fields = components(states, real), Weights.of(sizes_by_field(states, fields)).of_fields
    sizes = [sizes_by_field(part, fields) for part in parts]
    span = span_by_field(
        np.vstack(parts), np.hstack([Weights.of(own).entries for own in sizes]), _SPAN_SHARE * tolerance
    )
    basis = span.basis
    # Twice as many points as vectors keep the fit stable for states outside the span.
    points = np.sort(pivot_rows(basis.T if real else as_real(basis.T), 2 * len(basis)))
    # Round-off must not carry a strong field's values into a weak field's coefficients.
    same_field = (points * fields // basis.shape[1])[:, None] == np.searchsorted(span.ends, range(len(basis)), "right")
    usual = np.array([np.linalg.norm(of_fields * typical(own)) for own in sizes])
    return InitialProjection(basis + 0j, points, np.linalg.pinv(basis[:, points]) * same_field + 0j, usual, of_fields)


def _misses(problem: Problem, start: InitialProjection, rows: Indices, key: int) -> Array:
    groups, misses = scattered(len(rows), _CHECKED_TOGETHER), np.empty(len(rows))

    def check(part: slice) -> None:
        for number in range(part.start, part.stop):
            values, checks = problem.values[rows[groups[number]]], _CHECKED_ENTRIES // len(rows)
            misses[groups[number]] = first_coefficients(problem.model, start, values, checks, key + number)[1]

    each_block(check, len(groups), 1)
    return misses


def first_guides(
    problem: Problem, choice: GuideChoice, settings: GuideSettings, real: bool
) -> tuple[Indices, Array, InitialProjection]:
    """The guides' rows, their states, and the projection on their basis. Samples that it misses become guides too."""
    guides = choice.first()
    states = initial_states(problem.model, problem.values[guides])
    while True:
        start = _fitted(states, problem.model.fields, real, settings.tolerance)
        misses = _misses(problem, start, choice.pool, len(guides) * len(choice.pool))
        worst = choice.pool[
            np.argsort(-misses, kind="stable")[: np.count_nonzero(misses > _UNLIKE * settings.tolerance)]
        ]
        # The very worst are often alike, so every other one is skipped.
        joining = worst[~np.isin(worst, guides)][::2][: min(len(guides) // 4 + 1, max(0, settings.most - len(guides)))]
        if not len(joining):
            break
        guides = np.concatenate([joining, guides])
        states = np.vstack([initial_states(problem.model, problem.values[joining]), states])
    if not states.any():
        raise ZeroInitialStateError
    return guides, states, start
