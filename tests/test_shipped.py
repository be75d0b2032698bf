"""The shipped configs on tiny grids, and the examples in the docs."""

import re
import shlex
from pathlib import Path

import pytest

import sprom_cli
from sprom_cli.config.model_schema import GroundState, ModelConfig
from sprom_cli.config.schema import Config, GridConfig, OutputConfig, SamplingConfig, TimeConfig
from sprom_cli.config.solver_schema import EimConfig, GuidesConfig, RankConfig, SolverConfig
from sprom_cli.planning.resolving import make_plan
from sprom_cli.report.paper import BY_CONFIG
from tests.cases import CONFIGS

DOCS = CONFIGS.parent / "docs"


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
        GroundState,
        GridConfig,
        SamplingConfig,
        TimeConfig,
        SolverConfig,
        RankConfig,
        EimConfig,
        GuidesConfig,
        OutputConfig,
    )
    assert {field.alias or key for section in sections for key, field in section.model_fields.items()} <= documented
