"""Every figure that some runs can give."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from sprom_cli.report.canvas import save
from sprom_cli.report.field_figures import epsilon_rank_figure, fields_figure, quantities_figure, statistics_figure
from sprom_cli.report.series_figures import FIGURES, error_against_runtime, series_figure
from sprom_cli.store.folder import folder_name
from sprom_cli.store.result import Result


def by_name(results: Sequence[Result]) -> dict[str, Result]:
    """Runs that share a name are told apart by their folders."""
    names = [result.name for result in results]
    return {result.name if names.count(result.name) == 1 else str(result.path.parent): result for result in results}


def draw_all(results: Sequence[Result], folder: Path, sample: int = 0, suffix: str = "png") -> Iterator[Path]:
    runs = by_name(results)
    for kind in FIGURES:
        if figure := series_figure(runs, kind):
            yield save(figure, folder / f"{kind}.{suffix}")
    if len(runs) > 1 and (figure := error_against_runtime(runs)):
        yield save(figure, folder / f"error_against_runtime.{suffix}")
    for name, result in runs.items():
        prefix = f"{folder_name(name)}-" if len(runs) > 1 else ""
        if len(result.snapshot_times):
            for field, ending in enumerate([f"-{folder_name(field)}" for field in result.fields] or [""]):
                yield save(fields_figure(result, sample, field), folder / f"{prefix}fields{ending}.{suffix}")
                yield save(statistics_figure(result, field), folder / f"{prefix}statistics{ending}.{suffix}")
            yield save(epsilon_rank_figure(result), folder / f"{prefix}epsilon_rank.{suffix}")
            yield save(quantities_figure(result), folder / f"{prefix}quantities.{suffix}")
