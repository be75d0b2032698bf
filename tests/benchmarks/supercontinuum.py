"""One supercontinuum: sprom against a plain loop in the interaction picture, and against gnlse if it is installed."""

import importlib.util
import math
import sys
import time

import numpy as np
import scipy.fft

import sprom_cli
from tests.benchmarks.plain import interaction_picture, line
from tests.benchmarks.processes import watched
from tests.cases import CONFIGS, distance

_BETAS = (-1.1830e-2, 8.1038e-5, -9.5205e-8, 2.0737e-10, -5.3943e-13, 1.3486e-15, -2.5495e-18, 3.0524e-21, -1.7140e-24)
_PLAIN_STEPS = 11_500
"""The plain loop needs about so many steps for an error of 1e-3 at the end."""
_GNLSE_TOLERANCES = 1e-5, 1e-6, 1e-7
_X, _K = line(8192, -6.25, 6.25)


def plain_supercontinuum(steps, end=0.15):
    def at_both_signs(symbol):
        """The highest mode takes the mean of both signs."""
        return np.where(np.arange(8192) == 4096, (symbol(_K) + symbol(-_K)) / 2, symbol(_K))

    rates = at_both_signs(lambda k: 1j * sum(beta * (-k) ** n / math.factorial(n) for n, beta in enumerate(_BETAS, 2)))
    response = at_both_signs(
        lambda k: 0.82 + 0.18 * (0.0122**-2 + 0.032**-2) / (0.0122**-2 + (1 / 0.032 + 1j * k) ** 2)
    )[:4097]
    gain = at_both_signs(lambda k: 0.11j * (1 - k * 835 / (2 * np.pi * 299792.458)))

    def nonlinear(modes):
        u = scipy.fft.ifft(modes)
        u *= scipy.fft.irfft(response * scipy.fft.rfft(u.real**2 + u.imag**2))
        return gain * scipy.fft.fft(u, overwrite_x=True)

    start = scipy.fft.fft(100 / np.cosh(1.762747 * _X / 0.05))
    return scipy.fft.ifft(interaction_picture(start, rates, nonlinear, end, steps))


def _by_gnlse(tolerance):
    """Its points lie half a cell beside ours, and it samples Raman's response in time, so only figures compare."""
    import gnlse

    np.math = math  # gnlse 2.0.0 still uses this alias, which NumPy 2 has dropped
    setup = gnlse.GNLSESetup()
    setup.resolution, setup.time_window, setup.z_saves = 8192, 12.5 * 8191 / 8192, 2
    setup.wavelength, setup.nonlinearity, setup.fiber_length = 835, 0.11, 0.15
    setup.raman_model, setup.self_steepening = gnlse.raman_blowwood, True
    setup.dispersion_model = gnlse.DispersionFiberFromTaylor(0, np.array(_BETAS))
    setup.pulse_model, setup.rtol, setup.atol = gnlse.SechEnvelope(1e4, 0.05), tolerance, tolerance / 10
    solution = gnlse.GNLSE(setup).run()
    return solution.t, solution.At[-1]


def _figures(x, u):
    power = np.abs(u) ** 2
    return [
        f"{power.sum() * (x[1] - x[0]):.2f}",
        f"{x @ power / power.sum():.4f}",
        f"{power.max():,.0f} at {x[power.argmax()]:.3f}",
    ]


def supercontinuum(scratch, _):
    yield ["solver", "steps", "true E(T)", "energy, pJ", "delay, ps", "peak, W at ps", "seconds"]
    path = CONFIGS / "supercontinuum.yaml"
    explicit = ["time.steps=19200", "solver={tolerance: null, kind: fom, scheme: etdrk4}", "reference=none"]
    truth = sprom_cli.run(path, scratch / "truth", overrides=explicit).state()[0]
    whole = watched([sys.executable, "-m", "sprom_cli", "run", path, f"--out={scratch}/cold/run"])[0]
    result = sprom_cli.load(scratch / "cold/run")
    seconds = f"{result.attributes['wall_time']:.1f}; {whole:.1f} with all checks"
    yield [
        "sprom",
        f"{result.attributes['steps']:,}",
        f"{distance(result.state()[0], truth):.1e}",
        *_figures(_X, result.state()[0]),
        seconds,
    ]
    began, u = time.perf_counter(), plain_supercontinuum(_PLAIN_STEPS)
    yield [
        "plain",
        f"{_PLAIN_STEPS:,}",
        f"{distance(u, truth):.1e}",
        *_figures(_X, u),
        f"{time.perf_counter() - began:.1f}",
    ]
    for tolerance in _GNLSE_TOLERANCES if importlib.util.find_spec("gnlse") else ():
        began, figures = time.perf_counter(), _figures(*_by_gnlse(tolerance))
        yield [f"gnlse, rtol = {tolerance:g}", "", "", *figures, f"{time.perf_counter() - began:.1f}"]
