"""The kinds of wave problem that the examples of other tools solve, each as a small run that SciPy confirms."""

import numpy as np
import pytest

import sprom_cli
from tests.cases import distance
from tests.equations.cases import by_tolerance, typed

SOLITON, CLOUD, LINE, PLANE = "sech(x)", "exp(-(x - 1)^2/2 - y^2/2)", {}, {"points": [10, 9], "domain": (-5, 5)}
TRAPPED = "-laplace(u)/2 + (x^2 + y^2)*u/2"
RAMAN = "u*(0.82*abs(u)^2 + 0.18*fourier(33/((2 + I*kx)^2 + 29), abs(u)^2))"
FIBRE = f"I*{RAMAN} - dx({RAMAN})/50"
PROBLEMS = {
    "higher-order soliton": ("I*u_t = -u_xx/2 - abs(u)^2*u", "2*sech(x)", LINE),
    "trapped condensate": (f"I*u_t = {TRAPPED} + abs(u)^2*u", CLOUD, PLANE),
    "displaced oscillator": ("I*u_t = -u_xx/2 + x^2*u/2", "exp(-(x - 1)^2/2)", LINE),
    "two eigenstates that beat": ("I*u_t = -u_xx/2 + x^2*u/2", "(1 + x)*exp(-x^2/2)", LINE),
    "two coupled states in the plane": (
        ["I*a_t = -laplace(a) + b", "I*b_t = -laplace(b) + a + x*b"],
        {"a": CLOUD},
        PLANE,
    ),
    "string": ("q_tt = q_xx", SOLITON, {"boundary": "dirichlet"}),
    "absorbing edges": ("I*u_t = -u_xx/2 - abs(u)^2*u", "sech(x - 2)*exp(2*I*x)", {"absorbing": 3}),
    "Coulomb repulsion": (
        f"I*u_t = {TRAPPED} + convolve(1/sqrt(x^2 + y^2), abs(u)^2)*u",
        CLOUD,
        PLANE | {"isolated": True},
    ),
    "Wigner function of a Kerr oscillator": (
        "w_t = ((x^2 + y^2 - 1)*(x*w_y - y*w_x) - (x*laplace(w_y) - y*laplace(w_x))/16)/20",
        CLOUD,
        PLANE,
    ),
    "Maxwell-Bloch pulse": (
        ["s_t = n*(sech(t) + convolve(step(x), s)/9)", "n_t = -s*(sech(t) + convolve(step(x), s)/9)"],
        {"n": "-1"},
        {"isolated": True},
    ),
    "collision of two components": (
        ["I*a_t = -a_xx - (abs(a)^2 + 2*abs(b)^2)*a", "I*b_t = -b_xx - (abs(b)^2 + 2*abs(a)^2)*b"],
        {"a": "sech(x + 1)*exp(I*x)", "b": "sech(x - 1)"},
        LINE,
    ),
    "dark soliton": ("I*u_t = -u_xx/2 + abs(u)^2*u", "tanh(x)", {"boundary": "neumann"}),
    "superfluid with a correlated random phase": (
        "I*u_t = -laplace(u) + abs(u)^2*u",
        "exp(9*I*fourier(exp(-kx^2 - ky^2 - kz^2), re(noise())))",
        {"points": [6, 6, 6], "domain": (0, 9)},
    ),
    "damped vortex": (
        "(I - 0.1)*u_t = -laplace(u)/2 + (abs(u)^2 - 1)*u",
        "(x + I*y)/sqrt(2 + x^2 + y^2)",
        PLANE | {"boundary": "neumann"},
    ),
    "Raman-Nath pulse": ("I*u_t = -u_xx/2 + 9*exp(-(9*t - 2)^2)*cos(x)^2*u", "exp(-x^2/9)", LINE),
    "self-organisation in a cavity": (
        "I*u_t = -u_xx/2 + 2*cos(x)*re(integral(cos(x)*abs(u)^2)/(I - 2 - integral(cos(x)^2*abs(u)^2)/9))*u",
        SOLITON,
        LINE,
    ),
    "dispersion and self-phase modulation": ("I*u_t = u_xx/2 - abs(u)^2*u", "exp(-x^2/2)", LINE),
    "self-steepening": ("u_t = I*u_xx/2 + I*abs(u)^2*u - dx(abs(u)^2*u)/20", SOLITON, LINE),
    "Raman fission": (f"u_t = I*u_xx/2 + {FIBRE}", "2*sech(x)", LINE),
    "supercontinuum": (f"u_t = I*fourier(-kx^2/2 - kx^3/60 - kx^4/900 + kx^5/9000, u) + {FIBRE}", "2*sech(x)", LINE),
    "dispersion from a table": (f"u_t = I*fourier(table, u) + {FIBRE}", SOLITON, LINE),
    "mode area that depends on the frequency": (f"u_t = I*u_xx/2 + I*fourier(1 + table/90, {RAMAN})", SOLITON, LINE),
    "supercontinuum from noise": (
        f"u_t = I*u_xx/2 + u_xxx/60 + I*u_xxxx/900 + {FIBRE}",
        "2*sech(x) + noise()/99",
        LINE,
    ),
    "self-similar amplifier": (f"u_t = -I*u_xx/2 + u/2 + {FIBRE}", SOLITON, LINE),
    "difference-frequency generation": (
        [
            "a_t = I*fourier(kx^2/9, a) + I*b*c",
            "b_t = I*fourier(kx, b) + I*a*conj(c)/2",
            "c_t = I*fourier(table, c) + I*a*conj(b)/3",
        ],
        {"a": SOLITON, "b": "sech(x - 1)/3"},
        LINE,
    ),
    "Klein-Gordon pulse": ("q_tt = q_xx - q - q^3", {"q_t": SOLITON}, LINE),
    "packet between walls": ("I*u_t = -u_xx", "exp(-x^2 + I*x)", {"boundary": "dirichlet", "derivatives": None}),
    "KdV": ("u_t = -6*u*u_x - u_xxx", "sech(x/2)^2", LINE),
    "damped KdV": ("u_t + u*u_x = u_xx/99 - u_xxx/9", "sech(x/2)^2", LINE),
    "advection and linear dispersion": ("u_t + u_x + u_xxx/9 = 0", SOLITON, LINE),
    "periodic focusing NLS": ("u_t = I*u_xx + I*abs(u)^2*u", "1 + cos(pi*x/4)/9", LINE),
    "Schroedinger-Poisson halo": ("I*u_t = -laplace(u)/2 - fourier(1/(kx^2 + ky^2), abs(u)^2)*u", CLOUD, PLANE),
    "shallow water": (["h_t + dx(h*v) = 0", "v_t + v*v_x + h_x = 0"], {"h": "1 + sech(x)/9"}, LINE),
    "sine-Gordon": ("q_tt = laplace(q) - sin(q)", f"4*atan({CLOUD})", PLANE),
    "wave with an exponential force": ("q_tt = q_xx + exp(-q)", SOLITON, LINE),
    "Klein-Gordon-Zakharov": (
        ["e_tt = e_xx - e - n*e - abs(e)^2*e", "n_tt = n_xx + laplace(abs(e)^2)"],
        {"e": "sech(x)*exp(I*x)", "n": SOLITON},
        LINE,
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_can_be_typed_and_scipy_agrees(name):
    equation, initial, grid = PROBLEMS[name]
    config = by_tolerance(
        typed(equation, initial, end=0.5, lattice=True, **{"points": 45, "domain": (-8, 8)} | grid), 1e-4
    )
    if "table" in str(equation):
        np.savetxt("table.txt", [(k, -np.hypot(k, 3)) for k in range(-12, 13)])
        config["model"]["data"] = {"table": "table.txt"}
    result = sprom_cli.run(config | {"output": {"records": 2}}, "run", threads=1)
    assert not result.verify()["contradicted"]
    assert distance(result.state(), result.state(0)) > 1e-2
