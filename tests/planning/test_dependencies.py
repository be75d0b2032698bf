"""What changes a run's identity, and what changes its reference."""

import pytest

from sprom_cli.planning.resolving import make_plan
from tests.cases import pulse


def digests(*settings):
    plan = make_plan(pulse(), settings)
    return plan.identity, plan.dependencies.reference_key(plan.scheme.name, plan.measured, plan.record_steps)


@pytest.mark.parametrize(
    ("setting", "run_changes", "reference_changes"),
    [
        ("name=other", False, False),
        ("output.checkpoint_seconds=1", False, False),
        ("parameters.gamma={min: 0.5, max: 1.5, count: 2}", False, False),
        ("time.dt=0.005", False, False),
        ("solver.rank.initial=6", True, False),
        ("solver.rank.repivot=false", True, False),
        ("solver.kind=rom", True, False),
        ("output.snapshots=2", True, False),
        ("solver.scheme=split", True, True),
        ("model.initial=a*sech(b*x)", True, True),
        ("grid.boundary=dirichlet", True, True),
        ("parameters.gamma=[0.5, 1.6]", True, True),
        ("time.end=0.5", True, True),
        ("output.records=4", True, True),
        ("reference={sample: 3}", True, True),
    ],
)
def test_a_digest_changes_exactly_when_its_numbers_would(setting, run_changes, reference_changes):
    changes = [before != after for before, after in zip(digests(), digests(setting), strict=True)]
    assert changes == [run_changes, reference_changes]
