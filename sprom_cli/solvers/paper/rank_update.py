"""Algorithm 2: the rank update."""

from functools import partial

from sprom_cli.solvers.paper.parts.field import VectorField
from sprom_cli.solvers.paper.parts.rank import add_modes, leading_residuals
from sprom_cli.solvers.paper.parts.reduction import Reduction
from sprom_cli.solvers.paper.parts.sampling import BasisSamples
from sprom_cli.solvers.paper.parts.state import ReducedState


def update_rank(state: ReducedState, field: VectorField, parts: Reduction) -> BasisSamples:
    """Algorithm 2 of Pagliantini and Vismara (Rank_update). Returns the sample parameters for the new rank."""
    directions = leading_residuals(field, partial(parts.rank.new_modes, state))  # line 2: singular vectors of E_P
    add_modes(state, directions)  # 2 and 3
    keep = not parts.rank.repivot and len(field.samples.fitted) >= len(state.basis)
    samples = field.samples if keep else parts.samples_for_step(state)
    parts.quadrature.rank_changed(state, samples.evaluated)  # 4 and 5
    return samples
