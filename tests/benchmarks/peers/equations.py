"""Some of the problems in problems/, for the peers. Each formula is valid in both Python and C++."""

import re
from dataclasses import dataclass

import numpy as np

from tests.benchmarks.plain import PROBLEMS


@dataclass(frozen=True)
class Equation:
    """Each of the periodic `axes` is (points, left, right)."""

    axes: tuple
    end: float
    initial: str

    @property
    def names(self):
        return "xy"[: len(self.axes)]

    @property
    def shape(self):
        return tuple(points for points, _, _ in self.axes)

    @property
    def spacings(self):
        return [(right - left) / points for points, left, right in self.axes]


@dataclass(frozen=True)
class Schroedinger(Equation):
    """``i u_t = symbol(kx, ky) u + (trap(x, y) + potential(density)) u``."""

    symbol: str
    potential: str
    trap: str = ""


@dataclass(frozen=True)
class Wave(Equation):
    """``q_tt = stiffness laplace(q) + force(q)``, from rest. The Laplacian is by three points, unless `spectral`."""

    stiffness: str
    force: str
    spectral: bool = False


@dataclass(frozen=True)
class Semilinear(Equation):
    """``u_t = symbol(kx, ky) u + rate``. The rate may read `filtered`, which is ``fourier(filter, source)``.

    If it `rotates`, the rate is u times an imaginary formula that its own flow keeps constant.
    """

    symbol: str
    rate: str
    filter: str = ""
    source: str = "density"
    rotates: bool = False


def _by_differences(spacing, axes):
    """The symbol of minus the three-point Laplacian."""
    return " + ".join(f"pow(sin(k{axis}*{spacing / 2!r})/{spacing / 2!r}, 2)" for axis in axes)


def _hump(points):
    initial = "sqrt(2.0)/cosh(alpha*x)/cosh(beta*y)*exp(i*0.5*(x + y))"
    symbol = _by_differences(4 * np.pi / points, "xy")
    return Schroedinger(((points, -2 * np.pi, 2 * np.pi),) * 2, 3, initial, symbol, "-gamma*density")


def _disorder():
    waves = re.findall(r"cos\(\S+ . \S+\*x . \S+\*y\)", (PROBLEMS / "disorder.yaml").read_text())
    trap = " + ".join(["x*x + y*y", *(f"w{number}*{wave}" for number, wave in enumerate(waves))])
    symbol = _by_differences(14 / 64, "xy")
    return Schroedinger(((64, -7, 7),) * 2, 6, "exp(-(x*x + y*y)/3.0)", symbol, "repulsion*density", trap)


EQUATIONS = {
    "solitons": Schroedinger(
        ((384, -20, 20),), 3.2, "order/cosh(x)*exp(i*chirp*x*x)", "0.5*dispersion*kx*kx", "-density"
    ),
    "travelling_soliton": Schroedinger(
        ((256, -np.pi / 0.11, np.pi / 0.11),), 20, "sqrt(2.0)/cosh(x)*exp(i*0.5*x)", "kx*kx", "-gamma*density"
    ),
    "beams": Schroedinger(
        ((72, -12, 12), (60, -10, 10)),
        6,
        "height*exp(-0.25*(x*x + squeeze*y*y))",
        "0.5*(kx*kx + ky*ky)",
        "-focusing*density/(1.0 + density)",
    ),
    "oscillons": Wave(((512, -64, 64),), 40, "1.0 - dent*exp(-x*x/width/width)", "1.0", "depth*q*(1.0 - q*q)", True),
    "breathers": Wave(((1024, -80, 80),), 60, "4.0*atan(height/cosh(sharpness*x))", "speed*speed", "-mass*sin(q)"),
    "lumps": Wave(
        ((96, -12, 12),) * 2, 6, "4.0*atan(height*exp(-0.25*(x*x + squeeze*y*y)))", "speed*speed", "-mass*sin(q)"
    ),
    "hump": _hump(100),
    "disorder": _disorder(),
    "fibre": Schroedinger(
        ((1024, -40, 40),),
        6,
        "height/cosh(x/width)*exp(i*chirp*x*x)",
        f"0.5*second*{_by_differences(80 / 1024, 'x')} - third*pow(12.8*sin(kx/12.8), 3)",
        "-density",
    ),
    "lossy_well": Semilinear(
        ((512, -30, 30),),
        24,
        "height*exp(i*speed*x)/cosh(x + 6.0)",
        "-0.5*i*kx*kx - single",
        "(i*(depth/cosh(2.0*x)/cosh(2.0*x) + density) - pairs*density - 0.02*pow(fmax(0.0, fabs(x) - 20.0), 2))*u",
    ),
    "ring_cavity": Semilinear(
        ((512, -16, 16),),
        8,
        "height*exp(0.5*i)/cosh(sharpness*x) + 0.15 - 0.55*i",
        "-1.0 - i*(detuning + kx*kx)",
        "pump + i*density*u",
    ),
    "raman_pulses": Semilinear(
        ((1024, -30, 50),),
        8,
        "height*exp(i*chirp*x*x)/cosh(x/width)",
        "-0.5*i*kx*kx - 0.01*i*kx*kx*kx - 0.005",
        "i*kerr*((1.0 - share)*density + share*filtered)*u",
        f"{(70 / 32) ** 2 + (70 / 12.2) ** 2}/({(70 / 12.2) ** 2} + ({70 / 32} + i*kx)*({70 / 32} + i*kx))",
        rotates=True,
    ),
    "dipolar_cloud": Semilinear(
        ((64, -9, 9),) * 2,
        10,
        "exp(-(y*y + (x - offset)*(x - offset))/area)",
        "-0.5*i*(kx*kx + ky*ky)",
        "-i*(0.5*(x*x + aspect*y*y) + contact*density + dipoles*filtered)*u",
        f"2.0 - {3 * np.sqrt(np.pi)}*sqrt(S)*exp(S)*erfc(sqrt(S))".replace("S", "(kx*kx + ky*ky)/8.0"),
        rotates=True,
    ),
    "shallow_hump": Semilinear(
        ((512, -25, 35),),
        3,
        "height/cosh((x - offset)/width)/cosh((x - offset)/width)",
        "i*kx*kx*kx",
        "filtered",
        "-3.0*i*kx",
        "u*u",
    ),
}


def equation_of(baseline):
    return _hump(**baseline.options) if baseline.options else EQUATIONS[baseline.name]
