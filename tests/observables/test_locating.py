"""``at``, ``argmax``, ``argmin``, ``fwhm`` and ``spectrum`` against exact values, with every way to get them."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli import InputError
from sprom_cli.observables.reduced import PointRule
from sprom_cli.planning.resolving import make_plan
from tests.cases import CONFIGS, custom

LENGTH, HALF_WIDTH = 32, np.arccosh(np.sqrt(2))
OF_SOLITONS = {
    "place": "argmax(abs(u)^2)",
    "hollow": "argmin(1 - abs(u))",
    "width": "fwhm(abs(u)^2)",
    "fixed": "re(at(u, 15.93))",
    "moving": "at(abs(u), 12 + v*t + 1/a)",
    "top": "at(abs(u)^2, place)",
    "norm": "spectrum(u)",
    "centre": "kx*spectrum(u)/norm",
    "spread": "sqrt(integral((kx - centre)^2*spectrum(u))/norm)",
    "colour": "argmax(spectrum(u))",
    "band": "fwhm(spectrum(u))",
}


def solitons(count, points=256, **solver):
    """They cross the periodic edge."""
    initial = " + ".join(f"a*sech(a*(x - {start}))*exp(I*v*(x - {start}))" for start in (12, 12 - LENGTH))
    return {
        "model": {"kind": "custom", "equation": "I*u_t = -u_xx/2 - abs(u)^2*u", "initial": initial},
        "grid": {"points": points, "domain": [-16, 16], "derivatives": "spectral"},
        "parameters": {"a": {"min": 1, "max": 1.3}, "v": {"min": 1.2, "max": 1.8}},
        "sampling": {"count": count},
        "time": {"end": 4},
        "solver": {"tolerance": 1e-5} | solver,
        "output": {"records": 8, "observables": OF_SOLITONS},
    }


def assert_those_of_solitons(answers):
    (a, v), t = (answers.parameters[name][:, None] for name in "av"), answers.times
    place, offset = (12 + v * t + 16) % LENGTH - 16, 15.93 - 12
    exact = {
        "place": place,
        "hollow": place,
        "width": 2 * HALF_WIDTH / a,
        "fixed": a / np.cosh(a * (offset - v * t)) * np.cos(v * offset + (a**2 - v**2) * t / 2),
        "moving": a / np.cosh(1),
        "top": a**2,
        "norm": 2 * a,
        "centre": v,
        "spread": a / np.sqrt(3),
        "colour": v,
        "band": 4 * HALF_WIDTH * a / np.pi,
    }
    for name, values in exact.items():
        found = answers.observables[name]
        np.testing.assert_allclose(found, np.broadcast_to(values, found.shape), atol=1e-4, err_msg=name)


@pytest.mark.parametrize("kind", ["fom", "hrom"])
def test_solitons_across_the_periodic_edge_in_a_run_and_in_its_predictions(kind):
    result = sprom_cli.run(solitons(300, kind=kind), "run")
    assert result.attributes["solver"].startswith({"fom": "FOM", "hrom": "hROM guided"}[kind])
    assert_those_of_solitons(result)
    assert_those_of_solitons(result.predict({"a": [1.05, 1.2], "v": [1.7, 1.33]}))
    assert 0 < result.overviews["place"]["error"] < 1e-4
    assert result.verify([3])["observables"]["place"]["error"] < 1e-4


def test_a_reduced_run_needs_no_more_points_on_a_finer_grid():
    counts = []
    for points in (512, 4096):
        config = solitons(300, points, kind="hrom", tolerance=1e-3)
        config["output"] = {
            "records": 2,
            "observables": {name: OF_SOLITONS[name] for name in ("place", "width", "top")},
        }
        track = sprom_cli.run(config, f"run {points}")._predictor._track_solver._track
        counts.append(max(len(own.points) for own in track.operations if isinstance(own, PointRule)))
    assert counts[1] <= 2 * counts[0] and counts[1] < 128


def of_start(initial, observables, points, domain, parameters=None, **grid):
    config = custom("abs(u)^2", initial, points, domain, parameters=parameters, **grid)
    plan = make_plan(config | {"output": {"observables": observables}})
    found = plan.reduced_observables.observables.of_states(plan.model.initial(plan.values), plan.values, 0.0)
    return dict(zip(observables, found.T, strict=True))


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "neumann"])
@pytest.mark.parametrize("unit", [1, 1e-40, 1e30])
def test_an_oblique_peak_in_the_plane_in_any_units(boundary, unit):
    observables = {
        "px": "argmax(q)",
        "py": "argmax(q, y)",
        "wx": "fwhm(q, x)",
        "wy": "fwhm(q, y)",
        "top": "at(q, px, py)",
    }
    initial = "L*exp(-(x/L - 0.37)^2 - 0.8*(x/L - 0.37)*(y/L + 1.21) - (y/L + 1.21)^2/2)"
    found = of_start(initial, observables, [64, 48], [[-8 * unit, 8 * unit]] * 2, {"L": unit}, boundary=boundary)
    exact = [0.37, -1.21, 2 * np.sqrt(np.log(2)), 2 * np.sqrt(2 * np.log(2)), 1]
    np.testing.assert_allclose(np.ravel([*found.values()]) / unit, exact, atol=3e-4)


def test_a_peak_in_three_dimensions():
    observables = {"pz": "argmax(q, z)", "wy": "fwhm(q, y)", "value": "at(q, 0.1, 0.2, 0.3)"}
    found = of_start("exp(-(x^2 + y^2/2 + (z - 0.7)^2)/2)", observables, [24] * 3, [[-5, 5]] * 3)
    np.testing.assert_allclose(np.ravel([*found.values()]), [0.7, 4 * np.sqrt(np.log(2)), np.exp(-0.095)], atol=3e-4)


def test_at_walls_and_for_a_difference_that_sits_between_the_points():
    observables = {
        "wall": "at(q, 0)",
        "peak": "argmax(q)",
        "slope": "at(dx(q), 1)",
        "beyond": "at(q, 3 + s)",
        "w": "fwhm(q)",
    }
    found = of_start("cos(x)", observables, 32, [0, np.pi], {"s": [0, 1]}, boundary="neumann")
    np.testing.assert_allclose([found["wall"], found["peak"]], [[1, 1], [0, 0]], atol=1e-6)
    np.testing.assert_allclose(found["slope"], -np.sin(1), rtol=5e-4)
    np.testing.assert_allclose([found["beyond"], found["w"]], [[np.cos(3), np.nan], [np.nan] * 2], atol=1e-8)


def test_a_level_field_has_no_peak_and_a_shallow_one_no_width():
    found = of_start("3 + s*cos(x - 1)", {"place": "argmax(q)", "w": "fwhm(q)"}, 32, [0, 2 * np.pi], {"s": [0, 0.5, 3]})
    np.testing.assert_allclose([*found.values()], [[np.nan, 1, 1], [np.nan, np.nan, np.pi]], atol=1e-7)


def test_the_spectrum_of_a_real_part_is_that_of_the_part_alone():
    observables = {
        "a": "kx^2*spectrum(q)",
        "b": "spectrum(im(u))",
        "c": "kx*spectrum(conj(u))",
        "d": "at(spectrum(u), 1.3)",
    }
    found = of_start("exp(-x^2/2 + I*x)", observables, 256, [-30, 30])
    exact = np.sqrt(np.pi) * np.array([(3 + np.exp(-1)) / 4, (1 - np.exp(-1)) / 2, -1, np.exp(-0.09) / np.sqrt(np.pi)])
    np.testing.assert_allclose(np.ravel([*found.values()]), exact, rtol=1e-7)


def test_a_python_model_is_read_on_its_own_mesh():
    overrides = [
        "time.end=0.01",
        "solver={kind: fom}",
        "output.observables={f: 'at(x^3, 0.4321)', g: 'argmax(-(x - 0.3)^2)'}",
    ]
    found = sprom_cli.run(CONFIGS / "graded_string.yaml", "run", overrides=overrides).observables
    np.testing.assert_allclose([found["f"][0, 0], found["g"][0, 0]], [0.4321**3, 0.3])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("at(q, 0, 1)", "at takes a formula and then 1 coordinate: x"),
        ("at(q)", "at takes 2 or 3 or 4 arguments, not 1"),
        ("at(q, x)", "must be one number for each sample"),
        ("at(q, 9)", "outside the domain. Keep it from -4 to 4"),
        ("at(q, I)", "must be real"),
        ("at(u, 0)", "is complex"),
        ("argmax(u)", "argmax needs a real formula"),
        ("argmax(q, y)", "unknown name 'y'"),
        ("fwhm(q, 1)", "at most one axis: x"),
        ("argmax(integral(q))", "put it in output.outcomes"),
        ("x*spectrum(u)", "so x cannot stand beside it"),
        ("spectrum(dx(u))", "spectrum takes a field"),
        ("kx*abs(u)^2", "kx is a wave number"),
        ("fourier(integral(q), q)", "cannot contain"),
    ],
)
def test_mistakes_are_refused(formula, message):
    with pytest.raises(InputError, match=f"output.observables.f: .*{message}"):
        of_start("exp(-x^2)", {"f": formula}, 16, [-4, 4], boundary="dirichlet")


FRINGES = "(exp(-(x - c - d)^2/2) + exp(-(x - c + d)^2/2))*exp(0.2*I*x)"
OF_FRINGES = {
    "colour": "argmax(spectrum(u))",
    "top": "max(spectrum(u))",
    "value": "at(spectrum(u), 0.3)",
    "band": "fwhm(spectrum(u))",
    "weighted": "max((kx - 0.2)^2*spectrum(u))",
    "mirrored": "at(spectrum(conj(u)), -0.3)",
}


def of_fringes(distances):
    """`OF_FRINGES`, from the exact spectrum at closely spaced wave numbers."""
    k = np.linspace(0, 2, 200_001)
    spectra = 4 * np.exp(-(k**2)) * np.cos(k * distances[:, None]) ** 2
    bands, values = [2 * np.interp(-2, -own, k) for own in np.minimum.accumulate(spectra, 1)], spectra[:, 10_000]
    return np.broadcast_arrays(0.2, 4, values, bands, (k**2 * spectra).max(axis=1), values)


@pytest.mark.parametrize(("centre", "points"), [(0, 128), (100.3, 127)])
def test_the_fringes_of_two_pulses_are_right_between_the_modes(centre, points):
    distances = np.array([0, 3, 8, 11])
    found = of_start(FRINGES, OF_FRINGES, points, [centre - 16, centre + 16], {"d": distances.tolist(), "c": centre})
    np.testing.assert_allclose([*found.values()], of_fringes(distances), atol=1e-5)


def test_fringes_in_the_plane():
    observables = {"ky0": "argmax(spectrum(u), ky)", "band": "fwhm(spectrum(u))", "value": "at(spectrum(u), 0.3, 1)"}
    found = of_start(f"{FRINGES}*exp(-y^2/2 + 0.7*I*y)", observables, [96, 48], [[-16, 16], [-8, 8]], {"d": 8, "c": 0})
    _, _, value, band, _, _ = of_fringes(np.array([8]))
    np.testing.assert_allclose(np.ravel([*found.values()]), [0.7, band[0], value[0] * np.exp(-0.09)], atol=1e-5)


def test_fringes_in_a_reduced_run_and_in_its_predictions():
    config = solitons(60, 128, kind="hrom", scheme="guided") | {"time": {"end": 0.1}}
    config["model"] |= {"equation": "I*u_t = -u_xx/2 - g*abs(u)^2*u", "initial": FRINGES}
    config["parameters"] = {"d": {"min": 7, "max": 8}, "c": 0, "g": 0}
    config["output"] = {"records": 2, "observables": OF_FRINGES}
    result = sprom_cli.run(config, "run")
    assert result.attributes["solver"].startswith("hROM guided") and not any("modes" in own for own in result.notes)
    for answers in (result, result.predict({"d": [7.31]})):
        found = [own[:, -1] for own in answers.observables.values()]
        np.testing.assert_allclose(found, of_fringes(answers.parameters["d"]), atol=1e-4)


def test_a_field_that_fills_its_domain_keeps_its_lines_and_gets_a_note():
    config = solitons(1, 64) | {"time": {"end": 0.01}}
    config["model"]["initial"] = "1 + 1e-3*a*v*exp(I*pi*x/2)"
    config["output"]["observables"] = {"side": "argmax(step(kx - 0.1)*spectrum(u))", "line": "at(spectrum(u), pi/2)"}
    result = sprom_cli.run(config, "run")
    assert result.observables["side"][0, 0] == pytest.approx(np.pi / 2)
    assert [note.split()[2] for note in result.notes if "only at the grid's modes" in note] == ["side"]
