"""Formulas as they are pasted from a paper."""
# ruff: noqa: RUF001

from pathlib import Path

import numpy as np
import pytest

import sprom_cli
from sprom_cli.config.loading import load_config
from sprom_cli.planning.resolving import make_plan
from tests.equations.cases import typed


def case(dimensions=1, parameters=None, **model):
    return {
        "model": {"kind": "custom", "initial": "1", **model},
        "grid": {"points": [8] * dimensions, "domain": [[0, "2*pi"]] * dimensions, "derivatives": "spectral"},
        "parameters": parameters or {"g": 2},
        "time": {"end": 0.5, "steps": 50},
        "solver": {"kind": "fom", "scheme": "rk4"},
    }


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("I*uₜ = -uₓₓ/2 - g*|u|²u", "I*u_t = -u_xx/2 - g*abs(u)^2*u"),
        ("i∂ₜu = -½∇²u - g|u|^2u", "I*u_t = -(1/2)*laplace(u) - g*abs(u)^2*u"),
        ("i∂tu + g∆u = |u||u|", "I*u_t + g*laplace(u) = abs(u)*abs(u)"),
        ("uₜ + 6uuₓ + ∂ₓ³u + ∂_y^2 u = 0", "u_t + 6*u*u_x + u_xxx + u_yy = 0"),
        ("∂²θ/∂t² = ∂/∂x(g*∂θ/∂x) + ∂²θ/∂x∂y - Δ²θ", "θ_tt = dx(g*θ_x) + θ_xy - laplace(laplace(θ))"),
        ("u_{tt} = ∂ₓ(u²) + (∂ᵧu)² + √2*|∇u|²", "u_tt = dx(u^2) + (u_y)^2 + sqrt(2)*(abs(u_x)^2 + abs(u_y)^2)"),
        ("uₜ = fourier(kₓ², u)", "u_t = fourier(kx^2, u)"),
    ],
)
def test_what_has_one_reading_is_read(pasted, plain):
    assert load_config(case(2, equation=pasted))[0].model.equation == plain


def test_a_pasted_plane_wave_has_its_exact_frequency_and_observables():
    config = case(equation="i∂ₜu = -½Δu + g*ρ*u", let={"ρ": "|u|²"}, initial="|-3/2|*exp(I*x)")
    plan = make_plan(config | {"output": {"observables": {"slope": "|∂ₓu|²", "bend": "max(|uₓₓ|)"}}})
    start = plan.model.initial(plan.values)
    np.testing.assert_allclose(start[0], 1.5 * np.exp(1j * plan.model.axes["x"]))
    np.testing.assert_allclose(plan.model.rate(start, plan.values), -1j * (1 / 2 + 2 * 1.5**2) * start)
    observed = plan.reduced_observables.observables.of_states(start, plan.values, 0)
    np.testing.assert_allclose(observed, [[2 * np.pi * 1.5**2, 1.5]])


def test_an_energy_takes_its_derivatives_with_dx():
    energy = load_config(case(2, energy="|∇u|²/2 + qₓ² - |u|⁴"))[0].model.energy
    assert energy == "(abs(dx(u))^2 + abs(dy(u))^2)/2 + dx(q)^2 - abs(u)^4"


@pytest.mark.parametrize(
    ("equation", "remedy"),
    [
        ("u_t = Δu", "Write Δ*u, or laplace(u)"),
        ("u_t = ||u| - 1|", "Write abs(...)"),
        ("u_t = |u|g|u|", "Write abs(...)"),
        ("u_t = |u|2u", "Write abs(u)^2, or abs(u)*2"),
        ("u_t = |u|^2g", "abs(u)^(2*g)"),
        ("u_t = 1/2∇²u", ".../(2*laplace(u))"),
        ("u_t = ∂ₓu²", "Write ∂_x(u^2), or (∂_x u)^2"),
        ("u_t = ∂ₓg*u", "∂_x(g*...)"),
        ("u_t = ∇·(g∇u)", "dx(a*dx(u)) + dy(a*dy(u))"),
        ("u_t = |u|²g(x)", "unknown function 'g'"),
        ("u_t = gₓₓ*u", "write dx(dx(g))"),
        ("u_t = Δg*u", "write Δ(g)"),
        ("iuₜ + uₓₓ = 0", "write I*u_t"),
        ("u_t = u^*", "conj(...)"),
        ("I*u_z + u_xx + u_yy = 0", "u_z becomes u_t"),
        ("I*∂u/∂z + u_tt/2 + u_ttt = 0", "u_tt becomes u_xx"),
        ("I*u_z + u_xx + u_tt = 0", "u_tt becomes u_yy"),
    ],
)
def test_anything_else_is_told_what_to_write(equation, remedy):
    with pytest.raises(sprom_cli.InputError, match=r"model\.equation") as refusal:
        make_plan(case(2, {"g": 1, "Δ": 1}, equation=equation))
    assert remedy in str(refusal.value)


@pytest.mark.parametrize("in_table", [False, True])
def test_names_that_look_like_notation_stay_names(in_table):
    config = case(parameters={"Δu": 1, "ct": 2, "i": 3}, equation=["u_t = Δu*cₜ*i*u"])
    if in_table:
        Path("table.csv").write_text("Δu,cₜ,i\n1,2,3\n", encoding="utf-8")
        config |= {"parameters": {}, "sampling": {"file": "table.csv"}}
    loaded, origin = load_config(config)
    assert loaded.model.equation == ["u_t = Δu*cₜ*i*u"]
    assert "Δu is a name of this config, so it is no Laplacian" in origin.notes[0]


def test_pasted_text_leaves_the_default_records_a_default():
    assert not make_plan(typed("I*u_t = -\u0394u/2", steps=7)).origin.notes
