"""The Markdown report that sets sprom's results beside the paper's."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from matplotlib.figure import Figure

from sprom_cli.errors import InputError
from sprom_cli.report.canvas import save
from sprom_cli.report.claims import CLAIMS, verdict
from sprom_cli.report.field_figures import epsilon_rank_figure, fields_figure
from sprom_cli.report.paper import BY_CONFIG, FULL_END, FULL_GRID, FULL_STEPS, RUNS, PaperRun
from sprom_cli.report.series_figures import error_against_runtime, series_figure
from sprom_cli.report.tables import cell, markdown_table
from sprom_cli.store.result import Result

Results = Mapping[str, Result]

_SAMPLINGS = ("rom", "nra_all_all", "nra_pivoted_all", "nra_all_greedy", "nra")
_MAIN_KINDS = ("error", "rank", "eim_dimension")
_ADAPTIVE_KINDS = (*_MAIN_KINDS, "indicator", "drift")
# Title, file stem, the prefix of its configs, their endings, the figures.
_GROUPS = (
    ("Test 1, fixed rank", "test1_fixed", "localized", ("fom", *_SAMPLINGS), ("error", "samples", "eim_rows", "drift")),
    (
        "Test 1, adaptive from 2n = 24",
        "test1_24",
        "localized",
        ("rom", "nra", "rom_ra", "ra", "ra_theta"),
        _ADAPTIVE_KINDS,
    ),
    (
        "Test 1, adaptive from 2n = 40",
        "test1_40",
        "localized",
        ("rom_40", "nra_40", "nra_40_tight", "rom_ra_40", "ra_40", "ra_40_variable"),
        _MAIN_KINDS,
    ),
    (
        "Test 2, fixed rank",
        "test2_fixed",
        "nonlocalized",
        ("fom", *_SAMPLINGS),
        ("error", "samples", "eim_rows", "drift"),
    ),
    (
        "Test 2, adaptive",
        "test2_adaptive",
        "nonlocalized",
        ("rom", "rom_ra", "rom_ra_theta", "ra_6", "ra_8", "ra_theta_6", "ra_theta_8"),
        _ADAPTIVE_KINDS,
    ),
)
_PICTURED_SAMPLE = {"localized": 20, "nonlocalized": 0}
_UNITS = """\
"all / greedy" and the like name the samples that move the basis, then those that update the EIM.
The ratio is sprom's E(T) over the paper's. The paper's seconds are core-seconds **for each sample**, with
Newton's method; sprom's are core-seconds for **all** samples together (125 in Test 1, 100 in Test 2).
hROM-NRA with 2n = 40 appears twice, because the paper's caption gives tau_m = tau_ms = 1e-6, while its other
NRA runs of Test 1 use 1e-8 and 1e-4.
"""


def finished_runs(folder: Path) -> dict[str, Result]:
    found = {}
    for run in RUNS:
        with suppress(InputError):
            if (result := Result(folder / run.config)).status == "complete":
                found[run.config] = result
    return found


def is_full_size(result: Result) -> bool:
    return (result.shape, result.attributes["steps"], result.attributes["end"]) == (FULL_GRID, FULL_STEPS, FULL_END)


def _size(result: Result) -> str:
    return (
        "full"
        if is_full_size(result)
        else f"not full: {' x '.join(map(str, result.shape))}, {result.attributes['steps']} steps"
    )


def _row(run: PaperRun, result: Result | None) -> list[str]:
    known = [str(run.test), run.label, f"{run.error:.2e}" if run.error else "-"]
    seconds = f"{run.seconds:g}" if run.seconds else "-"
    if result is None:
        return [*known, "-", "-", "-", "-", seconds, "-", "not run"]
    summary = result.summary()
    ratio = f"{summary['error'] / run.error:.2f}" if run.error and summary["error"] and is_full_size(result) else "-"
    sizes = [cell(summary, key) for key in ("rank", "eim_dimension")]
    return [*known, cell(summary, "error"), ratio, *sizes, seconds, f"{summary['cpu_time']:.0f}", _size(result)]


def results_table(sources: Sequence[Results]) -> str:
    headings = ["test", "run", "paper E(T)", "sprom E(T)", "ratio", "2n", "m", "paper s", "sprom s", "size"]
    return markdown_table(
        headings, [_row(run, next((s[run.config] for s in sources if run.config in s), None)) for run in RUNS]
    )


def _claims(results: Results) -> Iterator[str]:
    """Coarse runs do not count: they can rank two methods the other way round."""
    full_size = {config: result for config, result in results.items() if is_full_size(result)}
    for claim in CLAIMS:
        comparisons = claim.compare(full_size)
        yield f"### {claim.title}: {verdict(comparisons)}\n\nCriterion: {claim.criterion}.\n"
        rows = [
            [c.names[0], f"{c.values[0]:.2e}", c.names[1], f"{c.values[1]:.2e}", "yes" if c.holds else "no"]
            for c in comparisons
        ]
        if rows:
            yield markdown_table(["run", "value", "against", "value", "holds"], rows)


def _figures(results: Results, folder: Path) -> Iterator[str]:
    def link(figure: Figure | None, stem: str) -> str:
        return (
            ""
            if figure is None
            else f"![{stem.replace('_', ' ')}](figures/{save(figure, folder / 'figures' / f'{stem}.png').name})\n"
        )

    def labelled(configs: Sequence[str]) -> Results:
        return {BY_CONFIG[config].label: results[config] for config in configs if config in results}

    for test, prefix in enumerate(_PICTURED_SAMPLE, 1):
        yield f"### Test {test}\n"
        if full := results.get(f"{prefix}_fom"):
            yield link(
                fields_figure(full, min(_PICTURED_SAMPLE[prefix], full.attributes["samples"] - 1)),
                f"test{test}_solution",
            )
            yield link(epsilon_rank_figure(full), f"test{test}_epsilon_rank")
        yield link(
            error_against_runtime(labelled([run.config for run in RUNS if run.test == test]), "cpu_time"),
            f"test{test}_runtime",
        )
    for title, stem, prefix, endings, kinds in _GROUPS:
        yield f"### {title}\n"
        runs = labelled([f"{prefix}_{ending}" for ending in endings])
        if kinds[:3] == _MAIN_KINDS:
            yield link(series_figure(runs, *_MAIN_KINDS), stem)
        yield from (link(series_figure(runs, kind), f"{stem}_{kind}") for kind in kinds)


def write_report(folder: Path, fallback: Path | None = None) -> Path:
    """Writes it from the finished runs in `folder`. Tables take a missing run from `fallback`, and say its size."""
    sources = [finished_runs(source) for source in (folder, fallback) if source is not None]
    if not any(sources):
        raise InputError(f"{folder}: holds no finished run of the paper's. Run `sprom reproduce` first.")
    parts = ["# The paper's experiments, run with sprom\n", "## Results\n", _UNITS, results_table(sources)]
    parts += ["## The paper's claims\n", *_claims(sources[0]), "## Figures\n", *_figures(sources[0], folder)]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "report.md").write_text("\n".join(filter(None, parts)), encoding="utf-8")
    return folder / "report.md"
