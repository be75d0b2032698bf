"""Formulas as people write them: complex, abbreviated, in other programs' spellings, and with zeros in them."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy.special import erf

import sprom_cli
from sprom_cli.arrays import as_real
from sprom_cli.formulas.formula import Formula
from sprom_cli.planning.resolving import make_plan
from tests.cases import complex_normal, custom, distance, final_states

KINETIC = "abs(dx(u))^2/2"


def case(energy, initial="exp(-x^2)", points=32, domain=(-8, 8), **model):
    config = custom(energy, initial, points, list(domain), 0.3, 30, None, {"a": [1.5, 3]})
    config["model"] |= model
    return config


def gradient(config, states=None):
    plan = make_plan(config)
    return plan.model.gradient(plan.model.initial(plan.values) if states is None else states, plan.values)


STATES = complex_normal(np.random.default_rng(0), 2, 32)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        (f"{KINETIC} - a*abs(u)^4/4", "(dx(q)^2 + dx(p)^2)/2 - a*(q^2 + p^2)^2/4"),
        ("conj(u)*u*x + im(conj(u)*cx(u))", "(q^2 + p^2)*x + q*cx(p) - p*cx(q)"),
        ("exp(I*x)*conj(u)^2 + exp(-I*x)*u^2", "2*cos(x)*(q^2 - p^2) + 4*sin(x)*q*p"),
        ("abs(cx(u) - I*a*u)^2 + re(1/(3i + u))", "(cx(q) + a*p)^2 + (cx(p) - a*q)^2 + q/(q^2 + (3 + p)^2)"),
        ("dx(re(u))^2 + log(1 + u*conj(u))", "dx(q)^2 + log(1 + q^2 + p^2)"),
    ],
)
def test_complex_notation_is_the_real_one(typed, plain):
    assert distance(gradient(case(typed), STATES), gradient(case(plain), STATES)) < 1e-13
    assert (
        make_plan(case(typed)).model.quadratic.complex_linear == make_plan(case(plain)).model.quadratic.complex_linear
    )


def test_a_parameter_named_u_stays_one_also_in_a_table():
    Path("table.csv").write_text("u\n2\n3\n")
    for source in ({"parameters": {"u": [2, 3]}}, {"parameters": {}, "sampling": {"file": "table.csv"}}):
        np.testing.assert_allclose(gradient(case("p^2/2 + u*q^2/2", "1") | source)[:, 0], [2, 3])
    Path("table.csv").write_text("a\n2\n3\n")
    np.testing.assert_allclose(gradient(case("a*abs(u)^2/2", "1") | {"sampling": {"file": "table.csv"}})[:, 0], [2, 3])


def test_named_parts_may_come_in_any_order_and_serve_the_start_too():
    short = case(f"{KINETIC} + V*rho + rho^2", "exp(-V)", let={"V": "r2*a", "r2": "x^2 + 1", "rho": "abs(u)^2"})
    long = case(f"{KINETIC} + (x^2 + 1)*a*abs(u)^2 + abs(u)^4", "exp(-(x^2 + 1)*a)")
    assert distance(gradient(short), gradient(long)) < 1e-13
    assert make_plan(short).identity != make_plan(short, ["model.let.r2=x^2"]).identity


@pytest.mark.parametrize(
    ("let", "message"),
    [
        ({"V": "W", "W": "2*V"}, r"model.let: (V needs W needs V|W needs V needs W)"),
        ({"V": "2*b"}, "model.let.V: unknown name 'b'"),
        ({"V": "2*"}, "model.let.V: syntax error"),
        ({"V": "1", "a": "2"}, "model.let.a: is also a parameter"),
        ({"V": "1", "x": "2"}, "model.let.x: is reserved"),
        ({"V": "n0", "n12": "x"} | {f"n{i}": f"n{i + 1}*n{i + 1}" for i in range(12)}, "written out"),
    ],
)
def test_bad_named_parts_are_refused(let, message):
    with pytest.raises(sprom_cli.InputError, match=message):
        make_plan(case("V*abs(u)^2", let=let))


@pytest.mark.parametrize(
    ("energy", "equations"),
    [
        (f"{KINETIC} - a*abs(u)^4/2", ["I*u_t = -2*a*abs(u)^2*u - u_xx"]),
        ("p^2/2 + a*cx(q)^2/2 + 1 - cos(q)", ["q_t = p", "p_t = a*q_xx - sin(q)"]),
        ("(q*cx(p)^2 + 9.81*q^2)/2", ["q_t = -p_x*q_x - p_xx*q", "p_t = -p_x^2/2 - 9.81*q"]),
    ],
)
def test_check_prints_the_equations_of_motion(sprom, energy, equations):
    Path("case.yaml").write_text(yaml.safe_dump(case(energy)))
    assert [line[2:] for line in sprom("check", "case.yaml")[1].splitlines() if "_t = " in line] == equations


@pytest.mark.parametrize(
    ("energy", "note"), [("dx(q)^2 - q^3", "has no p, so q never moves"), ("p^2 + sinc(x)*q", r"sinc(pi*x)")]
)
def test_what_may_be_meant_otherwise_is_noted(energy, note):
    assert any(note in text for text in sprom_cli.run(case(energy), "run").notes)


@pytest.mark.parametrize(
    "text", ["exp(-x.^2).*exp(2i*x)./pi", "np.exp(-x**2)*numpy.exp(2j*x)/np.pi", "Exp[-x^2]*Exp[2*I*x]/(4*ArcTan[1])"]
)
def test_other_programs_spellings_are_read(text):
    assert Formula(text, ["x"])({"x": np.array(0.7)}) == pytest.approx(np.exp(-0.49 + 1.4j) / np.pi)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("e^x", r"exp\(\.\.\.\)"),
        ("E^x", r"exp\(\.\.\.\)"),
        ("i*x", "unit is I"),
        ("Pi*x", "'pi'"),
        ("np.sinc(x)", r"sinc\(pi\*x\)"),
        ("2j*x", r"products with \*"),
    ],
)
def test_or_get_the_spelling_to_use(text, hint):
    with pytest.raises(sprom_cli.InputError, match=hint):
        Formula(text, ["x", "j"])


@pytest.mark.parametrize(
    ("term", "force"),
    [
        ("abs(q)^a/a", lambda u, a: np.sign(u.real) * np.abs(u.real) ** (a - 1)),
        ("abs(u)^a/a", lambda u, a: np.exp(1j * np.angle(u)) * np.abs(u) ** (a - 1)),
        ("(q^2 + p^2)^(a + 1)/(2*a + 2)", lambda u, a: u * np.abs(u) ** (2 * a)),
        ("abs(u)^1.5", lambda u, a: 1.5 * np.exp(1j * np.angle(u)) * np.abs(u) ** 0.5),
        ("0.5*(q^2 + p^2)*(log(q^2 + p^2) - 1)", lambda u, a: u * np.log(np.abs(u) ** 2 + (u == 0))),
        ("max(q, 0)^2/2 + min(p, a - 2)", lambda u, a: np.maximum(u.real, 0) + 1j * (u.imag < a - 2)),
        (
            "erf(q) + sinc(a*p)",
            lambda u, a: (
                2 / np.sqrt(np.pi) * np.exp(-(u.real**2))
                + 1j * (np.sinc(a * (u.imag + 1e-6) / np.pi) - np.sinc(a * (u.imag - 1e-6) / np.pi)) / 2e-6
            ),
        ),
    ],
)
def test_terms_that_are_finite_at_zero_have_a_finite_force_there(term, force):
    states = STATES * (np.arange(32) % 3 > 0)
    plan = make_plan(case(term))
    np.testing.assert_allclose(gradient(case(term), states), force(states, plan.values), atol=1e-8)
    assert np.isfinite(plan.model.hamiltonian(states, plan.values)).all()


@pytest.mark.parametrize("scheme", ["midpoint", "split4", "rk4"])
@pytest.mark.parametrize(
    ("potential", "values"),
    [
        ("1/(1 + exp(-(x - 45)/0.02))", lambda x: (1 + np.tanh((x - 45) / 0.04)) / 2),
        ("1/(1 + exp(-(x - 43.5 - a)/0.05))", None),
        (
            "(x - 45)/abs(x - 45) + step(x - 44) + max(x - 47, 0) + erf(x - 45)",
            lambda x: np.sign(x - 45) + np.heaviside(x - 44, 0.5) + np.maximum(x - 47, 0) + erf(x - 45),
        ),
        ("sin(x - 45)/(x - 45)", lambda x: np.sinc((x - 45) / np.pi)),
    ],
    ids=["soft wall", "swept wall", "steps", "limit"],
)
def test_potentials_that_are_finite_stay_so(potential, values, scheme):
    config = case(f"({potential})*abs(u)^2/2 + 0*a", "1", 20, (40, 50))
    x, a = 40 + np.arange(20) / 2, np.array([[1.5], [3]])
    expected = values(x) if values else (1 + np.tanh((x - 43.5 - a) / 0.1)) / 2
    np.testing.assert_allclose(
        final_states(config, f"solver.scheme={scheme}"), np.exp(-0.3j * expected) + 0 * a, atol=1e-3
    )


@pytest.mark.parametrize(
    ("start", "values"),
    [
        ("sin(x)/x", lambda x: np.sinc(x / np.pi)),
        ("(1 - cos(x))/x^2", lambda x: np.sinc(x / 2 / np.pi) ** 2 / 2),
        pytest.param(
            "sinh(100*x)/cosh(100*x)^2 + sech((100 + 20*I)*x)",
            lambda x: 1.0 * (x == 0),
            marks=pytest.mark.skipif(np.finfo(np.longdouble).maxexp == 1024, reason="no extended precision"),
        ),
    ],
)
def test_a_start_takes_its_limit(start, values):
    plan = make_plan(case(KINETIC, start))
    np.testing.assert_allclose(plan.model.initial(plan.values)[0], values(plan.model.axes["x"]), atol=1e-6)


@pytest.mark.parametrize(
    ("energy", "start", "message"),
    [
        (KINETIC, "1/(x - 2)", r"model.initial: .*not finite at x = 2, for the parameter values \(1.5\)"),
        (KINETIC, "log(abs(x))", "not finite at x = 0"),
        (KINETIC, "sqrt(x)", "not finite at x = -8"),
        ("abs(u)^2/(x - 1)^2", "1", "gradient is not finite .* near x = 1"),
    ],
)
def test_what_has_no_limit_is_named_by_its_point(energy, start, message):
    with pytest.raises(sprom_cli.InputError, match=message):
        sprom_cli.run(case(energy, start), "run")


FUNCTIONS = ["sin", "abs", "sqrt", "sech", "exp", "atan", "log", "sign", "step", "sinc", "erf", "re", "conj", "tanh"]
ENERGIES = st.recursive(
    st.sampled_from(["q", "p", "u", "dx(q)", "cx(u)", "x", "a", "2", "0.3", "I"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "atan2"]), inner, inner)
        | st.builds("({})^{}".format, inner, st.sampled_from(["2", "3", "a", "-1", "1.5"]))
    ),
    max_leaves=5,
)


@settings(max_examples=50)
@given(ENERGIES, st.sampled_from(["q*p*re({})", "abs({} + u)", "{}*q"]))
@example("min(q, q)", "q*p*re({})")
def test_any_energy_is_refused_or_has_its_gradient(term, frame):
    try:
        plan = make_plan(case(frame.format(term), points=5, domain=(0.6, 3)))
        model = plan.model
    except sprom_cli.InputError:
        assume(False)
    generator = np.random.default_rng(1)
    states = 0.4 + 0.7j + 0.1 * complex_normal(generator, 2, 5) + np.arange(5) * (0.3 + 0.2j)
    direction, slopes = 1e-6 * complex_normal(generator, 2, 5), model.gradient(states, plan.values)
    ahead, behind = (model.hamiltonian(states + sign * direction, plan.values) for sign in (1, -1))
    assume(np.isfinite(ahead + behind).all())
    assert model.linearised_rate(states, plan.values)(direction).shape == states.shape
    claimed = np.sum(as_real(slopes) * as_real(direction), axis=1)
    np.testing.assert_allclose(claimed, (ahead - behind) / 2, rtol=1e-4, atol=1e-12 * (1 + np.abs(ahead).max()))
