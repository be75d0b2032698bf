"""The controller of a run by tolerance: which solver it tries first, and what it changes if an attempt fails."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from sprom_cli.errors import FailedStepError, RunError, ZeroInitialStateError, counted
from sprom_cli.families.registry import needs_of
from sprom_cli.models.terms import REDUCIBLE
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.runtime.memory import machine_memory
from sprom_cli.runtime.work import SINGLE
from sprom_cli.solvers.registry import GUIDED, SCHEMES, reducing_schemes
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.tuning.attempt_check import CostlyError, CrowdedBasisError
from sprom_cli.tuning.block_choice import BLOCK_COUNTS, block_overhead, cheapest_blocks
from sprom_cli.tuning.calibration import calibrate
from sprom_cli.tuning.costs import (
    FIRST_GUIDES,
    TRACK_SETUP,
    checking_work,
    duration,
    error_count,
    first_guide_count,
    full_work,
    guided_work,
    track_work,
)
from sprom_cli.tuning.full_settings import full_settings, in_double_precision
from sprom_cli.tuning.grading import graded_substeps
from sprom_cli.tuning.initial_rank import initial_states_have_full_rank
from sprom_cli.tuning.precision import is_worth_trying
from sprom_cli.tuning.scheme_selection import Candidate, SchemeSelection, fewest_steps, step_unit
from sprom_cli.tuning.sensitivity import is_unevenly_sensitive
from sprom_cli.tuning.settings import FEW_SAMPLES, Settings, explicit_plan
from sprom_cli.tuning.tightening import tightened
from sprom_cli.verification.causes import with_cause
from sprom_cli.verification.verdict import ShortfallError

MOST_ATTEMPTS = 7
RARELY_PAYS = 500
"""Below about this many samples, a reduced solver's work on the whole grid exceeds the FOM's."""
_EXTREME_SAMPLES = 6
_LARGEST_TRAINING = 4096
"""With more training samples, an adaptive basis' work on the whole grid is no longer small beside the FOM's."""
_GUIDES_SHARE, _MOST_GUIDES = 1 / 8, (FIRST_GUIDES, 192)
"""At most this share of the samples may guide, within these limits. Beyond, riders cost more than full solves."""

# These two are first guesses. The validation samples decide, and a failed attempt tightens the scale.
_ADAPTIVE_SCALE = 1.3
_BASIS_SCALE = 0.6
"""Each basis may leave out this share of the tolerance, over the root of their number: errors add like a random walk.
"""

_SENSITIVE = 2.0
"""If a FOM's validation asks for twice the steps that its extreme samples did, no few samples can tell the step."""
_GAMBLE = 0.3
"""The guides may only show that reduction cannot pay, so they are tried if they cost at most this share of the FOM."""
_INSISTED, _NO_MATTER = 3.0, 2e10
"""A reduction that the user asks for gives way only if it costs three times the FOM, and this much more work."""
_WORTH_A_TRIAL, _CLEARLY_LESS = 4.0, 0.7
"""Blocks are tried if the riders take four times their fixed cost, and chosen if they take under 70% of the work."""


class Controller:
    def __init__(self, plan: Plan, tolerance: float, activity: Activity, may_divide: bool = False):
        self._may_divide = may_divide and not plan.config.output.epsilon_rank
        self.plan, self.tolerance, self.activity, self.asked = plan, tolerance, activity, plan.config.solver
        self._insists = self.asked.kind in ("rom", "hrom") or self.asked.scheme == GUIDED

    @cached_property
    def _selection(self) -> SchemeSelection:
        only = self.asked.scheme in SCHEMES and not self._adaptive
        return SchemeSelection(
            self.plan, [self.plan.scheme] if only else SCHEMES.values(), self.tolerance, self.activity
        )

    @property
    def _adaptive(self) -> bool:
        """Whether the config asks for a basis that has an equation of its own."""
        if self.asked.scheme is None:
            return self.asked.kind == "rom"
        return self.asked.kind in ("rom", "hrom") and self.asked.scheme in reducing_schemes()

    @cached_property
    def _cheapest(self) -> Candidate:
        candidate = self._selection.cheapest(lambda candidate: candidate.work)
        assert candidate is not None
        return candidate

    @property
    def _is_sensitive(self) -> bool:
        end, activity = self.plan.config.time.end, self.activity.part("nudged")
        return self.plan.count >= FEW_SAMPLES and is_unevenly_sensitive(self._cheapest, end, activity)

    @cached_property
    def _full(self) -> Candidate:
        if self.plan.config.time.passes_collapses:  # step halving would fail on a sample that collapses
            return self._selection.untried_by_sample()
        by_sample = self._selection.by_sample(self._cheapest)
        return by_sample if by_sample and self._is_sensitive else self._cheapest

    @property
    def _full_work(self) -> float:
        """It counts on single precision wherever that would be tried, and on the steps that a pulse lets it save."""
        plan, candidate = self.plan, self._full
        work = candidate.work * (SINGLE if is_worth_trying(plan, candidate, self.tolerance) else 1)
        is_driven = plan.model.clock is not None and not self._insists
        if is_driven and (substeps := graded_substeps(plan, candidate, self.tolerance, self.activity)):
            work *= sum(substeps) / candidate.steps
        return full_work(plan, work)

    def _settings(self, kind: str, candidate: Candidate) -> Settings:
        fixed_rows = self.plan.some_extremes(_EXTREME_SAMPLES, Stream.EXTREME_VALIDATION).tolist()
        return Settings(
            kind,
            candidate.scheme.name,
            candidate.steps,
            candidate.steps,
            self.tolerance,
            0.0,
            unit=candidate.unit,
            fixed_rows=fixed_rows,
        )

    def _fits(self, settings: Settings) -> bool:
        return needs_of(explicit_plan(self.plan, settings)).memory <= machine_memory()

    def _full_settings(self, candidate: Candidate) -> Settings:
        return full_settings(self.plan, self._settings("fom", candidate), candidate, self.tolerance, self.activity)

    def full_model(self, reason: str = "", after: Settings | None = None) -> Settings:
        """The FOM's settings. With a `reason`, it replaces a reduced solver, and keeps the validation samples that
        failed."""
        settings = self._full_settings(self._full)
        note = f"Reduction cannot pay here: {reason}. This run uses the FOM (solver.kind: fom) at the same tolerance."
        settings = replace(
            settings,
            why=f"{settings.why} Reduction cannot pay: {reason}." if reason else settings.why,
            note=note * bool(reason and self._insists),
        )
        return (
            replace(settings, fixed_rows=after.fixed_rows, has_rare_failures=after.has_rare_failures)
            if after and after.fixed_rows
            else settings
        )

    def _guided(self) -> Settings:
        plan, full = self.plan, self._full_work
        budget = max(_INSISTED * full, full + _NO_MATTER) if self._insists else full
        if not self._fits(self._settings("fom", self._full)):
            budget = math.inf
        if budget == full and self._is_sensitive:
            return self.full_model("some samples are far more sensitive than others")
        if budget == full and initial_states_have_full_rank(plan, _MOST_GUIDES[1]):
            return self.full_model("the initial states already have full rank")

        def checking(candidate: Candidate) -> float:
            """The guides may need a far slower scheme than the FOM, and the run's checks then take that too."""
            return max(0.0, checking_work(plan, candidate) - checking_work(plan, self._full)) if budget == full else 0.0

        candidate = self._selection.cheapest(lambda own: guided_work(plan, own) + checking(own), budget)
        if candidate is None:
            return self.full_model("guides and riders would take longer")
        if budget < math.inf and plan.count < RARELY_PAYS and candidate.work and not self._full.work:
            return self.full_model("it has an exact flow, where riders would need steps")
        if budget == full and track_work(plan, candidate) + checking(candidate) > _GAMBLE * full:
            return self.full_model("the guides alone would take much of that time")
        why = (
            f"The guided scheme, with {candidate.steps:,} steps of {candidate.scheme.name}: at a typical rank about "
            f"{duration(guided_work(plan, candidate))}, against {duration(full)} for the FOM."
        )
        return replace(
            self._settings(self.asked.kind or "hrom", candidate),
            scale=_BASIS_SCALE * self.tolerance / math.sqrt(error_count(plan, candidate)),
            guides=first_guide_count(plan),
            most_guides=int(np.clip(_GUIDES_SHARE * plan.count * (1 + 3 * self._insists), *_MOST_GUIDES)),
            budget=budget,
            try_blocks_above=_WORTH_A_TRIAL * BLOCK_COUNTS[0] * self._overhead(candidate)
            if self._may_divide
            else math.inf,
            why=why,
            forecast=guided_work(plan, candidate),
        )

    def _overhead(self, candidate: Candidate) -> float:
        return block_overhead(self.plan, track_work(self.plan, candidate), candidate.work)

    def _in_blocks(self, settings: Settings, alternative: float) -> Settings | None:
        """Settings for a run in blocks, if that is clearly less work than the `alternative`."""
        if settings.try_blocks_above == math.inf:
            return None
        overhead, limit = settings.try_blocks_above / (_WORTH_A_TRIAL * BLOCK_COUNTS[0]), _CLEARLY_LESS * alternative
        count, work = cheapest_blocks(self.plan, settings, overhead, self._full.work, limit, self.activity)
        why = f"Guided, in {count} blocks of lower rank: about {duration(work)}, against {duration(alternative)}."
        return replace(settings, blocks=count, why=why) if count else None

    def _adaptive_basis(self) -> Settings:
        plan = self.plan
        found = calibrate(plan, self.tolerance, self.activity.part("reduced"))
        steps = max(found.steps, found.stable_steps, fewest_steps(plan))
        # A reduced step evaluates at least one sample on the whole grid.
        if steps > plan.count * found.steps:
            full = self.full_model(f"its basis needs {steps:,} steps to be stable, and the FOM {found.steps:,}")
            if self._fits(full):
                return full
        fixed_rows = plan.some_extremes(_EXTREME_SAMPLES, Stream.EXTREME_VALIDATION).tolist()
        scale, why = (
            _ADAPTIVE_SCALE * self.tolerance,
            f"An adaptive basis, as asked, with {steps:,} steps of {plan.scheme.name}.",
        )
        return Settings(
            self.asked.kind or "hrom",
            plan.scheme.name,
            steps,
            found.steps,
            scale,
            found.nonlinear_phase,
            unit=step_unit(plan, steps),
            fixed_rows=fixed_rows,
            why=why,
        )

    def first(self) -> Settings:
        if self.asked.kind == "fom" or (self.asked.scheme in SCHEMES and not self._adaptive):
            return self.full_model()
        if self.plan.config.time.passes_collapses:
            return self.full_model("only the full model goes on past a collapse")
        model = self.plan.model
        if (reason := model.obstacle(REDUCIBLE, needs_canonical=True)) and self._adaptive and model.semilinear:
            problem = f"an adaptive basis cannot take this model, since {reason}"
            raise self.plan.origin.error(
                "solver", f"{problem}. Remove solver.scheme and solver.kind, or use scheme: guided"
            )
        if reason := model.semilinear.rider_obstacle if model.semilinear else reason:
            return self.full_model(f"the model has no reduced form, since {reason}")
        if self.plan.count < FEW_SAMPLES:
            return self.full_model(f"the run has only {counted(self.plan.count, 'sample')}")
        return self._adaptive_basis() if self._adaptive else self._guided()

    def _give_up(self, settings: Settings, reason: str) -> Settings:
        if settings.kind == "fom":
            raise RunError(f"The tolerance was not met: {reason}. Raise solver.tolerance, or shorten time.end.")
        if not self._fits(full := self.full_model(reason, settings)):
            raise RunError(
                f"The tolerance was not met, reduction cannot pay here ({reason}), and the FOM does not fit the "
                "memory. Use fewer grid.points, or a larger solver.tolerance."
            )
        return full

    def _retry(self, settings: Settings, following: Settings, latest: Mapping[str, float], reason: str) -> Settings:
        """The `following` settings, unless the guides or the attempts are used up. `reason` is for giving up."""
        if settings.guides and latest:
            guides = int(latest["basis_samples"]) - len(settings.named_guides)
            # A tighter basis needs more guides. If none are left, only blocks of lower rank can help.
            if guides >= settings.most_guides and following.scale < settings.scale and latest["rank"] > guides:
                reason = f"the rank n = {latest['rank'] / 2:.0f} is near the number of guides, {guides}"
                return self._in_blocks(settings, self._full_work) or self._give_up(settings, reason)
            # The work that the attempt took is gone, so less is left to risk on the next.
            following = replace(following, budget=settings.budget - (TRACK_SETUP + latest["guide_work"]) / _GAMBLE)
        if settings.attempt >= MOST_ATTEMPTS:
            return self._give_up(settings, reason)
        if settings.attempt > 1:  # shorter steps have not helped, so rounding may be at fault
            following = in_double_precision(following)
        return replace(following, attempt=settings.attempt + 1)

    def _by_sample(self, failed: Settings, following: Settings) -> Settings:
        """If a FOM has failed for a few sensitive samples, each sample finds its own step; else `following`."""
        if failed.kind != "fom" or failed.sample_tolerance or failed.single:  # double precision comes first
            return following
        is_far_off = following.total_steps >= _SENSITIVE * failed.total_steps
        if not (is_far_off or failed.attempt > 1) or not (candidate := self._selection.by_sample(self._full)):
            return following
        return replace(self._full_settings(candidate), fixed_rows=following.fixed_rows, note=failed.note)

    def _after_costly(self, settings: Settings, work: float, rank: float) -> Settings:
        """Blocks if they are cheaper; or else the same attempt, if that is within its budget; or else the FOM."""
        if divided := self._in_blocks(settings, min(work, settings.budget)):
            return divided
        if work <= settings.budget:
            return replace(settings, try_blocks_above=math.inf)
        return self._give_up(settings, f"at the rank n = {rank:.0f}, riders would take longer")

    def after(self, settings: Settings, failure: Exception, latest: Mapping[str, float]) -> Settings:
        """The next attempt's settings, by the kind of `failure`. `latest` is the failed attempt's last record.

        Raises RunError if there is nothing left to try.
        """
        match failure:
            case ShortfallError(overshoot):
                bound = f"{overshoot:.2g} times the tolerance" if overshoot < math.inf else "not finite"
                reason = f"the error bound is still {bound} after {settings.attempt} attempts"
                order = self.plan.substeps.order_kept(SCHEMES[settings.scheme].order)
                following = tightened(settings, failure, self.tolerance, order)
                return self._retry(settings, self._by_sample(settings, following), latest, reason)
            case FailedStepError(sample=sample):  # twice the steps, and the sample at fault is validated from now on
                rows = sorted({*settings.fixed_rows, *([] if sample is None else [sample])})
                following = replace(settings, steps=2 * settings.steps, fixed_rows=rows, has_rare_failures=True)
                if settings.attempt >= MOST_ATTEMPTS:
                    failure = with_cause(explicit_plan(self.plan, settings), failure, self.activity)
                reason = f"its steps fail, even {settings.steps:,} of them ({failure})"
                return self._retry(settings, in_double_precision(following), latest, reason)
            case CrowdedBasisError(rank):  # twice the samples shape the basis, if there are more
                training = min(settings.training, self.plan.count)
                reason = f"the rank n = {rank} is near the {training} samples that shape the basis"
                if settings.training >= min(self.plan.count, _LARGEST_TRAINING):
                    return self._give_up(settings, reason)
                return self._retry(settings, replace(settings, training=2 * settings.training), latest, reason)
            case CostlyError(work):
                return self._after_costly(settings, work, latest["rank"] / 2)
        assert isinstance(failure, ZeroInitialStateError)
        return self._give_up(settings, "every initial state is zero, so there is no basis")
