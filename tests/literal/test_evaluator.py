"""The literal evaluator against rates that are worked out by hand, and the comparison that every run makes with it."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.equations.hamiltonian import HamiltonianPart, Search
from sprom_cli.planning.equation_builder import EquationBuilder
from sprom_cli.planning.resolving import make_plan
from sprom_cli.planning.text_check import Agreement
from tests.equations.cases import by_tolerance, typed
from tests.generated.trees import RandomEquation


def literal_rate(config):
    plan = make_plan(config)
    model = plan.builder.build(plan.names)
    return plan.builder.literal().rate(model.initial(plan.values), model.at(plan.values, 0.5))[0], model.axes["x"]


@pytest.mark.parametrize(
    ("equation", "start", "boundary", "rate"),
    [
        ("u_t + u*u_x = t", "sin(2*x)", "periodic", lambda x: 0.5 - np.sin(4 * x)),
        (
            "1e-30*(2 + cos(x))*I*u_t = u_xx",
            "exp(2*I*x)",
            "periodic",
            lambda x: 4e30j * np.exp(2j * x) / (2 + np.cos(x)),
        ),
        ("u_t = dx(dx(x^3))*u", "1", "periodic", lambda x: 6 * x),
        ("u_t = u*sin(x)/x", "1", "periodic", lambda x: np.sinc(x / np.pi)),
        ("u_t = dx((2 + cos(2*x))*u_x)", "sin(x)", "dirichlet", lambda x: -(5 * np.sin(x) + 3 * np.sin(3 * x)) / 2),
        ("u_t = u*integral(u_x^2)", "sin(x)", "dirichlet", lambda x: np.pi / 2 * np.sin(x)),
        ("u_t = fourier(kx^2, u*u)", "cos(x)", "neumann", lambda x: 2 * np.cos(2 * x)),
        (
            "u_t = u*log(u^2)",
            "max(cos(x), 0)",
            "neumann",
            lambda x: 2 * np.cos(x) * np.log(np.abs(np.cos(x))) * (x < np.pi / 2),
        ),
        (
            "q_tt = q_xxt - q",
            {"q": "cos(x)", "q_t": "cos(2*x)"},
            "neumann",
            lambda x: np.cos(2 * x) * (1 - 4j) - 1j * np.cos(x),
        ),
    ],
)
def test_it_gives_the_rates_that_calculus_gives(equation, start, boundary, rate):
    found, x = literal_rate(typed(equation, start, 32, (0, "pi"), boundary=boundary))
    np.testing.assert_allclose(found, rate(x), atol=1e-7 * np.abs(rate(x)).max())


@pytest.mark.parametrize("seed", [0, 1, 3, 16, 62, 85, 227, 230, 235, 280, 327, 348])
def test_a_random_equation_agrees_with_its_text(seed):
    assert make_plan(RandomEquation(seed).config).builder.agreement in (Agreement.EXACT, Agreement.TO_GRID_ORDER)


@pytest.mark.parametrize("derivatives", ["spectral", None])
@pytest.mark.parametrize(("right", "wrong"), [("u^3", "1.01*u^3"), ("dx(u)^2", "1.01*dx(u)^2")])
def test_a_run_refuses_an_energy_that_is_one_percent_off(monkeypatch, derivatives, right, wrong):
    search = Search.hamiltonian_part

    def spoiled(self, terms):
        part = search(self, terms)
        return HamiltonianPart([summand.replace(right, wrong) for summand in part.summands], part.terms)

    config = typed("u_t + 6*u*u_x + u_xxx = 0", points=256, domain=(-100, 100), derivatives=derivatives)
    assert make_plan(config).builder.agreement is Agreement.TO_GRID_ORDER
    monkeypatch.setattr(Search, "hamiltonian_part", spoiled)
    with pytest.raises(sprom_cli.InputError, match="does not give the rates that its text gives"):
        sprom_cli.run(config, "run")


def test_a_run_alone_proves_its_rewriting():
    """It asserts nothing of the solution. `make test-breaks` spoils the rewriting, and this run must then refuse."""
    assert sprom_cli.run(typed("u_t + 6*u*u_x + u_xxx = 0", steps=200), "run").status == "complete"


def test_verify_tells_a_conservative_form_from_a_wrong_result():
    config = by_tolerance(typed("u_t + 6*u*u_x + u_xxx = 0", points=96, end=0.2, derivatives=None), 1e-5)
    result = sprom_cli.run(config, "run")
    found = result.verify()
    assert not found["contradicted"] and "operator by operator" in found["verdict"]
    assert 1e-4 < found["from_text"] < 10 * result.summary()["grid_error"]


def test_verify_sees_a_term_that_the_run_has_lost(monkeypatch):
    monkeypatch.setattr(Search, "hamiltonian_part", lambda self, terms: HamiltonianPart([], {0, 1}))
    monkeypatch.setattr(EquationBuilder, "agreement", Agreement.EXACT)
    result = sprom_cli.run(by_tolerance(typed("u_t = u_x + u_xxx - u", points=32, end=0.2), 1e-4), "run")
    assert result.verify()["contradicted"]
