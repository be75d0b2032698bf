"""A config checked against its model and its parameters: all that a run needs, before any work."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sprom_cli.arrays import Array, Indices, no_indices
from sprom_cli.config.loading import Origin
from sprom_cli.config.schema import Config, SampledReference
from sprom_cli.errors import FailedStepError, StepError
from sprom_cli.formulas.energy import TIME
from sprom_cli.integrators.scheme import Scheme
from sprom_cli.models.jumps import Jumps
from sprom_cli.models.model import Model
from sprom_cli.models.problem import Problem
from sprom_cli.models.substeps import Substeps
from sprom_cli.observables.outcomes import Outcomes
from sprom_cli.observables.reduced import ReducedObservables
from sprom_cli.planning.builders import ModelBuilder, describe_sample
from sprom_cli.planning.coefficients import novelty, unusual_samples
from sprom_cli.planning.dependencies import Dependencies, signatures_agree
from sprom_cli.planning.formula_builder import FormulaBuilder
from sprom_cli.planning.observing import observables_of, outcomes_of
from sprom_cli.randomness import Stream
from sprom_cli.reduction.extremes import extremes
from sprom_cli.solvers.paper.reducing_scheme import ReducingScheme
from sprom_cli.solvers.registry import GUIDED, default_for_guides, fastest_for, scheme_named

STREAMED_ENTRIES = 2**21
"""The number of entries of all states in one batch of a FOM that streams."""
_EXACT_DRIFT_UP_TO, _MEASURED_WITHOUT_REFERENCE = 256, 16
"""H needs the whole state, so the drift of a reduced run with over 256 samples is measured on 16 of them."""


@dataclass(frozen=True)
class Plan:
    """`config` is resolved; `values` is the parameter table ``(p, P)``, with columns `names`."""

    config: Config
    origin: Origin
    builder: ModelBuilder
    names: tuple[str, ...]
    values: Array
    target: float | None = None
    """The tolerance that chose the config's settings, if one did."""
    held_out: Indices = field(default_factory=no_indices)
    fixed_rows: Indices = field(default_factory=no_indices)
    """Validation samples that are not random. Each has the weight one in the estimate."""
    has_rare_failures: bool = False
    """Whether an earlier attempt has failed because of a few samples."""
    may_stream: bool = True
    sample_substeps: Indices | None = None
    """With ``time.sample_tolerance``, the substeps of each sample, once they have been found."""
    collapses: Array | None = None
    """If the run goes on past collapses, ``(2, p)``: each sample's last time, and the time of its mark; or NaN."""

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def size(self) -> int:
        """N, found without building the model, which may itself not fit the memory."""
        return self.builder.size(self.names)

    @property
    def block_size(self) -> int:
        return -(-self.count // (self.config.blocks or 1))

    @property
    def most_records(self) -> int:
        """An upper bound on the number of records, which holds before a tolerance has chosen the steps."""
        return min(self.config.output.records, self.config.time.steps or self.config.output.records) + 1

    @property
    def parameters(self) -> dict[str, Array]:
        """The user's own columns of the table."""
        return {
            name: column
            for name, column in zip(self.names, self.values.T, strict=True)
            if name not in self.builder.added
        }

    @property
    def steps(self) -> int:
        return self.config.time.steps or 1

    @property
    def dt(self) -> float:
        return self.config.time.end / self.steps

    @cached_property
    def scheme(self) -> Scheme:
        """The scheme of the full steps: the config's, or if it leaves that open, one that can reduce the model."""
        solver = self.config.solver
        if solver.full_scheme is not None:
            return scheme_named(solver.full_scheme)
        return (
            self.fastest_scheme
            if solver.scheme is None
            else default_for_guides(self.builder.build(self.names), self.values)
        )

    @property
    def is_single(self) -> bool:
        """Whether the run's own steps are in single precision. Those of its checks never are."""
        return self.config.solver.precision == "single" and self.config.solver.tolerance is None

    @property
    def own_scheme(self) -> Scheme:
        """The `scheme` in the run's own precision."""
        return replace(self.scheme, single=self.is_single)

    @property
    def fastest_scheme(self) -> ReducingScheme:
        return fastest_for(self.builder.build(self.names), self.values)

    @cached_property
    def model(self) -> Model:
        return self.scheme.problem(self.builder.build(self.names), self.values).model

    @property
    def pde(self) -> FormulaBuilder | None:
        """The builder, if the grid stands for a PDE that other grids can solve too."""
        builder = self.builder
        return (
            builder
            if isinstance(builder, FormulaBuilder) and builder.is_continuous and not builder.is_lattice
            else None
        )

    @cached_property
    def reduced_observables(self) -> ReducedObservables | None:
        """What evaluates the observables, if there are any."""
        if not self.config.output.observables:
            return None
        return ReducedObservables(observables_of(self.config, self.builder, self.names, self.values), len(self.names))

    @cached_property
    def outcomes(self) -> Outcomes | None:
        if not self.config.output.outcomes or not self.reduced_observables:
            return None
        return outcomes_of(self.config, self.builder, self.names, self.values, self.reduced_observables.observables)

    def observing(self, observables: Mapping[str, str] | None, outcomes: Mapping[str, str] | None = None) -> "Plan":
        """The same plan, with these formulas in place of its own."""
        formulas = {"observables": dict(observables or {}) or None, "outcomes": dict(outcomes or {}) or None}
        output = self.config.output.model_copy(update=formulas)
        return replace(self, config=self.config.model_copy(update={"output": output}))

    @cached_property
    def _jumps(self) -> Jumps | None:
        if not isinstance(self.builder, FormulaBuilder) or TIME not in self.builder.added:
            return None
        return Jumps(self.builder.dynamics, self.names, self.config.time.end)

    @property
    def substeps(self) -> Substeps:
        time, until = self.config.time, None if self.collapses is None else self.collapses[0]
        return Substeps(time.end, time.substeps or (1,), self.sample_substeps, until, self._jumps)

    @property
    def collapse_times(self) -> Array:
        """The time from which each sample has no values, or NaN."""
        return np.full(self.count, np.nan) if self.collapses is None else self.collapses[1]

    def problem(self, samples: Indices | None = None) -> Problem:
        values = self.values if samples is None else self.values[samples]
        return Problem(self.model, values, samples, self.substeps.of(samples))

    def validation_problem(self, samples: Indices) -> Problem:
        """The problem for the solves that check a run. They must not share its fit of the initial states."""
        return replace(self.problem(samples), model=self.model.with_exact_initial_states)

    def time_at(self, step: int) -> float:
        return self.config.time.end * (step / self.steps)

    @cached_property
    def record_steps(self) -> list[int]:
        intervals = min(self.config.output.records, self.steps)
        return [(2 * self.steps * i + intervals) // (2 * intervals) for i in range(intervals + 1)]

    @property
    def record_times(self) -> list[float]:
        return [self.time_at(step) for step in self.record_steps]

    @cached_property
    def snapshot_records(self) -> list[int]:
        """The records that get a snapshot. They are evenly spread, and end with the last."""
        last = len(self.record_steps) - 1
        return sorted({round(record) for record in np.linspace(last, 0, self.config.output.snapshots)})

    @cached_property
    def _corners(self) -> Indices:
        """The parameters' extremes, and the first row, so that there is one even if nothing varies."""
        return np.union1d(0, extremes(self.values))

    @cached_property
    def unusual(self) -> Indices:
        """The samples in which a coefficient of the formulas is extreme though no parameter is, as at a resonance."""
        return unusual_samples(self.builder.coefficients(self.names, self.values), self._corners)

    @cached_property
    def novelty(self) -> Array:
        """How unlike most others each sample's coefficients are; zero for most."""
        return novelty(self.builder.coefficients(self.names, self.values), self._corners, self.count)

    @cached_property
    def extreme_rows(self) -> Indices:
        """The rows that are extreme in their parameters or in their coefficients."""
        return np.union1d(self._corners, self.unusual)

    def some_extremes(self, count: int, stream: Stream) -> Indices:
        """Up to `count` rows with extreme parameters, and all that are `unusual`."""
        return np.union1d(stream.at_most(count, self._corners), self.unusual)

    @cached_property
    def streams(self) -> bool:
        """Whether the time loop steps only the `carried` samples, and all samples follow in batches afterwards."""
        solver, reference = self.config.solver, self.config.reference
        if solver.guided:
            return True
        if (
            solver.kind in ("rom", "hrom")
            or self.config.output.epsilon_rank
            or reference == "full"
            or not self.may_stream
        ):
            return False
        measured = reference.sample if isinstance(reference, SampledReference) else _MEASURED_WITHOUT_REFERENCE
        # With a tolerance, a failed attempt then costs only its validation samples.
        has_tolerance = (solver.tolerance or self.target) is not None
        large = self.count * self.size > 2 * STREAMED_ENTRIES
        return self.count > 2 * measured and (has_tolerance or large)

    @cached_property
    def carried(self) -> Indices | None:
        """The rows of the time loop's state, if they are not all."""
        return self.measured if self.streams and not self.config.output.epsilon_rank else None

    @cached_property
    def measured(self) -> Indices:
        """The rows on which error and drift are measured: the validation samples."""
        return np.union1d(self.random_rows, self.fixed_rows)

    @cached_property
    def random_rows(self) -> Indices:
        """The validation samples that are random, and so stand for all others."""
        reference, full = self.config.reference, self.config.solver.kind == "fom"
        if isinstance(reference, SampledReference) and self.has_reference:
            count, seed = reference.sample, reference.seed
        elif reference == "full" or (not self.streams if full else self.count <= _EXACT_DRIFT_UP_TO):
            count, seed = self.count, 0
        else:
            count, seed = _MEASURED_WITHOUT_REFERENCE, 0
        return Stream.MEASURED_SAMPLES.at_most(count, np.arange(self.count), seed)

    @property
    def converged_reference(self) -> bool:
        """Whether the error includes that of the time step, and not only that of the reduction."""
        solver = self.config.solver
        by_tolerance = (solver.tolerance or self.target) is not None
        return by_tolerance or solver.scheme == GUIDED or scheme_named(solver.scheme).long_steps

    @property
    def has_reference(self) -> bool:
        return self.config.reference != "none" and (self.config.solver.kind != "fom" or self.converged_reference)

    @cached_property
    def dependencies(self) -> Dependencies:
        return Dependencies(self.config, self.builder.identity, self.names, self.values, self.builder.signature)

    @cached_property
    def identity(self) -> str:
        return self.dependencies.identity

    def recognises(self, identity: str, signature: Array) -> bool:
        """Whether a run that was stored with this `identity` and `signature` is a run of this plan."""
        if identity == self.identity:
            return signatures_agree(signature, self.builder.signature)
        return any(
            identity == replace(self.dependencies, model=model).identity for model in self.builder.former_identities
        )

    def describe_sample(self, sample: int) -> str:
        return describe_sample(sample, {name: column[sample] for name, column in self.parameters.items()})

    def failure(self, error: StepError, step: int) -> FailedStepError:
        """The `error` as the user is told of it. `step` is the last one that is known to have been reached."""
        who = "" if error.sample is None else f" for {self.describe_sample(error.sample)}"
        when = self.time_at(step if error.step is None else error.step)
        failure = FailedStepError(f"At t = {when:.6g}, {error.reason}{who}. {error.remedy}")
        failure.sample = error.sample
        return failure
