"""The cost of a time step of the paper's scheme."""

import statistics
import time
from dataclasses import replace

import numpy as np

from sprom_cli.families.registry import solver_for
from sprom_cli.planning.resolving import make_plan
from sprom_cli.report.canvas import add_legend, label_axes, line_style, panels, save
from sprom_cli.runtime.threads import use_threads
from sprom_cli.stepping.clocks import SOLVER, Clocks
from tests.benchmarks.baselines import initial_states, numpy_midpoint
from tests.cases import CONFIGS, distance

HEADINGS = ["ratio", "target", "measured", "from"]


class Stepper:
    """Times windows of `window` steps, after `warm` steps that get past the start."""

    def __init__(self, config, *settings, window, warm=0, threads=2):
        plan = replace(make_plan(CONFIGS / f"{config}.yaml", settings), may_stream=False)
        self.solver, self.dt, self.window, self.threads = solver_for(plan), plan.dt, window, threads
        with use_threads(threads):
            self.state = self.solver.start()
            self.state = self.solver.advance(self.state, self.dt, warm) if warm else self.state

    def __call__(self):
        with use_threads(self.threads):
            clocks = Clocks()  # which leave compiling out
            with clocks.running(SOLVER):
                self.state = self.solver.advance(self.state, self.dt, self.window)
            return clocks.totals[SOLVER] / self.window


def timed(*timers, rounds=5, summary=statistics.median):
    """Seconds a step. Taking turns spreads a slow spell of the machine over all."""
    return [summary(times) for times in zip(*([timer() for timer in timers] for _ in range(rounds)), strict=True)]


def ratio(name, target, top, bottom):
    return [name, target, f"{top / bottom:.3g}", f"{1e3 * top:.4g} ms / {1e3 * bottom:.4g} ms"]


def sobol(count):
    return f"sampling={{count: {count}}}"


def full_model(*_):
    plan = make_plan(CONFIGS / "localized_fom.yaml")
    values, finals = plan.values[::25], []

    def plain():
        began = time.perf_counter()
        finals[:] = [
            numpy_midpoint(u, gamma, plan.dt, 50)
            for u, gamma in zip(initial_states(values, 100), values[:, 2], strict=True)
        ]
        return (time.perf_counter() - began) / 50 * plan.count / len(values)

    # Every window does the same work, so the fastest is the one that others on the machine disturbed least.
    numpy, one, two = timed(
        plain,
        Stepper("localized_fom", window=50, threads=1),
        Stepper("localized_fom", window=50),
        rounds=12,
        summary=min,
    )
    assert distance(finals[1].ravel(), Stepper("localized_fom", window=1, warm=50).state.states[25]) < 1e-8
    yield HEADINGS
    yield ratio("plain NumPy step / FOM step, one core", "at least 8", numpy, one)
    yield ratio("FOM step on one core / on two", "at least 1.7", one, two)


def _draw_costs(costs, path):
    """Returns the p at which the hROM's curve crosses the FOM's."""
    counts = sorted(costs["FOM"])
    gains = [np.log(costs["FOM"][count] / costs["hROM"][count]) for count in counts]
    crossover = np.exp(np.interp(0, gains, np.log(counts)))
    figure, (axes,) = panels(legend=4)
    handles = [
        axes.loglog(
            sorted(curve), [1e3 * curve[count] for count in sorted(curve)], marker="osD"[index], **line_style(index)
        )[0]
        for index, curve in enumerate(costs.values())
    ]
    handles.append(axes.axvline(crossover, color="grey", linewidth=1))
    label_axes(axes, "number of samples $p$", "time of a step (ms)")
    axes.set_title("Test 1, the paper's scheme, $2n = 24$, two cores", fontsize=10)
    add_legend(figure, handles, [*costs, f"hROM overtakes FOM: $p \\approx {round(crossover, -1):.0f}$"])
    save(figure, path)
    return crossover


def reduced_steps(_, out):
    costs = {"FOM": {}, "ROM": {}, "hROM": {}}
    finer = Stepper("localized_nra", "grid.points=[200, 200]", "time.steps=48000", window=10, warm=50)
    fom, hrom = Stepper("localized_fom", window=100), Stepper("localized_nra", window=40, warm=400)
    costs["FOM"][125], costs["ROM"][125], costs["hROM"][125], fine = timed(
        fom, Stepper("localized_rom", window=10, warm=10), hrom, finer
    )
    for count, window in ((1000, 10), (10_000, 1)):
        timers = (
            Stepper("localized_fom", sobol(count), window=10),
            Stepper("localized_rom", sobol(count), window=window, warm=7),
            Stepper("localized_nra", sobol(count), window=30, warm=100),
        )
        for curve, seconds in zip(costs.values(), timed(*timers, rounds=3), strict=True):
            curve[count] = seconds
    (costs["hROM"][100_000],) = timed(Stepper("localized_nra", sobol(100_000), window=8, warm=10), rounds=3)
    fom, rom, hrom = costs.values()
    yield HEADINGS
    yield ratio("hROM-NRA step / FOM step, p = 125", "at most 4", hrom[125], fom[125])
    yield ratio("FOM step / hROM step, p = 10,000", "at least 10", fom[10_000], hrom[10_000])
    yield ratio("ROM step / hROM step, p = 10,000", "at least 10", rom[10_000], hrom[10_000])
    yield ratio("hROM step at 4 times N", "at most 4.8", fine, hrom[125])
    yield ratio("hROM step at 10 times p, from 10,000", "at most 10", hrom[100_000], hrom[10_000])
    yield ["p at which the hROM overtakes the FOM", "", f"{_draw_costs(costs, out / 'cost.png'):.0f}", ""]


def newton(*_):
    """The paper's terms: Newton's method on one core. Scaled from two steps, and the FOM from two parameters."""
    method, few = "solver.nonlinear=newton", "parameters={alpha: [0.8, 2], beta: 1.4, gamma: -1}"
    ours = {"FOM": Stepper("localized_fom", method, few, window=2, threads=1)() * 12_000 / 2}
    for name, config in (("ROM", "localized_rom"), ("hROM", "localized_nra")):
        ours[name] = Stepper(config, method, window=2, threads=1)() * 12_000 / 125
    paper = {"FOM": 5241, "ROM": 675.7, "hROM": 27.5}
    yield ["solver", "paper, core-s a sample", "speed-up", "sprom, scaled from a window", "speed-up"]
    for name, seconds in ours.items():
        yield [
            name,
            f"{paper[name]:g}",
            f"{paper['FOM'] / paper[name]:.3g}",
            f"{seconds:.4g}",
            f"{ours['FOM'] / seconds:.4g}",
        ]
