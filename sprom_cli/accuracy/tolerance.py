"""The controller of a run by tolerance: which solver it tries first, and what it changes if an attempt fails."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sprom_cli.accuracy.calibration import calibrate
from sprom_cli.accuracy.costs import FIRST_GUIDES, duration, full_work, guided_work, legs_of, track_work
from sprom_cli.accuracy.dividing import BLOCK_COUNTS, block_overhead, cheapest_blocks
from sprom_cli.accuracy.judging import CostlyError, ShortfallError
from sprom_cli.accuracy.knobs import FEW_PARAMETERS, Knobs, explicit_plan
from sprom_cli.accuracy.race import Entry, Race, fewest_steps, step_unit
from sprom_cli.accuracy.start_rank import starts_are_unrelated
from sprom_cli.errors import FailedStepError, RunError, ZeroStartError
from sprom_cli.kernels.memory import machine_memory
from sprom_cli.planning.plan import Plan
from sprom_cli.randomness import Stream
from sprom_cli.solvers.registry import GUIDED, SCHEMES, reducing_schemes, scheme_named
from sprom_cli.stepping.time_loop import Phase

MOST_ATTEMPTS = 7
RARELY_PAYS = 500
"""Below about this many parameters, a reduced solver's work on the whole grid exceeds the FOM's."""
_RIM_JUDGES = 6
_LARGEST_TRAINING = 4096
"""With more, an adaptive basis' work on the whole grid is no longer small beside the FOM's."""
_GUIDES_SHARE, _MOST_GUIDES = 1 / 8, (FIRST_GUIDES, 192)
"""Of the parameters, within these limits. A rank that needs more guides makes riders dearer than full solves."""

# First guesses: the judges decide, and a miss tightens the scale.
_ADAPTIVE_SCALE = 1.3
_LEG_SCALE = 0.6
"""Of the tolerance, over the root of the number of legs: what their bases leave out adds up like a random walk."""

_GAMBLE = 0.3
"""Of the FOM's work. The guides' pass may show that reduction cannot pay, so it is tried only if it costs no more."""
_INSISTED, _NO_MATTER = 3.0, 2e10
"""A reduction that the user asks for gives way only if it costs this many times the FOM, and that much more."""
_WORTH_A_PROBE, _CLEARLY_LESS = 4.0, 0.7
"""Riders that take this many times the fixed cost of a few blocks justify a trial of those; and their bar."""
_AIM, _FAILING, _LARGEST_EXCESS = 0.5, 0.6, 100.0
"""A part of the bound above this share of the tolerance is tightened to that; no wider extrapolation is trusted."""
_NO_GAIN, _TIGHT = 0.7, 0.03
"""A reduction has a time error of its own. That is to blame if a tighter scale left this share of its error, or if an
adaptive basis has this share of the tolerance as its scale."""
_FAR_TOO_LONG = 3.0


class Controller:
    def __init__(self, plan: Plan, tolerance: float, phase: Phase, may_divide: bool = False):
        self._may_divide = may_divide and not plan.config.output.epsilon_rank
        self.plan, self.tolerance, self.phase, self.asked = plan, tolerance, phase, plan.config.solver
        self._insists = self.asked.kind in ("rom", "hrom") or self.asked.scheme == GUIDED

    @cached_property
    def _race(self) -> Race:
        only = self.asked.scheme in SCHEMES and not self._adaptive
        return Race(self.plan, [self.plan.scheme] if only else SCHEMES.values(), self.tolerance, self.phase)

    @property
    def _adaptive(self) -> bool:
        """Whether the config asks for a basis that has an equation of its own."""
        if self.asked.scheme is None:
            return self.asked.kind == "rom"
        return self.asked.kind in ("rom", "hrom") and self.asked.scheme in reducing_schemes()

    @cached_property
    def _full(self) -> Entry:
        entry = self._race.cheapest(lambda entry: entry.work)
        assert entry is not None
        return entry

    @property
    def _full_work(self) -> float:
        return full_work(self.plan, self._full.work)

    def _knobs(self, kind: str, entry: Entry) -> Knobs:
        certain = self.plan.extreme_samples(_RIM_JUDGES, Stream.RIM_JUDGES).tolist()
        return Knobs(
            kind, entry.scheme.name, entry.steps, entry.steps, self.tolerance, 0.0, unit=entry.unit, certain=certain
        )

    def _fits(self, knobs: Knobs) -> bool:
        return explicit_plan(self.plan, knobs).needs.memory <= machine_memory()

    def full_model(self, reason: str = "", after: Knobs | None = None) -> Knobs:
        """With a `reason`, in place of a reduced solver. Whom the judges of the attempt before found, they keep."""
        knobs, entry = self._knobs("fom", self._full), self._full
        why = f"The FOM, with {entry.steps:,} steps of {entry.scheme.name}: about {duration(self._full_work)}."
        note = f"Reduction cannot pay here: {reason}. This run uses the FOM (solver.kind: fom) at the same tolerance."
        knobs = replace(
            knobs,
            why=f"{why} Reduction cannot pay: {reason}." if reason else why,
            note=note * bool(reason and self._insists),
        )
        return replace(knobs, certain=after.certain, suspicious=after.suspicious) if after and after.certain else knobs

    def _guided(self) -> Knobs:
        plan, full = self.plan, self._full_work
        budget = max(_INSISTED * full, full + _NO_MATTER) if self._insists else full
        if not self._fits(self.full_model()):
            budget = math.inf
        if budget == full and starts_are_unrelated(plan, _MOST_GUIDES[1]):
            return self.full_model("the starts already have full rank")
        entry = self._race.cheapest(partial(guided_work, plan), budget)
        if entry is None:
            return self.full_model("guides and riders would take longer")
        if budget < math.inf and plan.count < RARELY_PAYS and entry.work and not self._full.work:
            return self.full_model("it has an exact flow, where riders would need steps")
        if budget == full and track_work(plan, entry) > _GAMBLE * full:
            return self.full_model("the guides alone would take much of that time")
        why = (
            f"The guided scheme, with {entry.steps:,} steps of {entry.scheme.name}: at a typical rank about "
            f"{duration(guided_work(plan, entry))}, against {duration(full)} for the FOM."
        )
        return replace(
            self._knobs(self.asked.kind or "hrom", entry),
            scale=_LEG_SCALE * self.tolerance / math.sqrt(legs_of(plan, entry)),
            guides=FIRST_GUIDES,
            most_guides=int(np.clip(_GUIDES_SHARE * plan.count * (1 + 3 * self._insists), *_MOST_GUIDES)),
            budget=budget,
            probed_above=_WORTH_A_PROBE * BLOCK_COUNTS[0] * self._overhead(entry) if self._may_divide else math.inf,
            why=why,
        )

    def _overhead(self, entry: Entry) -> float:
        return block_overhead(self.plan, track_work(self.plan, entry), entry.work)

    def _in_blocks(self, knobs: Knobs, alternative: float) -> Knobs | None:
        """If that is clearly less work than the `alternative`."""
        if knobs.probed_above == math.inf:
            return None
        overhead, limit = knobs.probed_above / (_WORTH_A_PROBE * BLOCK_COUNTS[0]), _CLEARLY_LESS * alternative
        count, work = cheapest_blocks(self.plan, knobs, overhead, self._full.work, limit, self.phase)
        why = f"Guided, in {count} blocks of lower rank: about {duration(work)}, against {duration(alternative)}."
        return replace(knobs, blocks=count, why=why) if count else None

    def _adaptive_basis(self) -> Knobs:
        plan = self.plan
        found = calibrate(plan, self.tolerance, self.phase.part("reduced"))
        steps = max(found.steps, found.stable_steps, fewest_steps(plan))
        # A reduced step evaluates at least one parameter on the whole grid.
        if steps > plan.count * found.steps:
            full = self.full_model(f"its basis needs {steps:,} steps to be stable, and the FOM {found.steps:,}")
            if self._fits(full):
                return full
        certain = plan.extreme_samples(_RIM_JUDGES, Stream.RIM_JUDGES).tolist()
        scale, why = (
            _ADAPTIVE_SCALE * self.tolerance,
            f"An adaptive basis, as asked, with {steps:,} steps of {plan.scheme.name}.",
        )
        return Knobs(
            self.asked.kind or "hrom",
            plan.scheme.name,
            steps,
            found.steps,
            scale,
            found.phase,
            unit=step_unit(plan, steps),
            certain=certain,
            why=why,
        )

    def first(self) -> Knobs:
        if self.asked.kind == "fom" or (self.asked.scheme in SCHEMES and not self._adaptive):
            return self.full_model()
        if self.plan.count < FEW_PARAMETERS:
            return self.full_model(f"there are only {self.plan.count} parameters")
        return self._adaptive_basis() if self._adaptive else self._guided()

    def _give_up(self, knobs: Knobs, reason: str) -> Knobs:
        if knobs.kind == "fom":
            raise RunError(f"The tolerance was not met: {reason}. Raise solver.tolerance, or shorten time.end.")
        if not self._fits(full := self.full_model(reason, knobs)):
            raise RunError(
                f"The tolerance was not met, reduction cannot pay here ({reason}), and the FOM does not fit the "
                "memory. Use fewer grid.points, or a larger solver.tolerance."
            )
        return full

    def _tightened(self, knobs: Knobs, failure: ShortfallError) -> Knobs:
        """Whichever of the time step and the reduction takes too much of the tolerance."""
        parts = (failure.time_part, failure.reduction_part) if knobs.kind != "fom" else (failure.overshoot, 0.0)
        failing, least = min(_FAILING, max(parts)), _FAILING / _AIM
        time_excess, excess = (
            float(np.clip(part / _AIM / failure.progress, least, _LARGEST_EXCESS)) if part >= failing else 1.0
            for part in parts
        )
        if parts[0] > max(_FAR_TOO_LONG, parts[1] / _FAR_TOO_LONG):  # at such steps, the reduction's error tells little
            excess = 1.0
        elif knobs.guides and excess > 1 and (unguided := {*failure.rows, *knobs.certain} - {*knobs.promoted}):
            # Whoever is to blame will guide, which mends more than a scale can.
            knobs, excess = (
                replace(knobs, promoted=sorted({*knobs.promoted, *unguided})),
                least if failure.rows else min(excess, 4.0),
            )
        elif excess > 1 and (
            parts[1] > _NO_GAIN * knobs.overshoot or knobs.scale < _TIGHT * self.tolerance * (not knobs.guides)
        ):
            time_excess, excess = max(time_excess, excess), 1.0
        more_steps = min(4.0, time_excess ** (1 / scheme_named(knobs.scheme).order))
        return replace(
            knobs,
            steps=math.ceil(knobs.steps * more_steps),
            scale=knobs.scale / excess / (math.sqrt(more_steps) if knobs.guides else 1),
            overshoot=failure.reduction_part if excess > 1 and not failure.rows else math.inf,
            certain=sorted({*knobs.certain, *failure.rows}),
            suspicious=knobs.suspicious or bool(failure.rows),
        )

    def after(self, knobs: Knobs, failure: Exception, latest: dict[str, float]) -> Knobs:
        """The next attempt's knobs; or a RunError if there is nothing left to try. `latest` is the last record."""
        if isinstance(failure, ZeroStartError):
            return self._give_up(knobs, "every initial state is zero, so there is no basis")
        if isinstance(failure, CostlyError):
            if divided := self._in_blocks(knobs, min(failure.work, knobs.budget)):
                return divided
            if failure.work <= knobs.budget:
                return replace(knobs, probed_above=math.inf)
            return self._give_up(knobs, f"at the rank n = {latest['rank'] / 2:.0f}, riders would take longer")
        if not isinstance(failure, ShortfallError):
            blamed = [failure.sample] if isinstance(failure, FailedStepError) and failure.sample is not None else []
            following = replace(
                knobs, steps=2 * knobs.steps, certain=sorted({*knobs.certain, *blamed}), suspicious=True
            )
            reason = f"its steps fail, even {knobs.steps:,} of them ({failure})"
        elif failure.rank is not None:
            shaping = min(knobs.training, self.plan.count)
            reason = f"the rank n = {failure.rank} is near the {shaping} parameters that shape the basis"
            if knobs.training >= min(self.plan.count, _LARGEST_TRAINING):
                return self._give_up(knobs, reason)
            following = replace(knobs, training=2 * knobs.training)
        else:
            bound = f"{failure.overshoot:.2g} times the tolerance" if failure.overshoot < math.inf else "not finite"
            reason = f"the error bound is still {bound} after {knobs.attempt} attempts"
            following = self._tightened(knobs, failure)
        if knobs.guides and latest:
            guides = int(latest["basis_samples"]) - len(knobs.promoted)
            if guides >= knobs.most_guides and following.scale < knobs.scale and latest["rank"] > guides:
                reason = f"the rank n = {latest['rank'] / 2:.0f} is near the {guides} guides"
                return self._in_blocks(knobs, self._full_work) or self._give_up(knobs, reason)
            # What the guides have cost is gone, so less is left to gamble with.
            following = replace(following, budget=knobs.budget - latest["guide_work"] / _GAMBLE)
        return (
            replace(following, attempt=knobs.attempt + 1)
            if knobs.attempt < MOST_ATTEMPTS
            else self._give_up(knobs, reason)
        )
