"""Samples drawn from ranges and lists."""

import numpy as np
import pytest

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
