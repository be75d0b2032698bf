"""The symbols of kernels that the grid does not resolve, against their analytic transforms."""

import numpy as np
import pytest
from scipy import special

import sprom_cli
from sprom_cli import InputError
from sprom_cli.formulas.formula import tree_of
from sprom_cli.planning.operators import operator_notes
from sprom_cli.space.grid import Grid
from sprom_cli.space.multipliers import operator_of, wave_number_meshes
from tests.equations.cases import typed

WIDTHS = np.array([1e-4, 0.03, 0.25])


def call_of(kernel):
    return tree_of(f"convolve({kernel}, u)")


def grid_of(*shape, **more):
    return Grid(shape, ((-8, 8),) * len(shape), spectral=True, **more)


@pytest.mark.parametrize(
    ("kernel", "transform"),
    [
        ("step(x)*exp(-x/w)*sin(3*x/w)/w", lambda k, w: 3 / (9 + (1 + 1j * k * w) ** 2)),
        ("exp(-abs(x)/w)/w", lambda k, w: 2 / (1 + (k * w) ** 2)),
        ("step(w - abs(x))/w", lambda k, w: 2 * np.sinc(k * w / np.pi)),
        ("exp(-(x - 1.234)^2/w^2)/w", lambda k, w: np.sqrt(np.pi) * np.exp(-1.234j * k - (k * w) ** 2 / 4)),
        ("step(x)*exp(-x/w)/sqrt(x*w)", lambda k, w: np.sqrt(np.pi / (1 + 1j * k * w))),
        ("I*w/x", lambda k, w: 2 * w * special.sici(8 * k)[0]),
    ],
)
def test_a_narrow_or_rough_kernel_has_its_true_transform_in_every_sample(kernel, transform):
    grid, widths = grid_of(33), WIDTHS[:, None]
    found = operator_of(grid, call_of(kernel), {"w": widths}).symbol
    np.testing.assert_allclose(found, transform(*wave_number_meshes(grid), widths), atol=1e-9)


@pytest.mark.parametrize(
    ("shape", "kernel", "transform"),
    [
        ((15, 9), "exp(-((x - 1)^2 + y^2)*1e4)*1e4", lambda kx, k2: np.pi * np.exp(-1j * kx - k2 / 4e4)),
        ((15, 9), "exp(-9*sqrt(x^2 + y^2))/sqrt(x^2 + y^2)", lambda _, k2: 2 * np.pi / np.sqrt(81 + k2)),
        ((7, 9, 5), "exp(-9*sqrt(x^2 + y^2 + z^2))/sqrt(x^2 + y^2 + z^2)", lambda _, k2: 4 * np.pi / (81 + k2)),
    ],
)
def test_kernels_in_the_plane_and_in_space(shape, kernel, transform):
    numbers = wave_number_meshes(grid := grid_of(*shape))
    exact = transform(numbers[0], sum(own**2 for own in numbers))
    np.testing.assert_allclose(operator_of(grid, call_of(kernel), {}).symbol, exact, rtol=1e-8)


@pytest.mark.parametrize("more", [{"isolated": True}, {"boundary": "dirichlet"}, {"boundary": "neumann"}])
def test_a_kernel_with_a_jump_sees_nothing_beyond_the_domain_and_is_as_exact_as_the_field(more):
    x = (grid := grid_of(64, **more)).axes["x"]
    found = operator_of(grid, call_of("step(x)"), {})(np.exp(-(x**2)))
    np.testing.assert_allclose(found, np.sqrt(np.pi) * special.erfc(-x) / 2, atol=1e-12)


def test_the_end_of_a_smooth_kernel_does_not_ring_on_a_field_that_reaches_the_walls():
    x = (grid := grid_of(32, boundary="neumann")).axes["x"]
    np.testing.assert_allclose(operator_of(grid, call_of("x"), {})(np.ones(32)), 16 * x, atol=1e-10)


def abel_transform(k, power):
    """That of ``exp(-5*abs(x))/abs(x)^power``."""
    return 2 * special.gamma(1 - power) * ((5 + 1j * k) ** (power - 1)).real


def test_a_singularity_that_is_barely_integrable_is_exact_in_every_sample():
    grid, powers = grid_of(33), np.array([[0], [0.5], [0.97], [0.999]])
    found = operator_of(grid, call_of("exp(-5*abs(x))/abs(x)^a"), {"a": powers}).symbol
    np.testing.assert_allclose(found, abel_transform(*wave_number_meshes(grid), powers), rtol=1e-10)


def test_a_strong_singularity_in_the_plane():
    kx, ky = wave_number_meshes(grid := grid_of(15, 9))
    exact = np.pi * special.gamma(0.05) * special.hyp1f1(0.05, 1, -(kx**2 + ky**2) / 4)
    found = operator_of(grid, call_of("exp(-x^2 - y^2)/(x^2 + y^2)^0.95"), {}).symbol
    np.testing.assert_allclose(found, exact, rtol=1e-10)


@pytest.mark.parametrize(
    ("kernel", "transform"),
    [
        ("exp(-5*abs(x))*(abs(x)^-0.97 + abs(x)^-0.93)", lambda k: abel_transform(k, 0.97) + abel_transform(k, 0.93)),
        ("exp(-5*abs(x - 1))*abs(x - 1)^-0.7", lambda k: abel_transform(k, 0.7) * np.exp(-1j * k)),
    ],
)
def test_the_error_that_a_singularity_leaves_is_not_underrated(kernel, transform):
    exact = transform(*wave_number_meshes(grid := grid_of(33)))
    operator = operator_of(grid, call_of(kernel), {})
    assert np.abs(operator.symbol - exact).max() / np.abs(exact).max() < operator.kernel_error < 1e-3


RINGING = "step(x)*exp(-5*x)*sin(w*x)*w"


def test_a_kernel_that_rings_for_thousands_of_periods():
    [k], rates = wave_number_meshes(grid := grid_of(9)), np.geomspace(10, 1e4, 9)[:, None]
    found = operator_of(grid, call_of(RINGING), {"w": rates}).symbol
    np.testing.assert_allclose(found, rates**2 / ((5 + 1j * k) ** 2 + rates**2), atol=1e-7)


def test_any_sample_that_rings_too_long_is_refused_by_its_value():
    with pytest.raises(InputError, match=r"w = 1e\+07 .*oscillates too often.*fourier"):
        _ = operator_of(grid_of(9), call_of(RINGING), {"w": np.array([[10], [1e7], [20]])}).symbol


def test_a_transform_that_vanishes_on_the_grid_is_not_refused():
    assert np.abs(operator_of(grid_of(9), call_of("exp(-x^2)*cos(100*x)"), {}).symbol).max() < 1e-13


@pytest.mark.parametrize(("powers", "notes"), [([0.1, 0.3, 0.2], 0), ([0.1, 0.7, 0.2], 1)])
def test_the_note_covers_the_extreme_samples(powers, notes):
    config = typed("u_t = convolve(abs(x - 1)^-a, u)", "1", 16, (-8, 8), 0.01, 2, parameters={"a": powers})
    result = sprom_cli.run(config, "run", overrides=["reference=none"], threads=1)
    assert sum("can be integrated only" in note for note in result.notes) == notes


def test_a_curved_edge_gets_a_note_that_covers_its_error():
    grid, call = grid_of(9, 9, 9), call_of("step(0.1 - sqrt(x^2 + y^2 + z^2))")
    operator = operator_of(grid, call, {})
    assert abs(operator.symbol[0, 0, 0] / (4e-3 * np.pi / 3) - 1) < 3 * operator.kernel_error < 2e-3
    assert ["can be integrated only" in note for note in operator_notes(call, grid, {})] == [True]


@pytest.mark.parametrize(
    ("shape", "kernel", "words"),
    [
        ((16,), "1/abs(x - 1.1)", "no integral"),
        ((8, 8), "1/(x^2 + y^2)", "no integral"),
        ((16,), "abs(x)^-1.2", "no integral"),
        ((16,), "abs(x - 1.1)^-0.9", "converges too slowly"),
        ((16,), "sqrt(x)", "not finite"),
        ((8, 8, 8), "exp(-1e4*((x - 1)^2 + y^2 + z^2))", "too narrow"),
    ],
)
def test_what_cannot_be_integrated_is_refused(shape, kernel, words):
    with pytest.raises(InputError, match=words):
        _ = operator_of(grid_of(*shape), call_of(kernel), {}).symbol


@pytest.mark.parametrize(("kernel", "at_zero"), [("exp(-abs(x))", 1), ("1/sqrt(abs(x))", 2 * np.sqrt(2))])
def test_on_a_lattice_a_convolution_is_the_sum_over_the_sites(kernel, at_zero):
    grid = Grid((8,), ((0, 8),), "neumann", lattice=True)
    found = operator_of(grid, call_of(kernel), {})(np.eye(8)[0])
    np.testing.assert_allclose(found[:2], [at_zero, np.exp(-1) if at_zero == 1 else 1])
