"""One plan, in this process."""

from pathlib import Path

from sprom_cli.errors import FailedStepError
from sprom_cli.planning.plan import Plan
from sprom_cli.runner.attempts import meet_tolerance
from sprom_cli.runner.checks import Prepared
from sprom_cli.runner.folder import fill_folder
from sprom_cli.runner.options import Options
from sprom_cli.runner.run import Run
from sprom_cli.runtime.threads import use_threads
from sprom_cli.stepping.clocks import COMPILING
from sprom_cli.store.result import Result
from sprom_cli.verification.causes import with_cause


def _with_given_steps(run: Run) -> None:
    try:
        run.integrate(run.plan)
    except FailedStepError as failure:
        raise with_cause(run.plan, failure, run.activity) from None


def execute(plan: Plan, folder: Path, options: Options) -> Result:
    """Bring `folder` to this plan's result. An interrupted run returns too; a failed one raises."""
    tolerance = plan.config.solver.tolerance

    def finish(prepared: Prepared) -> None:
        run = Run(plan, folder, options, threads)
        run.journal.clocks[COMPILING] += prepared.seconds + options.import_time
        for text in prepared.notes:
            run.note(text)
        run.finish(lambda: _with_given_steps(run) if tolerance is None else meet_tolerance(run, tolerance))

    with use_threads(options.threads) as threads:
        return fill_folder(plan, folder, options, finish)
