"""Every shipped config on a tiny grid, the report made from them, and the examples in the docs."""

import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest

import sprom_cli
from sprom_cli.config.schema import Config, GridConfig, ModelConfig, OutputConfig, SamplingConfig, TimeConfig
from sprom_cli.config.solver_schema import EimConfig, RankConfig, SolverConfig
from sprom_cli.experiment.plan import make_plan
from sprom_cli.report.claims import CLAIMS, verdict
from sprom_cli.report.paper import BY_CONFIG, RUNS
from tests.cases import CONFIGS

DOCS = CONFIGS.parent / "docs"


def test_the_papers_runs_and_their_report(sprom):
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
    assert len(re.findall(r"### .*: (holds|does not hold).* comparisons\)", text)) == len(CLAIMS)
    figures = re.findall(r"\]\((figures/.*)\)", text)
    assert len(figures) > 20
    assert all((report.parent / figure).stat().st_size for figure in figures)


def test_sixteen_runs_have_a_published_error():
    assert sum(run.error is not None for run in RUNS) == 16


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
    assert verdict(CLAIMS[0].compare([results])).startswith(word)


@pytest.mark.parametrize(
    "path", [path for path in sorted(CONFIGS.glob("*.yaml")) if path.stem not in BY_CONFIG], ids=lambda path: path.stem
)
def test_the_other_configs_run(path):
    config = make_plan(path).config
    settings = ["time.end=0.02", "sampling.count=100" if config.sampling else "time.steps=4"]
    settings.append(f"grid.points={[14] * len(config.grid.points)}" if config.grid else "model.options.elements=14")
    result = sprom_cli.run(path, "run", overrides=settings, threads=1)
    assert result.status == "complete"
    assert result.final("error") < 0.05


def test_the_tutorial_leads_to_a_plot(sprom):
    page = (DOCS / "tutorial.md").read_text()
    Path("chain.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    commands = re.findall(r"^sprom (.*)$", page, re.MULTILINE)
    for command in commands:
        code, _, errors = sprom(*shlex.split(command, comments=True))
        assert code == 0, errors
    assert sprom_cli.load("runs/chain").final("error") < 1e-2
    assert Path("runs/chain/figures/fields.png").exists()


def test_every_key_is_in_the_config_reference():
    documented = set(
        re.findall(r"\w+", " ".join(re.findall(r"`[^`]*`", (DOCS / "config.md").read_text().replace("```", ""))))
    )
    sections = (
        Config,
        ModelConfig,
        GridConfig,
        SamplingConfig,
        TimeConfig,
        SolverConfig,
        RankConfig,
        EimConfig,
        OutputConfig,
    )
    assert {key for section in sections for key in section.model_fields} <= documented
