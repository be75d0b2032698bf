import numba
import numpy as np
import pytest

from sprom_cli.kernels.simd import elementary
from sprom_cli.runtime import compiler


def compiled(function):
    @numba.njit(**compiler._OPTIONS)
    def over(points):
        out = np.empty_like(points)
        for i in range(len(points)):
            out[i] = function(points[i])
        return out

    return over


def spread(*sizes):
    return np.outer(sizes, np.random.default_rng(0).uniform(-1, 1, 2001)).ravel()


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sine_and_cosine_are_right_to_round_off(name):
    points = np.concatenate([spread(1e-200, 1e-8, 1, 10, 1e4, 1e9), np.pi / 2 * np.arange(-20, 20)])
    function = compiled(getattr(elementary, name))
    np.testing.assert_allclose(function(points), getattr(np, name)(points), rtol=2e-15)
    assert np.isnan(function(np.array([np.nan, np.inf] * 40))).all()
    small = spread(elementary.SMALL_ANGLE)
    np.testing.assert_allclose(
        compiled(getattr(elementary, f"small_{name}"))(small), getattr(np, name)(small), rtol=1e-15
    )


def test_the_exponential_is_right_over_its_whole_range():
    points = np.concatenate([spread(1e-8, 1, 50, 760), [0, 709.7, 1e300, -1e300, np.inf, -np.inf, np.nan] * 9])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(elementary.exp)(points), np.exp(points), rtol=1e-15, atol=1e-322)


def test_the_exponential_uses_no_instruction_that_the_lowest_numba_lacks():
    function = compiled(elementary.exp)
    function(np.zeros(1))
    assert "canonicalize" not in function.inspect_llvm(function.signatures[0])
