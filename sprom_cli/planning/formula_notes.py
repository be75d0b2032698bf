"""Notes on what the user may have meant otherwise in a model's formulas. A pair has a key and its note."""

from collections.abc import Iterable, Iterator

from sprom_cli.arrays import Array
from sprom_cli.formulas.formula import Formula
from sprom_cli.models.jumps import Jumps

_PARTS = 256
"""For a note, jumps are sought in so many parts of the run."""


def spelling_notes(formulas: Iterable[Formula]) -> Iterator[tuple[str, str]]:
    if any(node.kind == "call" and node.text == "sinc" for formula in formulas for node in formula.tree.walk()):
        yield "model", "sinc(x) is sin(x)/x here. For MATLAB's or NumPy's, write sinc(pi*x)"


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
