"""A FOM by tolerance takes the scheme that is cheapest for it."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.tuning.controller import Controller
from tests.cases import custom, distance, final_states

PULSE = custom("(dx(q)^2 + dx(p)^2)/2 - (q^2 + p^2)^2/4", "a*sech(x)", 128, [-12, 12], 1, None, None, {"a": [1, 1.2]})
CHAIN = custom("p^2/2 + dx(q)^2/2 + dx(q)^3/9", {"q": "sin(pi*x/8)"}, 16, [0, 16], 100, None, lattice=True)
WATER = custom("(q*cx(p)^2 + q^2)/2", "1 + exp(-x^2)/9", 64, [-8, 8], 3, None)
STRING = custom("p^2/2 + c^2*dx(q)^2/2", "exp(-x^2)", 64, [-8, 8], 30, None, None, {"c": [1, 2]}, boundary="dirichlet")


def run(config, tolerance, *settings):
    return sprom_cli.run(config, "run", overrides=[f"solver.tolerance={tolerance}", *settings], force=True, threads=1)


def first_choice(config, *settings):
    return Controller(make_plan(config, ["solver={tolerance: 1e-3}", *settings]), 1e-3, Activity()).first()


@pytest.mark.parametrize(
    ("config", "tolerance", "scheme"),
    [
        (PULSE, 3e-2, "split"),
        (PULSE, 1e-6, "split4"),
        (CHAIN, 1e-4, "verlet4"),
        (WATER, 1e-4, "rk4"),
        (STRING, 1e-6, "split"),
    ],
)
def test_the_cheapest_scheme_meets_the_tolerance(config, tolerance, scheme):
    result = run(config, tolerance)
    assert result.attributes["solver"] == f"FOM {scheme}"
    assert (
        distance(
            result.state(),
            final_states(config, "solver.scheme=rk4", "time.steps=20000"),
        )
        < tolerance
    )


def test_a_scheme_that_is_named_is_kept():
    assert run(CHAIN, 1e-2, "solver.scheme=verlet").attributes["solver"] == "FOM verlet"


def test_records_and_snapshots_keep_their_times_at_long_steps():
    np.testing.assert_allclose(run(PULSE, 1e-2, "output.records=50").series["time"], np.linspace(0, 1, 51))
    np.testing.assert_allclose(run(PULSE, 1e-2, "output.snapshots=8").snapshot_times, np.linspace(0, 1, 8))


@pytest.mark.parametrize(
    "config", [CHAIN, WATER, PULSE | {"model": CHAIN["model"] | {"energy": "p^2/2 + dx(q)^2/2 - a*cos(q)"}}]
)
@pytest.mark.parametrize(("q", "p", "t"), [(1e-6, 1e5, 1), (3e4, 7e-3, 1e-9)])
def test_the_units_of_q_and_p_change_neither_steps_nor_states(config, q, p, t):
    """H then has the units of ``q p / t``."""
    energy, start = config["model"]["energy"], config["model"]["initial"]
    for name, unit in (("q", q), ("p", p)):
        for spelling in (f"dx({name})", f"cx({name})", name):
            energy = energy.replace(spelling, f"({spelling.upper()}/{unit})")
    start = start["q"] if isinstance(start, dict) else start
    model = {"kind": "custom", "energy": f"({energy.lower()})*{q * p / t}", "initial": {"q": f"{q}*({start})"}}
    scaled = config | {"model": model, "time": {"end": config["time"]["end"] * t}}
    # E counts q and p in the user's units, so the validation may ask for more steps than this first choice.
    own, other = (first_choice(one) for one in (config, scaled))
    assert (other.scheme, other.steps) == (own.scheme, own.steps)
    settings = f"solver.scheme={own.scheme}", f"time.steps={own.steps}"
    states, found = (final_states(one, *settings) for one in (config, scaled))
    assert distance(found.real / q + 1j * found.imag / p, states) < 1e-9


def test_a_blow_up_names_its_sample_and_time():
    config = custom("p^2/2 + dx(q)^2/2 - q^4/4", "a", 4, [0, 9], 5, None, None, {"a": [0.1, 1]})
    with pytest.raises(sprom_cli.RunError, match=r"out of reach.* t = 1\.[89].*sample 1 \(a = 1\)"):
        run(config, 1e-3)


def test_a_resonance_of_the_step_does_not_rule_out_order_2():
    """Split steps amplify noise until the fastest mode turns by less than pi in a step. Then the error drops."""
    model = {"kind": "nls", "initial": "1 + noise()/1000"}
    config = custom("", "", 256, [-20, 20], 4, None, None, {"gamma": 2}, derivatives="spectral") | {"model": model}
    assert first_choice(config, "sampling.count=8").scheme == "split"


def test_guides_are_not_tried_where_varying_steps_make_the_fom_cheap():
    energy = "(abs(dx(a))^2 + abs(dx(b))^2)/4 + abs(a)^2*abs(b)^2 + s*cos(x)*exp(-((t - 1)/0.002)^2)*abs(a)^2/0.002"
    config = custom(energy, {"a": "sech(x)", "b": "sech(x)"}, 128, [-8, 8], 2, None, None, {"s": {"min": 0, "max": 1}})
    config["model"]["fields"] = ["a", "b"]
    settings = first_choice(config, "sampling.count=8192")
    assert (settings.kind, bool(settings.substeps)) == ("fom", True)
