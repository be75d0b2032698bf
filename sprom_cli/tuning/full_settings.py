"""How a FOM by tolerance steps: equally, by time or by sample, and in which precision."""

from dataclasses import replace

from sprom_cli.planning.plan import Plan
from sprom_cli.runtime.work import SINGLE
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.tuning.costs import duration, full_work
from sprom_cli.tuning.grading import graded_substeps
from sprom_cli.tuning.precision import is_worth_trying, rounding_is_harmless
from sprom_cli.tuning.scheme_selection import TIME_SHARE, Candidate
from sprom_cli.tuning.settings import Settings

_IN_SINGLE = ", in single precision"


def in_double_precision(settings: Settings) -> Settings:
    return replace(settings, single=False, why=settings.why.replace(_IN_SINGLE, ""))


def full_settings(
    plan: Plan, settings: Settings, candidate: Candidate, tolerance: float, activity: Activity
) -> Settings:
    """The `settings` of the `candidate`, with whatever makes its steps cheaper."""
    steps = f"{candidate.steps:,} steps of {candidate.scheme.name}"
    if candidate.by_sample:
        steps += ", and shorter ones for the samples that need them"
        settings = replace(settings, sample_tolerance=float(f"{TIME_SHARE * tolerance:.3g}"))
    if substeps := graded_substeps(plan, candidate, tolerance, activity):
        steps = f"{sum(substeps):,} steps of {candidate.scheme.name} that vary in time"
        settings = replace(settings, steps=len(substeps), unit=len(substeps), substeps=substeps)
        problem = replace(candidate.problem, substeps=replace(plan.substeps, in_time=substeps))
        work = candidate.work * sum(substeps) / candidate.steps
        candidate = replace(candidate, problem=problem, steps=len(substeps), work=work)
    single = is_worth_trying(plan, candidate, tolerance) and rounding_is_harmless(
        plan, candidate, tolerance, activity.part("precision")
    )
    work = full_work(plan, candidate.work * (SINGLE if single else 1))
    why = f"The FOM, with {steps}{_IN_SINGLE * single}: about {duration(work)}."
    return replace(settings, single=single, why=why, forecast=work)
