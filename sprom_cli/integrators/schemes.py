"""The explicit schemes and the splitting schemes for full states."""

import math
from typing import ClassVar

from sprom_cli.integrators.compiled_exponential import CompiledExponential, can_compile, compiled_work
from sprom_cli.integrators.composition import BLANES_MOAN, STRANG, Composition
from sprom_cli.integrators.explicit import RUNGE_KUTTA_REACH, RungeKutta, Verlet, stage_work
from sprom_cli.integrators.exponential import Exponential
from sprom_cli.integrators.flows import Commuting, Flow
from sprom_cli.integrators.frequencies import steps_that_keep_the_start
from sprom_cli.integrators.implicit import Iteration
from sprom_cli.integrators.linear_flow import SeriesFlow, exact_parts
from sprom_cli.integrators.scheme import FullStep, Scheme
from sprom_cli.integrators.splitting import Splitting
from sprom_cli.integrators.term_flow import term_flow
from sprom_cli.integrators.tiled_splitting import TiledSplitting, suits_tiles, tiled_work
from sprom_cli.kernels.instructions import lanes_in
from sprom_cli.models.model import Model
from sprom_cli.models.problem import Problem
from sprom_cli.models.terms import TermFlow, TermKind
from sprom_cli.runtime import work

_FEWEST_ON_TILES = 64
"""On a large grid of several axes, fewer samples would leave lanes and threads idle, and the plain step is faster."""
_SMALL_STATE = 1024
"""Up to so many points, the plain step of a few samples spends most of its time in Python."""
_EXPONENTIAL_STRIDE = 64
"""Loading a sample and finding its weights take as long as a few steps."""


class ExplicitScheme(Scheme):
    long_steps = True

    def has_single(self, problem: Problem) -> bool:
        return problem.model.fused_steps is not None

    def lanes(self, problem: Problem) -> int:
        fused = problem.model.fused_steps
        return 0 if fused is None else fused.lanes(self.single)

    def _stage_work(self, model: Model, gradients: int) -> float:
        return stage_work(model, gradients, model.fused_steps) * (work.SINGLE if self.single else 1)


class VerletScheme(ExplicitScheme):
    order = 2
    term_kinds = frozenset({TermKind.QUADRATIC, TermKind.LOCAL})
    needs_canonical = True
    composition: ClassVar[Composition] = STRANG

    def obstacle(self, model: Model) -> str | None:
        if not model.separable:
            return "its energy is no sum of terms in q alone and terms in p alone, or those in p depend on time"
        return super().obstacle(model)

    def full_step(self, problem: Problem, iteration: Iteration) -> Verlet:
        return Verlet(problem.model, self.composition, self.single)

    def work(self, problem: Problem, dt: float) -> float:
        return len(self.composition.inner) * self._stage_work(problem.model, 2)

    def reach(self) -> float:
        return self.composition.reach

    def fewest_stable_steps(self, turn: float) -> float:
        return self.composition.fewest_stable_steps(turn)


class FourthOrderVerlet(VerletScheme):
    order = 4
    composition = BLANES_MOAN


class RungeKuttaScheme(ExplicitScheme):
    order = 4

    def full_step(self, problem: Problem, iteration: Iteration) -> RungeKutta:
        return RungeKutta(problem.model, self.single)

    def work(self, problem: Problem, dt: float) -> float:
        return 4 * 2 * self._stage_work(problem.model, 1)  # its stages are stored and summed too

    def reach(self) -> float:
        return RUNGE_KUTTA_REACH

    def fewest_convergent_steps(self, problem: Problem, end: float, tolerance: float) -> int:
        return steps_that_keep_the_start(problem, end)


class SplittingScheme(Scheme):
    """Composes the exact flows of the parts of K with a flow for each other term."""

    long_steps = True
    needs_canonical = True
    composition: ClassVar[Composition]

    def form(self, model: Model) -> Model:
        # A wave needs its p^2 in K; elsewhere, terms without derivatives are cheapest with the local ones.
        stiff = model.stiff_form
        return stiff if stiff.quadratic.complex_linear else model

    def linear_flows(self, model: Model) -> list[Flow] | None:
        return exact_parts(model)

    def obstacle(self, model: Model) -> str | None:
        if not model.quadratic.operators and not model.local.on_site:
            return "its derivatives are all in the non-quadratic terms, so there is no linear flow to split off"
        if self.linear_flows(model) is None:
            return "no Fourier, sine or cosine transform diagonalises its quadratic part, whole or axis by axis"
        return super().obstacle(model)

    def flows(self, problem: Problem, iteration: Iteration) -> list[Flow | TermFlow]:
        """The flows, from the outer one to the inner."""
        model, order = problem.model, self.composition.order
        others = [term_flow(model, term, order, iteration) for term in model.terms[1:] if term.acts]
        waiting = [Commuting([])] if model.clock is not None else []  # something must let the time pass
        return [*others, *reversed(self.linear_flows(model) or waiting)]

    def _plain_step(self, problem: Problem, iteration: Iteration | None = None) -> Splitting:
        return Splitting(problem.model, self.flows(problem, iteration or Iteration()), self.composition)

    def has_single(self, problem: Problem) -> bool:
        return suits_tiles(self._plain_step(problem))

    def lanes(self, problem: Problem) -> int:
        # A few samples leave most lanes of a tile empty, while the plain step fills its vectors with one state's lines.
        has_long_lines = len(problem.model.shape) > 1 and problem.model.size > _SMALL_STATE
        fills = self.single or not has_long_lines or len(problem.values) >= _FEWEST_ON_TILES
        return lanes_in(self.single) if fills and self.has_single(problem) else 0

    def full_step(self, problem: Problem, iteration: Iteration) -> FullStep:
        plain = self._plain_step(problem, iteration)
        return TiledSplitting(plain, self.single) if self.lanes(problem) else plain

    def work(self, problem: Problem, dt: float) -> float:
        step = self._plain_step(problem)
        works = [flow.work * (max(1, flow.pieces_of(dt)) if isinstance(flow, SeriesFlow) else 1) for flow in step.flows]
        if step.exact and not isinstance(step.flows[0], SeriesFlow):
            return 0.0
        if suits_tiles(step):
            works = [own * (work.SINGLE if self.single else 1) for own in tiled_work(step)]
        return len(self.composition.inner) * (sum(works) + sum(works[1:-1]))


class FourthOrderSplitting(SplittingScheme):
    """Some of its substeps go backwards in time, which stiff damping would make unstable."""

    order = 4
    composition = BLANES_MOAN

    def obstacle(self, model: Model) -> str | None:
        if any(term.may_be_stiff for term in model.terms):
            return "it has a non-conservative term that may be stiff"
        return super().obstacle(model)


class TimedSplitting(FourthOrderSplitting):
    """Takes a dispersion that varies in time into the exact flow. The other splittings count it as a local term."""

    def form(self, model: Model) -> Model:
        return model.timed_form or model

    def obstacle(self, model: Model) -> str | None:
        if model.quadratic.factors_at is None:
            return "none of its quadratic terms with derivatives has a factor that depends on time"
        if not model.quadratic.complex_linear:
            return "its quadratic part treats q and p differently, so its flows at different times do not commute"
        return super().obstacle(model)


class ExponentialScheme(Scheme):
    """For models beyond a local energy. The linear terms with constant coefficients take their exact flow."""

    order = 4
    long_steps = True

    def obstacle(self, model: Model) -> str | None:
        if model.is_plain:
            return "it is canonical and local, which the splitting and Verlet schemes are made for"
        return None if model.semilinear else "it has terms that need the weights of its energy near the walls"

    def _plain_step(self, problem: Problem) -> Exponential:
        assert problem.model.semilinear is not None
        return Exponential(problem.model, problem.model.semilinear)

    def has_single(self, problem: Problem) -> bool:
        return can_compile(self._plain_step(problem), single=True)

    def lanes(self, problem: Problem) -> int:
        return int(can_compile(self._plain_step(problem), self.single))

    def full_step(self, problem: Problem, iteration: Iteration) -> FullStep:
        plain = self._plain_step(problem)
        return CompiledExponential(plain, self.single) if self.lanes(problem) else plain

    def work(self, problem: Problem, dt: float) -> float:
        plain = self._plain_step(problem)
        return compiled_work(plain) * (work.SINGLE if self.single else 1) if self.lanes(problem) else plain.work

    def fewest_convergent_steps(self, problem: Problem, end: float, tolerance: float) -> int:
        plain = self._plain_step(problem)
        # A field of second order has no exact flow, so it takes plain Runge-Kutta steps.
        explicit = steps_that_keep_the_start(problem, end) if plain.form.steps.formulas.waves else 0
        return max(explicit, plain.steps_for_fast_waves(problem.values, end, tolerance))

    def stride(self, problem: Problem, iteration: Iteration) -> int:
        return max(
            super().stride(problem, iteration),
            math.ceil(_EXPONENTIAL_STRIDE / problem.substeps.mean) * self.lanes(problem),
        )
