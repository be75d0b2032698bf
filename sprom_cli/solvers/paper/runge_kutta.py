"""Algorithm 3: the partitioned Runge-Kutta step."""

from collections.abc import Callable

from sprom_cli.arrays import Array
from sprom_cli.reduction.basis_step import TangentSpace
from sprom_cli.solvers.paper.parts.field import VectorField
from sprom_cli.solvers.paper.parts.state import ReducedState

_POLISH_EVERY = 16
"""Steps between re-orthonormalisations: round-off stays near 1e-14, for a few percent of the time."""

ImplicitStage = Callable[[Array], tuple[Array, VectorField]]
"""From the basis at the half step to the coefficients there, ``Z + dt/2 k2``, and the vector field at both."""


def runge_kutta_step(state: ReducedState, field: VectorField, implicit_stage: ImplicitStage, dt: float) -> None:
    """Algorithm 3 of Pagliantini and Vismara (pRK2_HROM), from the vector `field` at the state.

    The basis takes the explicit midpoint rule in its tangent space, and the coefficients the implicit one.
    """
    tangents = TangentSpace(state.basis, polish=state.step % _POLISH_EVERY == 0)
    half_way = dt / 2 * tangents.velocity(field)  # line 2
    midpoints, middle_field = implicit_stage(tangents.retract(half_way))  # 3 and 4
    velocity = tangents.velocity(middle_field, at=half_way)  # 5
    state.basis = tangents.retract(dt * velocity)  # 6
    midpoints *= 2  # 7, in place, since there may be millions
    midpoints -= state.coefficients
    state.coefficients = midpoints
