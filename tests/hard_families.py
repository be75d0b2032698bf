"""Families in which a few samples hold most of the error, with their solutions in plain NumPy.

All are on 64 periodic points of [-10, 10], with parameters a, b and c drawn from [0, 1].
"""

from dataclasses import dataclass

import numpy as np

import sprom_cli
from sprom_cli.planning.resolving import make_plan

X = -10 + 20 * np.arange(64) / 64
SYMBOL = (6.4 * np.sin(np.pi * np.arange(64) / 64)) ** 2
_FUNCTIONS = {"exp": np.exp, "tan": np.tan, "cos": np.cos, "log": np.log, "sech": lambda x: 1 / np.cosh(x), "I": 1j}


@dataclass(frozen=True)
class Family:
    """``i u_t = -stiffness u_xx - strength |u|^2 u``, or as a `wave` ``q_tt = stiffness q_xx - strength sin q``."""

    start: str
    strength: str = "1"
    stiffness: str = "1"
    wave: bool = False
    end: float = 0.6
    count: int = 2000

    def config(self, seed, **solver):
        energy = (
            f"p^2/2 + ({self.stiffness})*dx(q)^2/2 + ({self.strength})*(1 - cos(q))"
            if self.wave
            else f"({self.stiffness})*(dx(q)^2 + dx(p)^2)/2 - ({self.strength})*(q^2 + p^2)^2/4"
        )
        return {
            "model": {"kind": "custom", "energy": energy, "initial": self.start},
            "grid": {"points": 64, "domain": [-10, 10], "lattice": True},
            "parameters": {name: {"min": 0, "max": 1} for name in "abc"},
            "sampling": {"count": self.count, "seed": seed, "method": "random"},
            "time": {"end": self.end},
            "solver": solver,
            "reference": {"sample": 16, "seed": seed},
            "output": {"records": 4, "snapshots": 3},
        }

    def _solve(self, parameters, steps):
        """Half way and at the end, by splitting."""
        names = _FUNCTIONS | {"x": X} | {name: values[:, None] for name, values in parameters.items()}
        u, strength, stiffness = (
            eval(text.replace("^", "**"), names)  # noqa: S307  (the formulas above)
            for text in (self.start, self.strength, self.stiffness)
        )
        u, dt, found = u + np.zeros((len(names["a"]), 64), dtype=complex), self.end / steps, []
        half = np.exp(-0.5j * dt * stiffness * SYMBOL)
        for step in range(1, steps + 1):
            if self.wave:
                q = u.real + dt / 2 * u.imag
                bend = (np.roll(q, 1, 1) + np.roll(q, -1, 1) - 2 * q) * 3.2**2
                p = u.imag + dt * (stiffness * bend - strength * np.sin(q))
                u = q + dt / 2 * p + 1j * p
            else:
                u = np.fft.ifft(half * np.fft.fft(u))
                u = np.fft.ifft(half * np.fft.fft(u * np.exp(1j * dt * strength * (u.real**2 + u.imag**2))))
            found += [u] * (2 * step % steps == 0)
        return np.array(found)

    def solution(self, seed, accuracy):
        """Each sample's steps are halved until its extrapolations agree."""
        parameters = make_plan(self.config(seed, tolerance=0.1)).parameters
        rows, steps, coarse = np.arange(self.count), 32, self._solve(parameters, 16)
        exact = coarse.copy()
        with np.errstate(all="ignore"):
            while len(rows):
                fine = self._solve({name: values[rows] for name, values in parameters.items()}, steps)
                better = fine + (fine - coarse) / 3
                change, size = (
                    np.linalg.norm(_centred(part), axis=(0, 2)) for part in (better - exact[:, rows], better)
                )
                exact[:, rows], unsettled = better, ~(change <= accuracy * size)
                rows, steps, coarse = rows[unsettled], 2 * steps, fine[:, unsettled]
        return exact


def _centred(states):
    return states - states.mean(axis=-1, keepdims=True)


def true_error(result, exact):
    """The largest E over all samples, half way and at the end, with the spatial means and without."""
    states = (result.state(time) for time in result.snapshot_times[1:])
    pairs = zip(states, exact, strict=True)
    return max(
        np.linalg.norm(view(found - right)) / np.linalg.norm(view(right))
        for found, right in pairs
        for view in (np.asarray, _centred)
    )


def run(family, seed, folder, **solver):
    return sprom_cli.run(family.config(seed, **solver), folder, threads=1, force=True)


FAMILIES = {
    "amplitudes over decades": Family("10^(6.4*a - 6)*sech(x/(0.7 + 0.8*b))"),
    "strengths over decades": Family("sech(x/(0.7 + 0.8*b))", "10^(5*a - 4.2)"),
    "a stiff corner": Family("(0.5 + a)*sech((0.5 + b)*x)", "0.5 + 1.5*c", end=1, count=400),
    "heavy-tailed amplitudes": Family("0.15/(a + 0.002)^0.45*sech((0.8 + 0.4*b)*x)"),
    "heavy-tailed speeds": Family("sech((0.8 + 0.4*b)*x)*exp(I*x*0.02*tan(3.12*(a - 0.5)))"),
    "a rare second pulse": Family("sech((0.9 + 0.2*b)*x) + exp(-((a - 0.4)/0.001)^2)*sech(x - 5)", count=3000),
    "a rare narrow spike": Family(
        "sech((0.9 + 0.2*b)*x) + exp(-((a - 0.7)^2 + (c - 0.3)^2)/4e-4 - 9*(x + 4)^2)", count=6000
    ),
    "a narrow resonance": Family("sech((0.9 + 0.2*b)*x)", "1 + 6*exp(-((a - 0.6)/0.002)^2)"),
    "a rare bump in the medium": Family("sech((0.9 + 0.2*b)*x)", "1 + 400*exp(-((a - 0.2)/0.002)^2 - 4*(x - 3)^2)"),
    "a ripple on a background": Family("1 + 0.02*(1 + a)*sech((1 + b)*x)", "-1 - c"),
    "waves with a rare fast medium": Family(
        "(1 + b)*sech(x)", "1 + c", "1 + 3*exp(-((a - 0.3)/0.002)^2)", wave=True, end=3
    ),
    "waves with heavy-tailed masses": Family("(1 + b)*sech(x)", "0.3/(a + 0.003)", wave=True, end=3),
}
