"""When the rank changes, and by how much."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.kernels.products import combine, project
from sprom_cli.reduction.basis import extend, rank_for, truncate
from sprom_cli.reduction.linalg import REGULARISATION, WORKING_PRECISION, svd
from sprom_cli.solvers.paper.parts.field import VectorField
from sprom_cli.solvers.paper.parts.state import RankMemory, ReducedState

_RESOLVED = 1e-6
"""E_P's singular vectors come from a Gram matrix, which gets those below this share of the first wrong."""
_HEADROOM = 0.5
"""Growth under a bound aims at this share of it, so that the next step need not grow again."""


def add_modes(state: ReducedState, directions: Array) -> None:
    """Widen the basis. The states stay as they are, so the new coefficients are zero."""
    state.basis = extend(state.basis, directions)
    state.coefficients = np.pad(state.coefficients, ((0, 0), (0, len(directions))))
    state.forces, state.rank.singular = state.forces[:0], np.empty(0)


def leading_residuals(field: VectorField, wanted: Callable[[Array], int]) -> Array:
    """As many of E_P's leading singular vectors as `wanted` asks for, given its singular values."""
    singular, weights, residual = field.residual_directions()
    count = min(wanted(singular), int(np.count_nonzero(singular > _RESOLVED * singular[0])))
    return combine(weights[:count], residual)


def live_modes(state: ReducedState) -> int:
    """How many modes hold more than the regularisation ignores."""
    singular = svd(state.coefficients[state.training])[1]
    return int(np.count_nonzero(singular**2 > REGULARISATION * singular[0] ** 2))


def aim_idle_modes(state: ReducedState, field_of: Callable[[ReducedState], VectorField]) -> None:
    """Points the modes that the initial states leave empty in the directions that the dynamics will fill.

    Left as the SVD's arbitrary null vectors, they swing round within a step and cost an order of accuracy.
    """
    rank, live = len(state.basis), live_modes(state)
    if live in (0, rank):
        return
    idle = combine(svd(state.coefficients[state.training])[2][live:], state.basis)
    state.basis, state.coefficients = truncate(state.basis, state.coefficients, live)
    if (field := field_of(state)).residual_norm:
        add_modes(state, leading_residuals(field, lambda _: rank - live))
    if missing := rank - len(state.basis):
        outside = idle - combine(project(idle, state.basis), state.basis)
        add_modes(state, svd(outside)[2][:missing])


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
    repivot: bool = True
    """Whether the samples are chosen again after growth."""

    def shrink(self, state: ReducedState) -> bool:
        """Drop the last modes if they are small and not growing, as a new one always is."""
        if self.shrink_tolerance is None:
            return False
        singular, before = svd(state.coefficients[state.training])[1], state.rank.singular
        state.rank.singular = singular
        if len(before) != len(singular):
            return False
        needed = (singular >= self.shrink_tolerance * singular[0]) | (
            singular > before + WORKING_PRECISION * singular[0]
        )
        rank = int(np.flatnonzero(needed)[-1]) + 1
        if rank < len(singular):
            state.basis, state.coefficients = truncate(state.basis, state.coefficients, rank)
            state.forces = state.forces[:0]
        return rank < len(singular)

    def wants_growth(self, state: ReducedState, field: VectorField, dt: float) -> bool:
        """Bring the indicator up to date, and say whether the criterion holds and there is room."""
        return self.adapt != "none" and self._criterion(state.rank, field, dt) and len(state.basis) < self.limit

    def new_modes(self, state: ReducedState, singular: Array) -> int:
        """How many modes to add, given E_P's `singular` values."""
        left = _HEADROOM * self.bound / state.rank.indicator if self.adapt == "bound" else self.grow_tolerance
        return min(self.limit - len(state.basis), self.grow if left is None else rank_for(singular, left))

    def _criterion(self, memory: RankMemory, field: VectorField, dt: float) -> bool:
        """The paper's is ``indicator > threshold c1 c2^lambda``, here in logarithms, which cannot overflow."""
        residual = field.residual_norm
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
