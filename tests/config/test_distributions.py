import numpy as np
import pytest
from scipy import stats

from sprom_cli import InputError
from sprom_cli.planning.resolving import make_plan
from tests.cases import pulse

LAWS = [
    ({"distribution": "normal", "mean": -1, "std": 0.3}, stats.norm(-1, 0.3)),
    ({"distribution": "Log-normal", "median": 2e-9, "sigma": 0.5}, stats.lognorm(0.5, scale=2e-9)),
    ({"min": 1e-3, "max": 10, "scale": "log"}, stats.loguniform(1e-3, 10)),
    ({"distribution": "loguniform", "min": 1e-3, "max": 10}, stats.loguniform(1e-3, 10)),
    ({"distribution": "normal", "mean": 1, "std": 2, "min": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
]


def values(spec, **sections):
    plan = make_plan(pulse(parameters={"a": spec, "b": 1, "gamma": 1}, solver={"kind": "fom"}, **sections))
    np.testing.assert_array_equal(make_plan(plan.config.as_data()).values, plan.values)
    return plan.parameters["a"]


@pytest.mark.parametrize(("spec", "law"), LAWS)
@pytest.mark.parametrize("method", ["sobol", "lhs", "random"])
def test_samples_follow_their_distribution(spec, law, method):
    distance = stats.kstest(values(spec, sampling={"count": 2048, "method": method}), law.cdf).statistic
    assert distance < (0.04 if method == "random" else 0.001)


def test_a_count_spaces_the_values():
    np.testing.assert_allclose(values(LAWS[2][0] | {"count": 5}), [1e-3, 1e-2, 0.1, 1, 10])
    np.testing.assert_allclose(LAWS[0][1].cdf(values(LAWS[0][0] | {"count": 4})), [0.125, 0.375, 0.625, 0.875])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (
            {"distribution": "lognormal", "mean": 1, "sigma": 1},
            r"a.mean: does not apply .* median and sigma \(the standard",
        ),
        ({"mean": 0, "std": 1}, "a.mean: .*or set distribution"),
        ({"distribution": "normal", "mean": 0}, "a.std: is required"),
        ({"min": 0, "max": 1, "scale": "log"}, "a.min: must be positive"),
        ({"distribution": "weibull"}, "a.distribution: 'weibull' is not a choice"),
    ],
)
def test_a_distribution_that_is_not_clear_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        values(spec, sampling={"count": 4})
