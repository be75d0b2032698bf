"""Configs as people write them."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sprom_cli
from sprom_cli import InputError
from sprom_cli.config.text import to_number
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runner.checks import prepare
from tests.cases import CONFIGS, pulse

CLEAN = """\
# A pulse, caf\u00e9 style
model:
  kind: nls
  initial: a * sech(x)^2 * exp(-I*x/2)
grid:
  points: [32]
  domain:
    - [-2*pi, 2*pi]
parameters:
  a: {min: 0.5, max: 1.5, count: 3}
  gamma: -1
time: {end: 1, steps: 1000}
solver:
  kind: hrom
  rank: {initial: 4, adapt: residual}
  eim:
    tolerance: 1e-4
"""


def plan_of(text, *overrides, encoding="utf-8"):
    Path("case.yaml").write_bytes(text.encode(encoding))
    return make_plan("case.yaml", overrides)


def meaning(plan):
    data = plan.config.as_data()
    return data | {"model": None}, plan.model.initial(plan.values).tolist()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    assert meaning(plan_of(CLEAN.replace("\n", newline), encoding=encoding)) == meaning(plan_of(CLEAN))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("  ", "\t"),
        ("  gamma", "\tgamma"),
        ("# A pulse", "```yaml\n# A pulse"),
        (": ", ":\t"),
        (" ", "\u00a0"),
        ("-", "\u2212"),
        ("-", "\u2013"),
        ("2*pi", "2\u03c0"),
        (" * ", " \u00d7 "),
        ("^2", "\u00b2"),
        ("kind: hrom", "Kind: hROM"),
        ("kind: nls", "kind: \u201cNLS\u201d"),
        ("residual", "RA"),
        ("1e-4", "'1.0E-04'"),
        ("1e-4", "1d-4"),
        ("1e-4", "1\u00d710\u207b\u2074"),
        ("1000", "1_000"),
        ("1000", "1 000"),
        ("1000", "1e3"),
        ("1000", "01000"),
        ("steps: 1000", "dt: .001"),
        ("model:", "---\nmodel:"),
        ("a: {min: 0.5, max: 1.5, count: 3}", "a: {<<: &base {min: 0.5, max: 9}, max: 1.5, count: 3}"),
    ],
)
def test_spellings_that_mean_the_same(old, new):
    assert meaning(plan_of(CLEAN.replace(old, new))) == meaning(plan_of(CLEAN))


def test_bytes_that_are_not_utf_8_are_reported_and_spoil_nothing_else():
    Path("case.yaml").write_bytes(f"name: \u00fcber\n{CLEAN}".encode() + b"# \xe9\n")
    plan = make_plan("case.yaml")
    assert plan.config.name == "\u00fcber"
    assert "Windows-1252" in plan.origin.notes[0]


@pytest.mark.parametrize("name", ["no", "1.10", "2026-01-02", "12:30", "0x10"])
def test_yaml_1_1_surprises_stay_text(name):
    assert plan_of(f"name: {name}\n{CLEAN}").config.name == name


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  gamma: -1", "  gamma: -1\n  gamma: 2", "line 12: duplicate key 'gamma', first set on line 11"),
        ("tolerance:", "tolerence:", "line 17: solver.eim.tolerence: unknown key. Did you mean 'tolerance'"),
        ("kind: hrom", "kind: hrmo", "solver.kind: .*Did you mean 'hrom'"),
        ("initial: 4", "initial: 5", "solver.rank.initial: .*even"),
        ("initial: 4", "initial: 8", "solver.rank.initial: .*impossible.*6 or less"),
        ("initial: 4", "initial: 4, tolerance: 0.1", "solver.rank.tolerance: cannot be set together with initial"),
        ("kind: hrom", "kind: hrom\n  basis_samples: 1", "solver.basis_samples: must be at least n = 2"),
        ("kind: hrom", "kind: hrom\n  tolerance: 1e-3", "solver.rank: cannot be set together with tolerance"),
        ("1e-4", "0,0001", "line 17: solver.eim.tolerance: .*comma"),
        ("1e-4", "-1", "solver.eim.tolerance: must be greater than 0"),
        ("1e-4", "[{value: 0.1}, {value: 0.2}]", "solver.eim.tolerance: .*until"),
        ("1000", "1.000", "time.steps: .*thousands"),
        ("1000", "1:30", "time.steps: '1:30' is not a number"),
        ("gamma: -1", "gamma: .nan", "parameters.gamma: must be a finite"),
        ("gamma: -1", "gamma: yes", "parameters.gamma: 'yes' is not a number"),
        ("gamma: -1", "gamma: [0,5, 1,5]", "'0,5' may be one number or two"),
        ("gamma: -1", "gama: -1", "parameters: the model needs the parameter 'gamma'"),
        ("gamma: -1", "gamma: -1\n  x: 2", "parameters.x: is reserved"),
        (", count: 3", "", "parameters.a.count: is required"),
        (", steps: 1000", "", "time.steps: is required"),
        ("[32]", "[32, 32]", "grid.domain: has 1 axes"),
        ("[32]", "[32", "not valid YAML"),
        ("a * sech", "aa * sech", "line 4: model.initial: unknown name 'aa'. Did you mean 'a'"),
        ("kind: nls", "kind: !!python/object/apply:os.getcwd []", "tag .* is not supported"),
        ("count: 3", "count: 1e15", "parameters: needs about .* of memory"),
    ],
)
def test_refusals_name_the_file_the_key_and_the_cause(old, new, message):
    with pytest.raises(InputError, match=f"^case.yaml.*{message}"):
        plan_of(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 5_000_000, "larger than the limit of 4 MiB"),
        ("a: " + "[" * 5000, "nested more than 20"),
        ("a: &a [*a]", "alias contains itself"),
        (
            "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(9)),
            "expands to more than",
        ),
        ("", "holds no 'key: value'"),
        ("a: 1\n---\nb: 2", "2 YAML documents"),
    ],
    ids=range(6),
)
def test_limits(text, message):
    with pytest.raises(InputError, match=message):
        plan_of(text)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["grid.points=[1e11]"], "needs about .* of memory.*grid.points"),
        (
            ["solver.kind=fom", "grid.points=[1e6]", "parameters.a.count=1e6", "output.epsilon_rank=true"],
            "solver: needs about .* hrom",
        ),
        (["reference=full", "grid.points=[1e5]", "parameters.a.count=1e7"], r"reference: needs about .*sample"),
        (
            [
                "solver.kind=fom",
                "grid.points=[1e5]",
                "parameters.a.count=500",
                "time.steps=1e5",
                "output={records: 1e4, snapshots: 1e4}",
            ],
            "output.snapshots: .* of disk",
        ),
    ],
)
def test_a_run_that_cannot_fit_is_refused_at_once(settings, message):
    with pytest.raises(InputError, match=message):
        prepare(plan_of(CLEAN, *settings), Path("run"))


def test_extends_merges_and_resolves_paths_beside_each_file():
    Path("bases").mkdir()
    Path("bases/table.csv").write_text("a\n1\n2\n")
    Path("bases/base.yaml").write_text(f"name: base\nsampling: {{file: table.csv}}\n{CLEAN}", encoding="utf-8")
    plan = plan_of("extends: bases/base.yaml\ntime: {dt: 0.25}\nsolver: {rank: {adapt: NRA}}")
    assert (plan.config.name, plan.steps, plan.count) == ("case", 4, 2)
    assert (plan.config.solver.rank.initial, plan.config.solver.rank.adapt) == (4, "none")


def test_an_extends_cycle_is_named():
    Path("other.yaml").write_text("extends: case.yaml")
    with pytest.raises(InputError, match=r"cycle.*case.yaml -> other.yaml -> case.yaml"):
        plan_of("extends: other.yaml")


def test_a_bad_override_is_blamed():
    with pytest.raises(InputError, match=r"^--set solver.rank.c1=abc: solver.rank.c1: 'abc' is not a number"):
        plan_of(CLEAN, "solver.rank.c1=abc")


@pytest.mark.parametrize(("end", "dt", "steps"), [(1, 0.1, 10), (0.3, 0.1, 3), (3, 2.5e-4, 12000), (0.7, 0.07, 10)])
def test_a_dt_that_divides_the_end(end, dt, steps):
    plan = plan_of(CLEAN, f"time={{end: {end}, dt: {dt}}}")
    assert (plan.steps, plan.origin.notes, plan.time_at(steps)) == (steps, [], end)


def test_a_dt_that_does_not_divide_the_end_says_what_was_done():
    assert "0.3 does not divide 1, so the run takes 4 steps of 0.25" in plan_of(CLEAN, "time.dt=0.3").origin.notes[0]


def test_the_last_parameter_varies_fastest():
    np.testing.assert_array_equal(
        plan_of(CLEAN, "parameters.gamma=[1, 2]").values, [[0.5, 1], [0.5, 2], [1, 1], [1, 2], [1.5, 1], [1.5, 2]]
    )


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_the_resolved_config_runs_again_and_any_config_becomes_a_fom(path):
    plan = make_plan(path)
    again = plan_of(plan.config.as_yaml())
    assert (again.identity, again.config) == (plan.identity, plan.config)
    assert not {"rank", "eim", "basis_samples"} & set(make_plan(path, ["solver.kind=fom"]).config.as_data()["solver"])


def test_ten_thousand_listed_values_are_stored_whole():
    values = np.random.default_rng(0).uniform(0.5, 1.5, 10_000).tolist()
    config = pulse(parameters={"a": values, "b": 1, "gamma": 1}, time={"end": 0.01, "steps": 1}, reference="none")
    result = sprom_cli.run(config, "run")
    assert result.parameters["a"].tolist() == values
    assert plan_of(result.config).config.parameters["a"] == values


SCRAPS = st.sampled_from(
    [*"[]{}:,-&*!|>'\"#%@?~\n\t =0", "null", "<<", "1e999", "\u2212", "\0", ": ", "- ", "kind", "extends: ", "9" * 400]
) | st.text(max_size=3)


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 12), SCRAPS), min_size=1, max_size=3))
def test_damaged_text_is_read_or_refused(edits):
    text = CLEAN
    for place, length, scrap in edits:
        text = text[:place] + scrap + text[place + length :]
    with contextlib.suppress(InputError):
        assert plan_of(text).count >= 1


KEYS = [
    "name",
    "model",
    "model.initial",
    "model.kind",
    "grid",
    "grid.points",
    "grid.domain",
    "parameters",
    "parameters.a",
    "sampling",
    "sampling.file",
    "time.dt",
    "solver",
    "solver.rank",
    "solver.eim.tolerance",
    "solver.eim.samples",
    "solver.tolerance",
    "reference",
    "output.probes",
    "blocks",
    "extends",
]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 40) | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["min", "max", "count", "q", "value", "sample", 1]), inner, max_size=3)
    ),
    max_leaves=5,
)


@pytest.mark.parametrize("key", KEYS)
@given(VALUES)
def test_any_value_for_any_key_is_read_or_refused(key, value):
    config = holder = pulse()
    *parents, last = key.split(".")
    for parent in parents:
        holder = holder.setdefault(parent, {})
    holder[last] = value
    with contextlib.suppress(InputError):
        assert make_plan(config).count >= 1


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_survive_their_spelling(number):
    assert to_number(repr(number)) == to_number(f"{number:.17E}".replace("-", "\u2212")) == number
