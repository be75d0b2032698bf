"""The few points that stand for the domain in an observable."""

import numpy as np
import pytest

from sprom_cli.planning.resolving import make_plan
from tests.cases import complex_normal, family


def read_and_exact(formula, rank):
    """The point rule; and for samples that it has not seen, its values and the true ones."""
    plan = make_plan(family(1500, 2048, output={"observables": {"f": formula}}))
    generator, reduced_observables, x = np.random.default_rng(0), plan.reduced_observables, plan.model.axes["x"]
    basis = np.exp(-(x**2) / 8 + 1j * np.outer(np.arange(rank), x))
    coefficients = complex_normal(generator, plan.count, rank)
    reduced_integrands = reduced_observables.fit(basis, 0.0, lambda: (coefficients[:1024], plan.values[:1024]), 1e-4)
    unseen = coefficients[1024:], plan.values[1024:]
    return (
        reduced_integrands[0],
        reduced_observables.read(reduced_integrands, *unseen, 0.0),
        reduced_observables.observables.of_states(unseen[0] @ basis, unseen[1], 0.0),
    )


@pytest.mark.parametrize("formula", ["abs(u)^4*exp(-b*x^2)", "im(integral(u^3*exp(I*a*x))) + integral(abs(u)^4)"])
def test_a_smooth_sum_needs_few_points(formula):
    reduced, found, exact = read_and_exact(formula, 3)
    assert len(reduced.points) <= 256
    np.testing.assert_allclose(found, exact, atol=1e-4 * exact.mean())


def test_a_sum_that_no_few_points_give_takes_all():
    reduced, found, exact = read_and_exact("abs(u)^4", 300)
    assert len(reduced.points) == 2048
    np.testing.assert_allclose(found, exact)
