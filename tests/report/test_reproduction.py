"""The paper's runs on a tiny grid, and the report made from them."""

import re
from pathlib import Path
from types import SimpleNamespace

import pytest

from sprom_cli.report import reproduction
from sprom_cli.report.claims import CLAIMS, verdict
from sprom_cli.report.paper import BY_CONFIG, RUNS


def test_the_papers_runs_and_their_report(sprom, monkeypatch):
    code, output, errors = sprom(
        "reproduce",
        "--set",
        "grid.points=[12, 12]",
        "--set",
        "time={end: 0.02, steps: 4}",
        "--workers",
        1,
        "--threads",
        1,
    )
    assert code == 0, errors
    finished = re.findall(r"^(\w+): complete", errors, re.MULTILINE)
    assert sorted(finished) == sorted(BY_CONFIG)
    assert [BY_CONFIG[name].cost for name in finished] == sorted(run.cost for run in RUNS)
    report = Path(output.strip())
    text = report.read_text()
    assert "| full |" not in text
    assert text.count("not full: 12 x 12, 4 steps") >= len(RUNS)
    assert text.count("not tested: it needs runs at full size") == len(CLAIMS)
    figures = re.findall(r"\]\((figures/.*)\)", text)
    assert len(figures) > 20
    assert all((report.parent / figure).stat().st_size for figure in figures)

    monkeypatch.setattr(reproduction, "is_full_size", lambda result: result.name != "localized_ra_theta")
    monkeypatch.setattr(reproduction, "_figures", lambda *_: [])
    verdicts = re.findall(
        r"### .*: (?:holds|does not hold).* of (\d) comparisons", reproduction.write_report(report.parent).read_text()
    )
    assert verdicts == ["3", "6", "6"]


def test_all_sixteen_published_errors_have_a_run():
    assert len({run.error for run in RUNS if run.error is not None}) == 16


@pytest.mark.parametrize(
    ("errors", "word"),
    [
        ((1, 2, 1, 2), "holds (2 of 2"),
        ((1, 2, 2, 1), "holds in part"),
        ((2, 1, 2, 2), "does not hold"),
        ((1,), "not tested"),
    ],
)
def test_verdicts_follow_the_results(errors, word):
    names = [name for pair in CLAIMS[0].pairs for name in pair]
    results = {name: SimpleNamespace(series={"error": [0, error]}) for name, error in zip(names, errors, strict=False)}
    assert verdict(CLAIMS[0].compare(results)).startswith(word)
