"""The guided scheme: its order, its structure, and its fused riders against the plain ones."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.arrays import as_real
from sprom_cli.families.registry import solver_for
from sprom_cli.planning.resolving import make_plan
from sprom_cli.solvers.guided.online.initial import first_coefficients
from sprom_cli.solvers.guided.online.plain_riders import PlainRiders
from sprom_cli.solvers.guided.online.riders import ride, riders_for, take
from sprom_cli.solvers.guided.track import PhaseRotation, ReducedSteps, Track
from sprom_cli.solvers.registry import SCHEMES
from tests import real_equations as real
from tests.cases import CONFIGS, custom, distance, final_states, fitted_order, integrate

KINETIC = "(dx(q)^2 + dx(p)^2)/2"
PULSE, HUMP = "(0.8 + a/2)*sech(x)*exp(I*x/2)", {"q": "(1 + a)*sech(x)"}
MODELS = {
    "turn": (f"{KINETIC} - b*(q^2 + p^2)^2/4", PULSE, "split"),
    "turn of order 4": (f"{KINETIC} - b*(q^2 + p^2)^2/4", PULSE, "split4"),
    "swept dispersion": (f"b*{KINETIC} + a*q*cx(cx(cx(p)))/20 - (q^2 + p^2)^2/4", PULSE, "split"),
    "no phase turn": (f"{KINETIC} + b*q^4/4 + cx(p)^4/9", PULSE, "split4"),
    "wave": ("p^2/2 + b*dx(q)^2/2 + 1 - cos(q)", HUMP, "verlet"),
    "wave of order 4": ("p^2/2 + p^4/9 + b*dx(q)^2/2 + a*x^2*q^2/20 + dx(q)^4/9", HUMP, "verlet4"),
    "water": ("(q*cx(p)^2 + b*q^2)/2", {"q": "1 + (1 + a)*sech(x)/9"}, "rk4"),
    "varying medium": (f"(2 + b*cos(pi*x/8))*{KINETIC}/4 + a*q*cx(p) - (q^2 + p^2)^2/4", PULSE, "rk4"),
}


def guided(name, tolerance=1e-5, count=120, steps=20, end=1.0, **grid):
    energy, start, scheme = MODELS[name]
    config = custom(
        energy, start, 32, [-8, 8], end, steps, None, {"a": {"min": 0, "max": 1}, "b": {"min": 0.8, "max": 1.2}}, **grid
    )
    solver = {"kind": "hrom", "scheme": "guided", "guides": {"scheme": scheme, "tolerance": tolerance}}
    return config | {"sampling": {"count": count}, "solver": solver, "reference": "full", "output": {"records": 5}}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "grid", [{}, {"boundary": "neumann", "derivatives": "spectral"}, {"boundary": "dirichlet"}], ids=str
)
def test_riders_follow_the_fom_at_the_same_step_as_closely_as_asked(name, grid):
    if name == "swept dispersion" and grid:  # between walls, odd derivatives have no exact flow
        name = "turn"
    for tolerance in (1e-3, 1e-5):
        config = guided(name, tolerance, steps=30, **grid)
        solver, state = integrate(config)
        assert distance(state.expanded(), final_states(config, "solver.kind=fom")) < 20 * tolerance
        assert len(state.guides) < len(solver.problem.values)


@pytest.mark.parametrize(
    ("name", "steps"), [("turn", 10), ("swept dispersion", 10), ("wave", 10), ("wave of order 4", 6), ("water", 5)]
)
def test_it_has_the_order_of_its_guides_scheme(name, steps):
    config, counts = guided(name, 1e-7, end=2), [2 * steps, 3 * steps]
    exact = final_states(config, "solver={kind: fom, scheme: rk4}", "time.steps=2000")
    errors = [distance(final_states(config, f"time.steps={count}"), exact) for count in counts]
    assert fitted_order(counts, errors) == pytest.approx(SCHEMES[MODELS[name][2]].order, abs=0.1)


@pytest.mark.parametrize("name", ["turn", "swept dispersion", "wave", "water"])
def test_every_basis_is_orthosymplectic(name):
    plan = make_plan(guided(name, 1e-7))
    solver = solver_for(plan)
    state = solver.start()
    for _ in range(plan.steps):
        a = real.real_basis(solver.advance(state, plan.dt).factors()[1])
        assert np.abs(a.T @ a - np.eye(a.shape[1])).max() < 1e-10
        assert np.abs(a.T @ real.symplectic(32) @ a - real.symplectic(a.shape[1] // 2)).max() < 1e-10


@pytest.mark.parametrize("name", ["wave of order 4", "water", "no phase turn"])
def test_a_riders_force_is_the_gradient_of_the_hyper_reduced_energy(name):
    solver, state = integrate(guided(name, 1e-3))
    model, values, basis, modes = solver.problem.model, solver.problem.values[:1], state.basis, state.coefficients[:1]
    operation = next(operation for operation in reversed(state.track.operations) if isinstance(operation, ReducedSteps))
    assert 0 < len(operation.points) < model.local.summands

    def energy(coefficients):
        states = coefficients @ basis
        local = (
            model.local.density_at(model.local.features(states)[:, :, operation.points], operation.points, values)
            @ operation.weights
        )
        return local[0] + (name != "no phase turn") * np.vdot(states, model.quadratic.gradient(states, values)).real / 2

    shifts = 1e-6 * np.eye(2 * len(basis)).view(complex)
    slopes = [(energy(modes + shift) - energy(modes - shift)) / 2e-6 for shift in shifts]
    np.testing.assert_allclose(
        as_real(PlainRiders(model, values, modes)._gradient(operation, modes.T).T)[0], slopes, atol=1e-7
    )


def test_a_phase_rotation_keeps_the_mass_far_better_than_the_state():
    solver, state = integrate(guided("turn", 3e-3, steps=40))
    first = np.linalg.norm(solver.problem.model.initial(solver.problem.values), axis=1)
    error = distance(state.expanded(), final_states(guided("turn", steps=40), "solver.kind=fom"))
    assert any(
        isinstance(operation, PhaseRotation) and len(operation.points) < 20 for operation in state.track.operations
    )
    assert np.abs(np.linalg.norm(state.coefficients, axis=1) / first - 1).mean() < error / 5


def test_a_rules_weights_stay_of_the_size_of_the_grid():
    operations = integrate(guided("turn", steps=30))[1].track.operations
    assert (
        max(np.abs(operation.weights).max() for operation in operations if isinstance(operation, PhaseRotation))
        < 10 * 32
    )


def test_waves_stay_bounded_for_sixty_periods_even_with_a_poor_basis():
    config = guided("wave", 2e-2, steps=1600, end=400)
    solver, state = integrate(config)
    model, values = solver.problem.model, solver.problem.values
    ratios = model.hamiltonian(state.expanded(), values) / model.hamiltonian(model.initial(values), values)
    assert 2 * len(state.basis) < 64
    assert ratios.max() < 1.5
    assert np.median(ratios) > 0.8


@pytest.mark.parametrize("name", MODELS)
def test_fused_riders_are_the_plain_ones_and_a_stored_track_is_the_same(name):
    solver, state = integrate(guided(name, 1e-4, steps=10))
    solver.recorded(state)
    model, values, track = solver.problem.model, solver.problem.values, Track.unpacked(state.track.packed())
    coefficients = first_coefficients(model, track.start, values, 0)[0]
    (fused,), (plain,) = (
        ride(kind(model, values, coefficients), track.operations, [0]) for kind in (riders_for, PlainRiders)
    )
    np.testing.assert_array_equal(fused, state.shown_coefficients)
    assert distance(plain, fused) < 1e-11
    assert take(riders_for(model, values[:1], coefficients[:1]), []).coefficients.shape == (1, coefficients.shape[1])


def test_a_swept_rotation_is_split_by_axis():
    energy = "(dx(q)^2 + dx(p)^2 + dy(q)^2 + dy(p)^2 + (x^2 + b*y^2)*(q^2 + p^2))/4"
    energy += " - a*q*(x*dy(p) - y*dx(p)) + (q^2 + p^2)^2"
    config = guided("turn") | custom(
        energy, "exp(-((x - 1)^2 + y^2)/2)", [20, 24], [[-6, 6]] * 2, derivatives="spectral"
    )
    config |= {key: guided("turn")[key] for key in ("solver", "parameters")}
    same_step, exact = (final_states(config, "solver.kind=fom", f"time.steps={steps}") for steps in (10, 80))
    assert distance(final_states(config), same_step) < distance(same_step, exact) / 10


@pytest.mark.parametrize("kind", ["rom", "hrom"])
def test_a_python_model_rides_too(kind):
    settings = f"solver={{kind: {kind}, scheme: guided}}", "reference=full"
    config = CONFIGS / "graded_string.yaml"
    assert distance(final_states(config, *settings), final_states(config, *settings, "solver.kind=fom")) < 2e-4


def test_guides_join_when_the_rank_outgrows_them():
    config = guided("swept dispersion", 1e-5, count=400, end=4, steps=80)
    config["solver"]["guides"]["count"] = 8
    solver, state = integrate(config)
    assert len(state.guides) > len(solver.start().guides)
    assert distance(state.expanded(), final_states(config, "solver.kind=fom")) < 1e-3
    result = sprom_cli.run(config, "run", overrides=["solver.guides.max=8"], threads=1)
    assert any("solver.guides.max" in note for note in result.notes)


@pytest.mark.parametrize(("q", "p"), [(1e-7, 1e4), (3e5, 1e-2)])
def test_the_units_of_q_and_p_change_nothing(q, p):
    config = guided("wave", 1e-4)
    own = integrate(config)[1]
    energy = f"{q * p}*((p/{p})^2/2 + b*(dx(q)/{q})^2/2 + 1 - cos(q/{q}))"
    scaled = integrate(
        config | {"model": {"kind": "custom", "energy": energy, "initial": {"q": f"{q}*(1 + a)*sech(x)"}}}
    )[1]
    assert (len(scaled.basis), len(scaled.points)) == (len(own.basis), len(own.points))
    assert distance(scaled.expanded().real / q + 1j * scaled.expanded().imag / p, own.expanded()) < 1e-6


@pytest.mark.parametrize("count", [1, 3, 20])
def test_a_few_parameters_are_all_guides(count):
    config = guided("turn", count=count)
    assert distance(sprom_cli.run(config, "run", threads=1).state(), final_states(config, "solver.kind=fom")) < 1e-3


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("solver.guides.scheme=midpoint", "guides.scheme: riders cannot follow midpoint"),
        ("solver.guides.rows=[120]", "guides.rows: counts the rows"),
        ("model.initial=0", "every initial state is zero"),
    ],
)
def test_what_cannot_be_guided_is_refused(setting, message):
    with pytest.raises(sprom_cli.InputError, match=message):
        sprom_cli.run(guided("turn"), "run", overrides=[setting], threads=1)
