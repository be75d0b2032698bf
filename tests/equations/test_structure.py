"""How an equation is read, and which part of it is found to be Hamiltonian."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import sprom_cli
from sprom_cli.formulas.formula import Formula, tree_of
from sprom_cli.formulas.trees import text_of
from sprom_cli.planning.resolving import make_plan
from tests.cases import distance, final_states
from tests.equations.cases import by_tolerance, model_of, printed, typed

PARAMETERS = {"g": [0.5, 1.0], "c": 1.2}
BUMP = "exp(-x^2/4)*(1 + I*x/3)"


@pytest.mark.parametrize(
    ("equation", "energy", "initial", "scheme", "grid"),
    [
        ("I*u_t = -u_xx/2 - g*abs(u)^2*u", "abs(dx(u))^2/4 - g*abs(u)^4/4", BUMP, "split4", {}),
        (
            "u_t - I*c*u_xx = -I*u/(1 + g*abs(u)^2)",
            "c*abs(dx(u))^2/2 + log(1 + g*abs(u)^2)/2/g",
            BUMP,
            "split4",
            {"derivatives": None},
        ),
        (
            "I*u_t + u_xx = x^2*u + g*sin(t)*u",
            "abs(dx(u))^2/2 + (x^2 + g*sin(t))*abs(u)^2/2",
            BUMP,
            "split",
            {"boundary": "dirichlet"},
        ),
        (
            "q_tt = c^2*q_xx - g*sin(q)",
            "p^2/2 + c^2*dx(q)^2/2 + g*(1 - cos(q))",
            {"q": "sech(x)"},
            "verlet4",
            {"boundary": "neumann", "derivatives": None},
        ),
        (
            "q_tt + g*q_xxxx/100 = dx((c + tanh(x))*q_x)",
            "p^2/2 + g*dx(dx(q))^2/200 + (c + tanh(x))*dx(q)^2/2",
            {"q": "sech(x)"},
            "verlet",
            {},
        ),
        (
            ["q_t = -dx(q*p_x)", "p_t = -p_x^2/2 - g*q"],
            "q*cx(p)^2/2 + g*q^2/2",
            {"q": "1 + sech(x)/5"},
            "rk4",
            {"derivatives": None},
        ),
    ],
)
def test_an_equation_and_its_energy_give_the_same_run(equation, energy, initial, scheme, grid):
    config = typed(equation, initial, parameters=PARAMETERS, steps=40, **grid) | {
        "solver": {"kind": "fom", "scheme": scheme}
    }
    of_energy = config | {"model": {"kind": "custom", "energy": energy, "initial": initial}}
    (model, values), (other, _) = model_of(config), model_of(of_energy)
    assert model.is_plain and model.local.rotates_phases == other.local.rotates_phases
    assert model.hamiltonian(model.initial(values), values) == pytest.approx(
        other.hamiltonian(model.initial(values), values)
    )
    assert distance(final_states(config), final_states(of_energy)) < 1e-12


def test_the_papers_scheme_takes_a_canonical_and_local_equation_and_refuses_others():
    config = typed("I*u_t = -u_xx/2 - g*abs(u)^2*u", points=32, end=0.2, parameters={"g": [0.5, 0.8, 1.0, 1.3]})
    config |= {"solver": {"kind": "rom", "rank": {"initial": 6}}, "reference": "full"}
    assert sprom_cli.run(config, "local").final("error") < 1e-3
    for equation, reason in [("u_t = u*u_x", "not the canonical one"), ("u_t = I*u_xx - g*u", "non-conservative")]:
        other = config | {"model": config["model"] | {"equation": equation}}
        for refused in (other, by_tolerance(other, 1e-3, kind="rom")):
            with pytest.raises(sprom_cli.InputError, match=reason):
                sprom_cli.run(refused, "other", force=True)


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        (
            "u_t + 6*u*u_x + u_xxx = 0",
            {"fields": "u (real)", "H": "dx(u)^2/2 - u^3", "bracket": "u_t = dx(dH/du)", "rest": "nothing"},
        ),
        ("I*u_t = -u_xx - I*g*u", {"fields": "u (complex)", "H": "abs(dx(u))^2/2", "rest": "u_t += -g*u"}),
        ("q_tt + g*q_t = q_xx", {"H": "dx(q)^2/2 + q_t^2/2", "rest": "q_tt += -g*q_t"}),
        # It looks like the divergence form wherever the coefficient is flat.
        ("q_tt = (1 + step(x))*q_xx", {"H": "q_t^2/2", "rest": "q_tt += (1 + step(x))*dx(dx(q))"}),
        ("I*u_t = fourier(1/(1 + I*kx), abs(u)^2)*u", {"H": "0"}),
        ("I*u_t = fourier(1/(1 + kx^2), abs(u)^2)*u", {"rest": "nothing"}),
        ("I*u_t = convolve(step(x), abs(u)^2)*u", {"H": "0"}),
        ("u_t = I*fourier(kx^3, u)", {"fields": "u (real)", "rest": "nothing"}),
        ("u_t = I*fourier(kx^2, u)", {"fields": "u (complex)", "rest": "nothing"}),
        (
            ["h_t + dx(h*v) = 0", "v_t + v*v_x + g*h_x = 0"],
            {"bracket": "h_t = dx(dH/dv), v_t = dx(dH/dh)", "rest": "nothing"},
        ),
        (["I*a_t = abs(b)^2*a", "I*b_t = 2*abs(a)^2*b"], {"H": "0"}),
        (["I*a_t = exp(I*t)*b", "I*b_t = exp(-I*t)*a"], {"rest": "nothing"}),
        (["n_t = abs(a)^2 - n", "a_t = I*n*a"], {"fields": "n (real), a (complex)"}),
    ],
)
def test_it_finds_the_fields_the_hamiltonian_the_bracket_and_the_rest(equation, expected):
    initial = "sech(x)" if isinstance(equation, str) else {equation[0].removeprefix("I*")[0]: "sech(x)"}
    assert printed(typed(equation, initial, parameters=PARAMETERS)).items() >= expected.items()


def test_an_odd_derivative_between_neumann_walls_keeps_their_meaning():
    """As an energy, it would turn the condition at the walls into another."""
    assert printed(typed("I*u_t = -u_xx + I*u_x", boundary="neumann"))["rest"] == "u_t += dx(u)"


def test_a_complex_start_makes_a_field_complex_and_its_velocity_a_field():
    config = typed("w_tt = w_xx - w - abs(w)^2*w", {"w": "exp(I*x)", "w_t": "-I*sqrt(3)*exp(I*x)"}, 16, [0, "2*pi"])
    result = sprom_cli.run(by_tolerance(config, 1e-6), "run")
    wave = np.exp(1j * (result.grid["x"] - np.sqrt(3)))
    assert (
        result.fields == ["w", "w_t"] and distance(result.state()[0], np.array([wave, -1j * np.sqrt(3) * wave])) < 1e-6
    )
    assert result.final("hamiltonian_drift") < 1e-5


@pytest.mark.parametrize(
    ("equation", "reason", "grid"),
    [
        ("u_t = -u_xx", "ill-posed", {}),
        ("q_tt = -q_xx", "ill-posed", {}),
        ("q_tt = q_xx + q_xxxx", "ill-posed", {}),
        ("u_t = (g - 0.75)*u_xx + u_xxx", "ill-posed", {}),
        ("u_t = fourier(abs(kx), u)", "ill-posed", {}),
        ("I*u_t = conj(u_xx)", "ill-posed", {}),
        ("u_t = u_xxx", "odd order 3", {"boundary": "dirichlet"}),
        ("u_t - u_xxt = u_x", r"fourier\(1/\(1 \+ kx\^2\)", {}),
        ("u*u_t = u_xx", "free of the fields", {}),
        ("u_ttt = u", "above the second order", {}),
        ("u_xx = u", "no derivative in time", {}),
        ("u_t + u_x", "one '='", {}),
        ("u_t = u_y", "no such axis", {}),
        ("u_t = v_t", "has u_t and v_t", {}),
        ("u_t = h*u", "unknown name 'h'", {}),
        ("g_t = g", "name is taken", {}),
        (["u_t = u", "u_t = -u"], "two equations", {}),
        ("u_t = kx*u", "first argument of fourier", {}),
        ("u_t = fourier(x*kx, u)", "cannot contain x", {}),
        ("u_t = -fourier(exp(-t*kx^2), u)", "shape in time", {}),
        ("u_t = convolve(1/abs(x), u)", "no integral", {}),
        ("u_t = I*fourier(sqrt(kx), u)", "not finite at kx", {}),
        ("u_t = u_xx + I*fourier(kx, u)", "must be even", {"boundary": "neumann"}),
        ("u_t = __import__('os')", "syntax error", {}),
        ("u_t = " + "*".join(["(u + u_x + 1)"] * 9), "over 200 terms", {}),
    ],
)
def test_an_ill_posed_or_unsupported_equation_is_refused_with_the_reason(equation, reason, grid):
    with pytest.raises(sprom_cli.InputError, match=f"(?s)model.equation.*{reason}"):
        sprom_cli.run(typed(equation, parameters=PARAMETERS, **grid), "run")


@pytest.mark.parametrize("equation", ["u_t = -u_xx - u_xxxx - u*u_x", "u_t = u + u_xx", "q_tt = q_xx + 9*q + q_xxt"])
def test_growth_that_stays_bounded_for_short_waves_is_well_posed(equation):
    assert model_of(typed(equation))[0].semilinear


def test_a_power_too_long_to_multiply_out_is_left_as_it_is():
    found = printed(typed("u_t = u_x + ((u + u_x + u_xx + sin(u) + x*u^2)^8)^8"))
    assert found["H"] == "u^2/2" and found["rest"].endswith("x*u^2)^8)^8")


@pytest.mark.parametrize("name", ["kx", "fourier", "erfc", "laplace", "integral", "u_x"])
def test_a_parameter_keeps_the_name_of_a_new_function(name):
    def config(own):
        model = {"kind": "custom", "energy": f"{own}*abs(dx(u))^2/2", "initial": f"sech({own}*x)"}
        output = {"observables": {"seen": f"{own}*abs(u)^2"}}
        return typed("", parameters={own: [0.5, 1.0]}) | {
            "model": model,
            "solver": {"kind": "fom", "scheme": "split"},
            "output": output,
        }

    result, usual = sprom_cli.run(config(name), "new"), sprom_cli.run(config("a"), "usual")
    np.testing.assert_array_equal(result.state(), usual.state())
    np.testing.assert_array_equal(result.observables["seen"], usual.observables["seen"])


def test_a_column_that_looks_like_a_derivative_stays_a_parameter_in_blocks_too():
    Path("table.csv").write_text("c_t,u_x\n" + "".join(f"{0.1 * row},0.5\n" for row in range(4)))
    config = typed("u_t = -c_t*u_x*u") | {"sampling": {"file": "table.csv"}, "blocks": 2}
    result = sprom_cli.run(config, "run")
    assert distance(result.state(), np.exp(-0.05 * np.arange(4))[:, None] / np.cosh(result.grid["x"])) < 1e-12


def test_check_prints_the_structure_as_comments_of_a_valid_config(sprom):
    Path("case.yaml").write_text(yaml.safe_dump(typed("I*u_t = -u_xx - I*u/10", absorbing=4, domain=[-12, 12])))
    code, output, _ = sprom("check", "case.yaml")
    assert code == 0 and "# H: the integral of abs(dx(u))^2/2\n" in output and "# bracket: " in output
    assert make_plan(yaml.safe_load(output)).identity == make_plan("case.yaml").identity


_TEXTS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "I", "1"]),
    lambda inner: st.one_of(
        st.builds("({}){}({})".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("{}{}{}".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("-{}".format, inner),
        st.builds("({})^-2".format, inner),
    ),
    max_leaves=10,
)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(_TEXTS)
def test_a_printed_tree_has_the_value_of_its_formula(text):
    values = {"a": np.array(0.731), "b": np.array(-1.27)}
    typed_value, printed_value = (Formula(own, values)(values) for own in (text, text_of(tree_of(text))))
    assert not abs(typed_value) < 1e8 or printed_value == pytest.approx(typed_value, rel=1e-9, abs=1e-9)


def test_a_saturation_may_start_at_zero_though_its_energy_divides_by_it():
    config = typed(
        "I*u_t = -u_xx - abs(u)^2*u/(1 + g*abs(u)^2) + u/(1 + g*abs(u)^2)",
        parameters={"g": {"min": 0, "max": 1, "count": 100}},
    )
    result = sprom_cli.run(by_tolerance(config, 1e-4, kind="fom"), "run")
    exact = final_states(typed("I*u_t = -u_xx - abs(u)^2*u + u"), "solver.scheme=split4")
    assert distance(result.state()[:1], exact) < 1e-4
    config["model"]["equation"] = "I*u_t = -u_xx + u/(1 + g*abs(u)^2)"
    assert sprom_cli.run(by_tolerance(config, 1e-4, kind="fom"), "plain").status == "complete"
