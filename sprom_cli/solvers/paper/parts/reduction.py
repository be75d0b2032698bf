"""What tells one reduced solver from another, whatever its scheme."""

from dataclasses import dataclass, field

from sprom_cli.arrays import Indices, no_indices
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.models.problem import Problem
from sprom_cli.randomness import Stream
from sprom_cli.solvers.paper.parts.initial import InitialRank
from sprom_cli.solvers.paper.parts.quadrature import Quadrature
from sprom_cli.solvers.paper.parts.rank import RankControl, live_modes
from sprom_cli.solvers.paper.parts.sampling import BROAD_SAMPLE, BasisSamples, Sampler
from sprom_cli.solvers.paper.parts.state import ReducedState


@dataclass(frozen=True)
class Reduction:
    """ROM and hROM, with or without rank adaptivity, differ only in these parts."""

    problem: Problem
    iteration: Iteration
    initial: InitialRank
    quadrature: Quadrature
    sampler: Sampler
    rank: RankControl
    training: int
    """At most this many samples shape the basis and the points. The others only have coefficients."""
    held_out: Indices = field(default_factory=no_indices)
    """Samples that are solved, but may shape neither the basis nor the points."""

    def samples_for_step(self, state: ReducedState) -> BasisSamples:
        """The samples p_A*. Initial states that leave modes empty are too alike for pivoting to tell them apart."""
        alike = state.step == 0 and live_modes(state) < len(state.basis)
        return self.broad_samples(state) if alike else self.sampler.choose(state)

    def broad_samples(self, state: ReducedState) -> BasisSamples:
        """Random samples, unless the sampler takes at least as many."""
        chosen, drawn = self.sampler.choose(state), Stream.FIRST_STEP_SAMPLES.at_most(BROAD_SAMPLE, state.training)
        return BasisSamples(drawn, drawn) if len(chosen.fitted) < len(drawn) else chosen
