"""Terms and a Poisson operator that sprom has never heard of, solved without a change to any solver."""

import numpy as np
import pytest

import sprom_cli
from sprom_cli.models.poisson import PoissonOperator
from sprom_cli.models.terms import EnergyTerm, Term, TermFlow, TermKind
from sprom_cli.planning.formula_builder import FormulaBuilder
from tests.cases import custom, distance, final_states, fitted_order

LOSS, COUPLING = 0.4, 0.3


@pytest.fixture
def extend(monkeypatch):
    """Adds terms or a Poisson operator to every model that a config builds."""
    build = FormulaBuilder._build
    return lambda *terms, **poisson: monkeypatch.setattr(
        FormulaBuilder, "_build", lambda builder, names: build(builder, names).extended(*terms, **poisson)
    )


class Loss(Term):
    kind = TermKind.NON_CONSERVATIVE

    def rate(self, poisson, states, values):
        return -LOSS * states


class LossWithFlow(Loss):
    def exact_flow(self, poisson):
        return TermFlow(lambda states, _, time: np.multiply(states, np.exp(-LOSS * time), out=states), 1.0)


class MeanField(EnergyTerm):
    """``c N mean(|u|^2)^2 / 4``, which couples every point to every other."""

    kind = TermKind.NON_LOCAL

    def energy(self, states, values):
        return COUPLING * states.shape[1] * np.mean(np.abs(states) ** 2, axis=1) ** 2 / 4

    def gradient(self, states, values):
        return COUPLING * np.mean(np.abs(states) ** 2, axis=1, keepdims=True) * states


class Gardner(PoissonOperator):
    """``d/dx`` on a periodic line of that `length`: the bracket of the KdV equation."""

    def __init__(self, length):
        self.length = length

    def apply(self, gradients, scale=1.0):
        points = gradients.shape[1]
        numbers = 2 * np.pi / self.length * np.arange(points // 2 + 1)
        return scale * np.fft.irfft(1j * numbers * np.fft.rfft(gradients.real), points) + 0j


def plane_wave(scheme=None, steps=40):
    energy, parameters = "abs(dx(u))^2/2 - abs(u)^4/4", {"a": [0.7, 1.0]}
    return custom(energy, "a*exp(I*x)", 8, [0, "2*pi"], 1.0, steps, scheme, parameters, derivatives="spectral")


def exact_plane_wave(loss, coupling):
    """Of ``i u_t = -u_xx - |u|^2 u + coupling mean(|u|^2) u - i loss u``, at t = 1."""
    a, x = np.array([[0.7], [1.0]]), np.arange(8) * np.pi / 4
    exposure = (1 - np.exp(-2 * loss)) / (2 * loss) if loss else 1.0
    return a * np.exp(-loss + 1j * (x - 1 + (1 - coupling) * a**2 * exposure))


@pytest.mark.parametrize(
    ("scheme", "order", "loss"),
    [("rk4", 4, Loss), ("midpoint", 2, Loss), ("split", 2, Loss), ("split", 2, LossWithFlow)],
)
def test_a_scheme_keeps_its_order_with_loss_and_a_non_local_term(extend, scheme, order, loss):
    extend(loss(), MeanField())
    steps, exact = [20, 40, 80], exact_plane_wave(LOSS, COUPLING)
    errors = [distance(final_states(plane_wave(scheme, count)), exact) for count in steps]
    assert fitted_order(steps, errors) == pytest.approx(order, abs=0.1)


def test_newtons_method_linearises_a_term_that_gives_only_its_rate(extend):
    extend(Loss(), MeanField())
    by_newton = final_states(plane_wave("midpoint"), "solver.nonlinear=newton")
    assert distance(by_newton, final_states(plane_wave("midpoint"))) < 1e-8


def test_a_non_local_term_counts_in_the_conserved_energy(extend):
    extend(MeanField())
    config = plane_wave("split4")
    assert distance(sprom_cli.run(config, "plane").state(), exact_plane_wave(0, COUPLING)) < 1e-6
    config["model"]["initial"] = "a*(1 + cos(x)/3)"
    assert sprom_cli.run(config, "modulated").final("hamiltonian_drift") < 1e-6


def test_a_tolerance_solves_kdv_solitons_and_scipy_agrees(extend):
    extend(poisson=Gardner(40))
    initial, speeds = {"q": "c/2*sech(sqrt(c)*x/2)^2"}, {"c": {"min": 1, "max": 1.5, "count": 60}}
    config = custom("dx(q)^2/2 - q^3", initial, 128, [-20, 20], 0.5, parameters=speeds, derivatives="spectral")
    result = sprom_cli.run(config | {"time": {"end": 0.5}, "solver": {"kind": "hrom", "tolerance": 1e-4}}, "run")
    c, x = result.parameters["c"][:, None], result.grid["x"]
    assert distance(result.state(), c / 2 / np.cosh(np.sqrt(c) * (x - c / 2) / 2) ** 2) < 1e-4
    assert result.attributes["solver"] == "FOM rk4" and not result.verify([0, 59])["contradicted"]


@pytest.mark.parametrize(
    ("solver", "terms", "poisson", "reason"),
    [
        ({"kind": "fom", "scheme": "split4"}, [Loss()], None, "it has a non-conservative term"),
        ({"kind": "fom", "scheme": "split"}, [], Gardner(1), "Poisson operator is not the canonical one"),
        ({"kind": "rom"}, [MeanField()], None, "it has a non-local term"),
        ({"scheme": "guided"}, [Loss()], None, "it has a non-conservative term"),
    ],
)
def test_a_scheme_refuses_what_it_cannot_step(extend, solver, terms, poisson, reason):
    extend(*terms, poisson=poisson)
    with pytest.raises(sprom_cli.InputError, match=reason):
        sprom_cli.run(plane_wave() | {"solver": solver}, "run")
