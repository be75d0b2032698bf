"""When the rank changes, and by how much."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.reduction.basis import extend, rank_for, truncate
from sprom_cli.reduction.linalg import REGULARISATION, svd
from sprom_cli.reduction.products import combine, project
from sprom_cli.solvers.state import ReducedState
from sprom_cli.solvers.velocity import VectorField

_RESOLVED = 1e-6


def _grow(state: ReducedState, directions: Array) -> None:
    state.basis = extend(state.basis, directions)
    state.coefficients = np.pad(state.coefficients, ((0, 0), (0, len(directions))))


def _leading_residuals(field: VectorField, wanted: Callable[[Array], int]) -> Array:
    """As many of E_P's leading singular vectors as `wanted` asks for, given its singular values."""
    singular, weights, residual = field.residual_directions()
    count = min(wanted(singular), int(np.count_nonzero(singular > _RESOLVED * singular[0])))
    return combine(weights[:count], residual)


def live_modes(state: ReducedState) -> int:
    """How many modes hold more than the regularisation ignores."""
    singular = svd(state.coefficients[state.training])[1]
    return int(np.count_nonzero(singular**2 > REGULARISATION * singular[0] ** 2))


def aim_idle_modes(state: ReducedState, field_of: Callable[[ReducedState], VectorField]) -> None:
    """Point the modes that the initial states leave empty where the dynamics will fill them.

    Left as the SVD's arbitrary null vectors, they swing round within a step and cost an order of accuracy.
    """
    rank, live = len(state.basis), live_modes(state)
    if live in (0, rank):
        return
    idle = combine(svd(state.coefficients[state.training])[2][live:], state.basis)
    state.basis, state.coefficients = truncate(state.basis, state.coefficients, live)
    if (field := field_of(state)).residual_norm:
        _grow(state, _leading_residuals(field, lambda _: rank - live))
    if missing := rank - len(state.basis):
        outside = idle - combine(project(idle, state.basis), state.basis)
        _grow(state, svd(outside)[2][:missing])


@dataclass(frozen=True)
class RankControl:
    """`adapt` is none, residual (r), angle (theta) or bound; `limit` is the largest n.

    An update adds `grow` vectors, or enough to leave `grow_tolerance` of E_P. With ``bound``,
    there is one whenever ``|E_P| > bound |Z|``, and it adds enough to fall well below that.
    """

    limit: int
    adapt: str = "none"
    c1: float = 1.1
    c2: float = 1.1
    grow: int = 1
    grow_tolerance: float | None = None
    shrink_tolerance: float | None = None
    bound: float = 0.0

    def shrink(self, state: ReducedState) -> bool:
        """Drop the last modes if they are small and not growing, as a new one always is."""
        if self.shrink_tolerance is None:
            return False
        singular, before = svd(state.coefficients[state.training])[1], state.rank.singular
        state.rank.singular = singular
        if len(before) != len(singular):
            return False
        needed = (singular >= self.shrink_tolerance * singular[0]) | (singular > before + 1e-14 * singular[0])
        rank = int(np.flatnonzero(needed)[-1]) + 1
        if rank < len(singular):
            state.basis, state.coefficients = truncate(state.basis, state.coefficients, rank)
        return rank < len(singular)

    def enlarge(self, state: ReducedState, field: VectorField, dt: float) -> bool:
        """Update the indicator, and grow the basis if the criterion holds (Algorithm 2)."""
        if self.adapt == "none" or not self._due(state, field, dt) or len(state.basis) >= self.limit:
            return False
        share = 0.5 * self.bound / state.rank.indicator if self.adapt == "bound" else self.grow_tolerance
        room = self.limit - len(state.basis)
        directions = _leading_residuals(field, lambda s: min(room, self.grow if share is None else rank_for(s, share)))
        _grow(state, directions)
        state.rank.singular = np.empty(0)
        return True

    def _due(self, state: ReducedState, field: VectorField, dt: float) -> bool:
        memory, residual = state.rank, field.residual_norm
        if self.adapt == "bound":
            memory.indicator = residual and residual / float(np.linalg.norm(field.fitted))
            return memory.indicator > self.bound
        if self.adapt == "angle":
            memory.indicator = residual and float(np.arcsin(min(1.0, residual / field.norm())))
        else:
            memory.integral += dt * residual
            memory.indicator = memory.integral
        if memory.threshold == 0:  # the first step, or no residual so far
            memory.threshold = memory.indicator
            return False
        if residual == 0 or np.log(memory.indicator / memory.threshold / self.c1) <= memory.updates * np.log(self.c2):
            return False
        memory.threshold, memory.integral = memory.indicator, dt * residual
        memory.updates += 1
        return True
