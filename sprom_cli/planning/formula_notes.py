"""Notes on what the user may have meant otherwise in a model's formulas. A pair has a key and its note."""

from collections.abc import Collection, Iterable, Iterator

from sprom_cli.arrays import Array
from sprom_cli.equations.as_typed import bends_coefficient_with_field, has_flux_of_fields, skips_sites
from sprom_cli.formulas.formula import Formula, Node
from sprom_cli.models.jumps import Jumps
from sprom_cli.planning.text_check import Agreement
from sprom_cli.space.grid import NEUMANN, Grid

_PARTS = 256
"""For a note, jumps are sought in so many parts of the run."""


def spelling_notes(formulas: Iterable[Formula]) -> Iterator[tuple[str, str]]:
    if any(node.kind == "call" and node.text == "sinc" for formula in formulas for node in formula.tree.walk()):
        yield "model", "sinc(x) is sin(x)/x here. For MATLAB's or NumPy's, write sinc(pi*x)"


def reading_notes(tree: Node, grid: Grid, variables: Collection[str], agreement: Agreement) -> Iterator[str]:
    """Where the derivatives in the `tree` of an equation have a second reading on this grid."""
    if grid.lattice and skips_sites(tree):
        yield (
            "takes a centred difference of a centred difference, which on a lattice joins every second site. For "
            "bonds between neighbours, use a second difference such as q_xx, or give model.energy with dx(q)"
        )
    if grid.boundary == NEUMANN and bends_coefficient_with_field(tree, variables):
        yield (
            "takes a second derivative of a field times a function of the place. That whole product has no slope "
            "at the walls. If you mean that the field has none, write the derivative out by the product rule"
        )
    if grid.boundary == NEUMANN and has_flux_of_fields(tree, variables):
        yield (
            "has a flux that passes through the walls, unless it vanishes there. A Neumann wall holds the slope of "
            "each field at zero, and not the flux. To close the walls, give the flux a factor that is zero on them"
        )
    if agreement is Agreement.AWAY_FROM_EDGES:
        yield (
            "differentiates a function of the place that does not join up at the edge of the domain, so it has two "
            "readings there. Keep the waves away from the edge, or write that derivative out by hand"
        )
    if agreement is Agreement.UNTESTED:
        yield "has no value on sprom's test states, so the code that was made of it could not be checked"


def jump_notes(jumps: Jumps | None, riders: Array | None) -> Iterator[tuple[str, str]]:
    """`riders` are some rows of the table, if they take guided steps that no tolerance chooses."""
    if jumps and jumps.differ_by_point:
        problem = "jumps in time, at another time at each point, so the steps have only order 1 and many are needed"
        yield "model", f"{problem}. Smooth the jump with tanh"
    elif jumps and riders is not None and jumps.in_steps(riders, 0.0, jumps.end / _PARTS, _PARTS):
        problem = "jumps in time, or has a kink. A rider's step cannot end there, and so loses its order"
        yield "model", f"{problem}. Smooth it with tanh, or use solver.kind: fom"


def noise_notes(has_noise: bool, seeds_samples: bool, seeds_noise: bool) -> Iterator[tuple[str, str]]:
    if has_noise and seeds_samples and not seeds_noise:
        yield "sampling.seed", "seeds the parameter values only. For other noise, set model.noise_seed"
    if seeds_noise and not has_noise:
        yield "model.noise_seed", "is not used, since the initial state has no noise()"
