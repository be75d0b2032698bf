"""When the rank changes, and by how much."""

from dataclasses import dataclass

import numpy as np

from sprom_cli.reduction.basis import extend, rank_for, truncate
from sprom_cli.reduction.linalg import svd
from sprom_cli.reduction.products import combine
from sprom_cli.solvers.state import ReducedState
from sprom_cli.solvers.velocity import VectorField

_RESOLVED = 1e-6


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
        singular, weights, residual = field.residual_directions()
        count = self.grow
        if self.adapt == "bound":
            count = rank_for(singular, 0.5 * self.bound / state.rank.indicator)
        elif self.grow_tolerance is not None:
            count = rank_for(singular, self.grow_tolerance)
        count = min(count, self.limit - len(state.basis), int(np.count_nonzero(singular > _RESOLVED * singular[0])))
        state.basis = extend(state.basis, combine(weights[:count], residual))
        state.coefficients = np.pad(state.coefficients, ((0, 0), (0, count)))
        state.rank.singular = np.empty(0)
        return count > 0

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
