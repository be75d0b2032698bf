"""One plan, in this process."""

from pathlib import Path

from sprom_cli.experiment.attempts import meet_tolerance
from sprom_cli.experiment.checks import Prepared
from sprom_cli.experiment.folder import fill_folder
from sprom_cli.experiment.options import Options
from sprom_cli.experiment.run import Run
from sprom_cli.kernels.threads import use_threads
from sprom_cli.planning.plan import Plan
from sprom_cli.stepping.clocks import COMPILING
from sprom_cli.store.result import Result


def execute(plan: Plan, folder: Path, options: Options) -> Result:
    """Bring `folder` to this plan's result. An interrupted run returns too; a failed one raises."""
    tolerance = plan.config.solver.tolerance

    def finish(prepared: Prepared) -> None:
        run = Run(plan, folder, options, threads)
        run.journal.clocks[COMPILING] += prepared.seconds + options.import_time
        for text in prepared.notes:
            run.note(text)
        run.finish(lambda: run.integrate(plan) if tolerance is None else meet_tolerance(run, tolerance))

    with use_threads(options.threads) as threads:
        return fill_folder(plan, folder, options, finish)
