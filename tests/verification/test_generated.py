"""A few of the problems of the benchmark's section `generated`, over all their samples and fields."""

import numpy as np
import pytest

from tests.generated import pool
from tests.generated.problems import Problem


@pytest.mark.parametrize("seed", [204, 213, 215, 219, 224, 232])
def test_a_generated_problem_meets_its_tolerance_as_a_fom_and_guided(seed):
    problem = Problem(seed)
    full, guided = (problem.run("case", kind) for kind in ("fom", "hrom"))
    assert guided.attributes["solver"] == "hROM guided"
    exact = problem.solution(full.parameters)
    assert problem.true_error(full, exact) < problem.tolerance
    assert problem.tolerance / 100 < problem.true_error(guided, exact) < problem.tolerance


def test_the_comparison_sees_an_error_in_a_weak_field_alone():
    problem = next(own for own in map(Problem, range(100)) if min(own.sizes) < 2e-5 and own.count < 200)
    result = problem.run("case", "fom")
    exact = problem.solution(result.parameters)
    exact[:, :, np.argmin(problem.sizes)] *= 1.1
    assert problem.true_error(result, exact) == pytest.approx(0.1 / 1.1, rel=0.1)


def test_the_benchmarks_problems_draw_every_term_of_the_pool():
    terms = {*pool.SCHROEDINGER, *pool.WAVE, *pool.COUPLINGS, *pool.LATER, pool.drift, pool.nonlinear_tension}
    drawn = {name for seed in range(4000, 4300) for name in Problem(seed).drawn}
    assert drawn >= {term.__name__ for term in terms}
