"""Formulas are data."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sprom_cli import InputError
from sprom_cli.codegen.conversion import to_sympy
from sprom_cli.codegen.printing import code
from sprom_cli.codegen.terms import source
from sprom_cli.formulas.energy import parse_energy
from sprom_cli.formulas.formula import Formula
from sprom_cli.formulas.symbolic import feature_symbol, separate, separate_stiff, symbol
from sprom_cli.space.grid import Setting

LINE = Setting(1, "periodic", False)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("2*-3 + 1", -5),
        ("exp(I*pi)", -1),
        ("arctan(1)*4/pi", 1),
        ("max(1, 2e0)", 2),
        ("3\u00b2 \u2212 1", 8),
    ],
)
def test_values(text, value):
    assert Formula(text)({}) == pytest.approx(value)


@pytest.mark.parametrize("name", ["beta", "gamma", "lambda", "E", "N", "S", "exp", "\u03b1"])
def test_any_name_may_be_a_parameter(name):
    assert Formula(f"2*{name}", [name])({name: 3.0}) == 6
    assert to_sympy(parse_energy(f"{name}*q", 1, [name]), [name], LINE) == symbol("c0") * symbol("q")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "syntax error"),
        ("x.real", "column 2"),
        ("[x for x in x]", "column 1"),
        ("eval(x)", "unknown function 'eval'"),
        ("alpah*x", "Did you mean 'alpha'"),
        ("sine(x)", "Did you mean 'sin"),
        ("sin(x, x)", "takes 1 argument"),
        ("2 x", r"write products with \*"),
        ("sin(x + )", r"\n  sin\(x \+ \)\n {10}\^"),
        ("(" * 100 + "x" + ")" * 100, "nested more than 40"),
        ("-" * 500 + "x", "nested more than 40"),
        ("x+" * 10_000 + "x", "limit is 20,000"),
    ],
    ids=range(12),
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text, ["x", "alpha"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dx(q*p)", "applies to q"),
        ("dy(q)", "unknown function 'dy'"),
        ("I*q", "not real"),
        ("u^2", "not real"),
        ("I*conj(u)*dx(u)", r"not real.*re\(\.\.\.\)"),
        ("abs(sin(u))", "sin needs a real argument"),
        ("abs(u^1.5)", "whole powers"),
        ("dx(abs(u))", "applies to q"),
        ("x^2", "neither q nor p"),
        ("q*9^9^9", "not a finite"),
        ("q/(x - x)", "division by zero"),
        ("+".join(["q"] * 500), "limit is 400"),
    ],
    ids=range(12),
)
def test_refused_energies(text, message):
    with pytest.raises(InputError, match=message):
        to_sympy(parse_energy(text, 1, []), [], LINE)


def test_the_quadratic_part_is_separated_with_its_parameters():
    energy = to_sympy(parse_energy("a*(dx(q)^2 + (x - a)^2*p^2)/2 + q^4 + cos(a*x)*q^2", 1, ["a"]), ["a"], LINE)
    entries, local = separate(energy)
    a = symbol("c0")
    assert {entry.factor for entry in entries} == {a, a**2, a**3}
    assert not local.has(symbol("p"), symbol("q_dx"))


ENERGIES = st.recursive(
    st.sampled_from(["q", "p", "dx(q)", "cx(p)", "x", "a", "2", "0.3", "0"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "abs", "sqrt", "sech", "exp", "atan"]), inner)
        | st.builds("({})^{}".format, inner, st.sampled_from(["2", "3", "a", "-1"]))
    ),
    max_leaves=6,
)


def value_at(expression, point):
    with np.errstate(all="ignore"):
        names = {"numpy": np} | {str(free): np.float64(value) for free, value in point.items()}
        return eval(code(expression), names)  # noqa: S307  (generated code)


@settings(max_examples=60)
@given(ENERGIES, st.sampled_from([separate, separate_stiff]))
def test_any_energy_is_refused_or_separated_without_loss(text, separation):
    with contextlib.suppress(InputError):
        formula = parse_energy(text, 1, ["a"])
        compile(source(formula, ["a"], LINE), "kernels", "exec")
        energy = to_sympy(formula, ["a"], LINE)
        entries, local = separation(energy)
        total = local + sum(
            e.factor * e.profile * feature_symbol(e.left) * feature_symbol(e.right) / 2 for e in entries
        )
        point = {free: 0.3 + 0.17 * i for i, free in enumerate(sorted(energy.free_symbols, key=str))}
        assert value_at(total, point) == pytest.approx(value_at(energy, point), nan_ok=True)


@given(
    st.lists(st.sampled_from([*"x()+-*/^,.e1 ", "sin", "max", "I", "**", "1e999"]) | st.text(max_size=2), max_size=14)
)
def test_any_text_is_evaluated_or_refused(pieces):
    with contextlib.suppress(InputError):
        assert np.asarray(Formula("".join(pieces), ["x"])({"x": np.arange(3.0)})).dtype.kind in "fc"
