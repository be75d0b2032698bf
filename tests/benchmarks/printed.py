"""What the faster defaults cost in accuracy, against the algorithms as printed."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import sprom_cli
from tests.cases import AS_PRINTED, CONFIGS

ONE_PERIOD = "grid.domain=[[-pi, pi], [-pi, pi]]"
# The config, the points of an axis, the steps, and other settings. Each grid is about the largest on which the
# printed algorithms take minutes.
CASES = {
    "Test 2, hROM-RA, tau_m = 1e-6": ("nonlocalized_ra_6", 36, 3000, ONE_PERIOD),
    "Test 1, hROM-RA": ("localized_ra", 40, 1920),
    "Test 1, hROM-NRA": ("localized_nra", 50, 3000),
    "Test 2, hROM-NRA": ("nonlocalized_nra", 50, 6000, ONE_PERIOD),
}


def _cells(folder, keys, config, points, steps, *settings):
    overrides = [f"grid.points=[{points}, {points}]", f"time.steps={steps}", "output.records=12", *settings, *keys]
    found = sprom_cli.run(CONFIGS / f"{config}.yaml", folder, overrides=overrides, threads=1).summary()
    return [f"{found['error']:.2e}", f"{found['rank']}, {found['eim_dimension']}", f"{found['cpu_time']:.0f}"]


def against_defaults(scratch, _):
    yield [
        "run",
        "grid, steps",
        *(f"{name} {what}" for name in ("printed", "default") for what in ("E(T)", "2n, m", "s")),
    ]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        printed, default = (
            {name: pool.submit(_cells, scratch / f"{case[0]}-{len(keys)}", keys, *case) for name, case in CASES.items()}
            for keys in (AS_PRINTED, ())
        )
        for name, (_, points, steps, *_) in sorted(CASES.items()):
            yield [name, f"{points} x {points}, {steps}", *printed[name].result(), *default[name].result()]
