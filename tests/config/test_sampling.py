"""Samples drawn from ranges and lists."""

import numpy as np
import pytest
from scipy.stats import qmc

from sprom_cli.config import sobol
from sprom_cli.planning.resolving import make_plan
from tests.cases import family


@pytest.mark.parametrize("method", ["sobol", "lhs", "random"])
def test_sampling_is_seeded_and_fills_the_ranges(method):
    def drawn(seed):
        return make_plan(
            family(64), [f"sampling.method={method}", f"sampling.seed={seed}", "parameters.gamma=[1, 2]"]
        ).parameters

    np.testing.assert_array_equal(drawn(1)["a"], drawn(1)["a"])
    assert not np.array_equal(drawn(1)["a"], drawn(2)["a"])
    assert set(drawn(1)["gamma"]) == {1, 2}
    counts = np.histogram(drawn(1)["a"], 64, (0.8, 1.3))[0]
    assert counts.sum() == 64
    assert (counts == 1).all() == (method != "random")


@pytest.mark.filterwarnings("ignore:The balance")
@pytest.mark.parametrize("count", [1, 2, 700])
def test_sobol_points_are_scipys_whether_or_not_their_cache_is_whole(count, monkeypatch, tmp_path):
    monkeypatch.setattr(sobol, "kernel_folder", lambda: tmp_path)
    expected = qmc.Sobol(3, rng=np.random.default_rng(7)).random(count)
    np.testing.assert_array_equal(sobol.sobol_points(count, 3, 7), expected)
    (path,) = tmp_path.glob("sobol-*")
    path.write_bytes(path.read_bytes()[:-4] + b"oops")
    np.testing.assert_array_equal(sobol.sobol_points(count, 3, 7), expected)
    monkeypatch.setattr(sobol, "_from_scipy", None)
    np.testing.assert_array_equal(sobol.sobol_points(count, 3, 7), expected)
