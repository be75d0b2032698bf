"""Every model of the registry, and what users may write as one."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sprom_cli
from sprom_cli.arrays import as_complex, as_real
from sprom_cli.models.derivative_check import ACCEPTED, derivative_errors
from sprom_cli.models.equations import EQUATIONS
from sprom_cli.planning.resolving import make_plan
from tests.cases import CONFIGS, complex_normal, distance, final_states, fitted_order, pulse

FAMILY = {"a": [0.3, 0.4, 0.5], "b": [0.6, 0.8, 1.0]}
PLANE = {"points": [8, 6], "domain": [[-4, 4], [-3, 3]]}
LINE = {"points": 24, "domain": [-6, 6]}


def case(kind, initial, grid=LINE, energy=None, **parameters):
    return pulse(model={"kind": kind, "initial": initial, "energy": energy}, grid=grid, parameters=FAMILY | parameters)


MODELS = {
    "nls": case("nls", "3*a*sech(b*x)", gamma=[1, 2]),
    "gross_pitaevskii": case(
        "gross_pitaevskii", "3*a*exp(-b*(x^2 + y^2))", PLANE | {"boundary": "dirichlet"}, gamma=-1, omega=[0.4, 0.6]
    ),
    "sine_gordon": case("sine_gordon", {"q": "4*a*sech(b*x)"}, mu=[0.5, 1]),
    "shallow_water": case("shallow_water", {"q": "1 + a*exp(-b*(x^2 + y^2))"}, PLANE),
    "custom": case(
        "custom",
        {"q": "a*exp(-b*x^2)", "p": "a*sin(x)/5"},
        LINE | {"boundary": "dirichlet"},
        "p^2/2 + E*(2 + cos(x))*dx(q)^2/4 + dx(dx(q))^2/50 + lambda*sqrt(1 + cx(q)^2) + cos(b*x)*q^2/2 + (q - "
        "x*S/9)^2 + q*p^2/9",
        **{"E": [0.8, 1], "lambda": 0.3, "S": 1},
    ),
    "python": pulse(
        model={"kind": "python", "path": f"{CONFIGS}/graded_string.py:GradedString", "options": {"elements": 20}},
        grid=None,
        parameters={"height": [0.4, 0.5, 0.6], "tension": [0.9, 1.1], "stiffening": [0.2, 0.5]},
    ),
}
every_model = pytest.mark.parametrize("config", MODELS.values(), ids=MODELS)


def test_the_whole_registry_is_covered():
    assert set(MODELS) == {*EQUATIONS, "custom", "python"}


@every_model
def test_derivatives_match_finite_differences(config):
    plan = make_plan(config)
    model, values = plan.model, plan.values[-2:]
    assert max(derivative_errors(model, values).values()) < ACCEPTED
    generator = np.random.default_rng(0)
    states, direction = (
        model.initial(values) + 0.1 * complex_normal(generator, 2, model.size),
        complex_normal(generator, 2, model.size),
    )
    ahead, behind = states + 1e-6 * direction, states - 1e-6 * direction
    slope = (model.hamiltonian(ahead, values) - model.hamiltonian(behind, values)) / 2e-6
    np.testing.assert_allclose((model.gradient(states, values).conj() * direction).real.sum(axis=1), slope, rtol=1e-6)
    change = (model.gradient(ahead, values) - model.gradient(behind, values))[0] / 2e-6
    np.testing.assert_allclose(
        model.sparse_hessian(states[0], values[0]) @ as_real(direction[0]), as_real(change), atol=1e-6
    )


@every_model
def test_fom_has_order_two_and_its_drift_falls_with_the_step(config):
    plan, steps = make_plan(config), [40, 80, 160]
    model, values = plan.model, plan.values
    start = model.initial(values)

    def rate(_, y):
        return as_real(-1j * model.gradient(as_complex(y).reshape(start.shape), values)).ravel()

    exact = as_complex(
        solve_ivp(rate, (0, 0.4), as_real(start).ravel(), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    ).reshape(start.shape)
    finals = [
        final_states(config, "solver.kind=fom", "solver.nonlinear_tolerance=1e-14", f"time.steps={n}") for n in steps
    ]
    assert fitted_order(steps, [distance(states, exact) for states in finals]) == pytest.approx(2, abs=0.1)
    drifts = [distance(model.hamiltonian(states, values), model.hamiltonian(start, values)) for states in finals]
    assert drifts[0] < 1e-3
    assert fitted_order(steps, drifts) == pytest.approx(2, abs=0.1)


@every_model
def test_rom_has_order_two(config):
    settings, steps = (
        ("solver.kind=rom", "solver.rank={initial: 2, adapt: none}", "solver.nonlinear_tolerance=1e-13"),
        [25, 50, 100, 200],
    )
    finals = [final_states(config, *settings, f"time.steps={n}") for n in steps]
    assert fitted_order(steps[:-1], list(map(distance, finals, finals[1:]))) == pytest.approx(2, abs=0.1)


@every_model
def test_hrom_follows_rom_follows_fom(config):
    rom, hrom = (
        sprom_cli.run(config, kind, overrides=[f"solver.kind={kind}", "solver.rank.initial=6"], threads=1)
        for kind in ("rom", "hrom")
    )
    assert rom.final("error") < 1e-2
    assert hrom.final("error") < 1.5 * rom.final("error")
    assert hrom.final("hamiltonian_drift") < 1e-3
    assert hrom.final("rank") > 6


@every_model
def test_a_tolerance_is_met(config):
    ranges = {
        name: {"min": min(v), "max": max(v)} if isinstance(v, list) else v for name, v in config["parameters"].items()
    }
    config = config | {"parameters": ranges, "sampling": {"count": 96}, "reference": None}
    result = sprom_cli.run(config, "run", overrides=["solver.tolerance=1e-3"], threads=1)
    assert result.attributes["solver"].startswith("hROM")
    assert distance(result.state().reshape(96, -1), final_states(config, "solver.kind=fom", "time.steps=400")) < 1e-3


def test_the_hrom_force_reads_only_the_stencils_of_its_points():
    plan = make_plan(MODELS["shallow_water"])
    basis = np.full((2, 8, 6), np.nan + 0j)
    basis[:, 2:5, 3] = basis[:, 3, 2:5] = 1
    assert np.isfinite(plan.model.local.basis_features(basis.reshape(2, -1), np.array([3 * 6 + 3]))).all()


def test_dirichlet_energy_is_the_sum_over_the_grid_with_zeros_outside():
    plan = make_plan(MODELS["custom"])
    states = plan.model.initial(plan.values[:1])
    (_, b, e, weight, s), x = plan.values[0], -6 + 0.5 * np.arange(24)
    padded, p = np.pad(states[0].real, 2), states[0].imag
    q, ahead, behind, further = padded[2:-2], padded[3:-1], padded[1:-3], padded[4:]
    density = (
        p**2 / 2 + e * (2 + np.cos(x)) * ((ahead - q) / 0.5) ** 2 / 4 + ((further - 2 * ahead + q) / 0.25) ** 2 / 50
    )
    density += (
        weight * np.sqrt(1 + (ahead - behind) ** 2) + np.cos(b * x) * q**2 / 2 + (q - x * s / 9) ** 2 + q * p**2 / 9
    )
    assert plan.model.hamiltonian(states, plan.values[:1])[0] == pytest.approx(density.sum(), rel=1e-12)
    assert not final_states(MODELS["custom"], "solver.kind=fom")[:, 0].any()


def test_sine_gordon_breather():
    model = {"kind": "sine_gordon", "initial": {"q": "4*atan(sqrt(1 - w^2)/w/cosh(sqrt(1 - w^2)*x))"}}
    points, errors = [200, 400, 800], []
    for count in points:
        config = pulse(
            model=model,
            grid={"points": count, "domain": [-25, 25]},
            parameters={"w": [0.5, 0.7], "mu": 1},
            time={"end": 2, "steps": count},
            solver={"kind": "fom"},
        )
        w, x = np.array([[0.5], [0.7]]), np.linspace(-25, 25, count, endpoint=False)
        k = np.sqrt(1 - w**2)
        errors.append(distance(final_states(config).real, 4 * np.arctan(k / w * np.cos(2 * w) / np.cosh(k * x))))
    assert errors[-1] < 2e-3
    assert fitted_order(points, errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "settings",
    [["solver.kind=fom"], ["solver.kind=fom", "solver.scheme=split"], ["solver.kind=rom"], ["solver.scheme=split"]],
)
def test_the_traps_ground_state_only_turns(settings):
    config = pulse(
        model={"kind": "gross_pitaevskii", "initial": "exp(-omega*x^2/2)"},
        grid={"points": 128, "domain": [-6, 6], "boundary": "dirichlet"},
        parameters={"omega": [0.8, 1, 1.3], "gamma": 0},
        time={"end": 0.25, "steps": 500},
    )
    omega, x = np.array([[0.8], [1], [1.3]]), np.linspace(-6, 6, 128, endpoint=False)
    assert (
        distance(final_states(config, "solver.rank.initial=6", *settings), np.exp(-omega * (x**2 / 2 + 0.25j))) < 1e-3
    )


@pytest.mark.parametrize("kind", ["fom", "rom", "hrom"])
def test_nls_as_a_custom_energy_is_the_built_in(kind):
    typed = {
        "kind": "custom",
        "energy": "0.5*dx(q)**2 + 0.5*dx(p)**2 - gamma/4*(p*p + q*q)**2",
        "initial": pulse()["model"]["initial"],
    }
    assert (
        distance(final_states(pulse(model=typed), f"solver.kind={kind}"), final_states(pulse(), f"solver.kind={kind}"))
        < 1e-11
    )


DRIFTING = case("custom", "3*a*sech(b*x)", energy="(2 + cos(x))*(dx(q)^2 + dx(p)^2)/4 + q^4/4 + a*q*p")


@pytest.mark.parametrize("config", [MODELS["gross_pitaevskii"], DRIFTING], ids=["trap", "not a phase turn"])
def test_split_fom_converges_to_the_midpoint_fom(config):
    exact, steps = final_states(config, "solver.kind=fom", "time.steps=2000"), [10, 20, 40]
    errors = [
        distance(final_states(config, "solver.kind=fom", "solver.scheme=split", f"time.steps={n}"), exact)
        for n in steps
    ]
    assert fitted_order(steps, errors) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("sine_gordon", "treats q and p differently"),
        ("shallow_water", "no linear flow"),
        ("python", "parameters multiply"),
    ],
)
def test_a_model_that_cannot_be_split_is_told_why(name, reason):
    with pytest.raises(sprom_cli.InputError, match=f"solver.scheme: .*{reason}.*midpoint"):
        sprom_cli.run(MODELS[name], "run", overrides=["solver.scheme=split"])
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[-self.left[rows] * stress,", "[self.left[rows] * stress,", "the gradient is off"),
        ("** 4 / 4", "** 4 / 0 + undefined", r"graded_string.py, line \d+: NameError"),
        ("def density", "def energy", "lacks density"),
        ("class GradedString", "class GradedStrings", "Did you mean 'GradedStrings'"),
        ("np.arange(1, elements + 1)", "np.arange(1, elements + 1) * 9", "entries must lie"),
        ("[-self.left[rows] * stress, ", "[", "gradient must return 2 arrays"),
        ("import numpy as np", "import numpy as", "SyntaxError"),
    ],
)
def test_check_finds_faults_in_a_python_model(sprom, old, new, message):
    shutil.copy(CONFIGS / "graded_string.yaml", ".")
    Path("graded_string.py").write_text((CONFIGS / "graded_string.py").read_text().replace(old, new))
    code, _, errors = sprom("check", "graded_string.yaml")
    assert code == 2
    assert re.search(message, errors)


@pytest.mark.parametrize("term", ["abs(q/(2 + p))^3", "abs((2 + q)^b - 9)", "abs(log(2 + q) - 5)*p"])
def test_abs_of_what_sympy_cannot_tell_is_real(term):
    plan = make_plan(case("custom", {"q": "a*cos(x)", "p": "b*sin(x)"}, energy=f"p^2/2 + {term}"))
    assert max(derivative_errors(plan.model, plan.values).values()) < ACCEPTED
