"""Every figure that some runs can give: their answers first, and then how the solvers did."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sprom_cli.analysis.prediction import Predictor
from sprom_cli.analysis.sensitivity import SobolIndices, inputs_of, is_quick, sobol
from sprom_cli.report.canvas import save
from sprom_cli.report.field_figures import (
    epsilon_rank_figure,
    fields_figure,
    quantities_figure,
    space_time_figure,
    statistics_figure,
)
from sprom_cli.report.observable_figures import indices_figure, observable_figure
from sprom_cli.report.series_figures import FIGURES, diagnostics_figure, error_against_runtime, series_figure
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.folder import folder_name
from sprom_cli.store.result import Result

_WORTH_WAITING = 20.0
"""The seconds that the Sobol indices may take, in a command that did not ask for them."""


def by_name(results: Sequence[Result]) -> dict[str, Result]:
    """Runs that share a name are told apart by their folders."""
    names = [result.name for result in results]
    return {result.name if names.count(result.name) == 1 else str(result.path.parent): result for result in results}


def _indices(result: Result, activity: Activity) -> SobolIndices | None:
    if not result.overviews or result.is_prediction:
        return None
    predictor = Predictor(result)
    if len(inputs_of(predictor)) < 2:
        return None
    if not is_quick(predictor, _WORTH_WAITING):
        activity.observer.note(
            f"The Sobol indices of {result.name} would take long, so they are left out. "
            "`sprom sensitivity --plot` draws them."
        )
        return None
    indices = sobol(predictor, activity)
    for note in indices.notes:
        activity.observer.note(note)
    return indices


def _answers(result: Result, sample: int, activity: Activity) -> Iterator[tuple[str, Figure]]:
    indices = _indices(result, activity)
    for name in result.overviews:
        yield f"observable-{folder_name(name)}", observable_figure(result, name, indices)
    if indices is not None:
        yield "sensitivity", indices_figure(result, indices)
    for field, ending in enumerate([f"-{folder_name(field)}" for field in result.fields] or [""]):
        yield f"fields{ending}", fields_figure(result, sample, field)
        yield f"statistics{ending}", statistics_figure(result, field)
    if len(result.grid) == 1 and result.status == "complete":
        yield "space_time", space_time_figure(result, sample, activity)
    yield "quantities", quantities_figure(result)


def draw_all(
    results: Sequence[Result], folder: Path, sample: int = 0, suffix: str = "png", activity: Activity | None = None
) -> Iterator[Path]:
    runs = by_name(results)
    prefixes = {name: f"{folder_name(name)}-" * (len(runs) > 1) for name in runs if len(runs[name].snapshot_times)}

    def figures() -> Iterator[tuple[str, Figure | None]]:
        for name, prefix in prefixes.items():
            yield from (
                (prefix + stem, figure) for stem, figure in _answers(runs[name], sample, activity or Activity())
            )
        yield "diagnostics", diagnostics_figure(runs)
        yield "error_against_runtime", error_against_runtime(runs) if len(runs) > 1 else None
        yield from ((kind, series_figure(runs, kind)) for kind in FIGURES)
        yield from ((f"{prefix}epsilon_rank", epsilon_rank_figure(runs[name])) for name, prefix in prefixes.items())

    return (save(figure, folder / f"{stem}.{suffix}") for stem, figure in figures() if figure is not None)
