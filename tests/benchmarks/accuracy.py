"""Errors at full size."""

import sprom_cli
from sprom_cli.runtime.threads import use_threads
from tests.cases import CONFIGS, distance, final_states

ALL_THREE = (1e-2, 1e-3, 1e-4)
# The config, its settings, the tolerances, and steps at which an extrapolated split FOM is far more accurate.
FAMILIES = {
    "Test 1": ("localized_rom", ["reference=null"], ALL_THREE, 240),
    "focusing, 2D": ("focusing_2d", ["sampling.count=512"], ALL_THREE, 60),
    "pulses, 1D": ("pulse_1d", [], ALL_THREE, 120),
    "Test 2": ("nonlocalized_rom", ["reference=null"], (1e-2,), 1000),
}
MODELS = ("gross_pitaevskii", "sine_gordon", "shallow_water_1d", "shallow_water_2d", "klein_gordon", "graded_string")


def tolerances(scratch, _, families=FAMILIES):
    """The true error is over all parameters."""
    yield ["family", "p", "tolerance", "true E(T)", "largest estimated E(t)", "solver", "steps", "2n", "m", "core-s"]
    for family, (name, settings, values, steps) in families.items():
        config = CONFIGS / f"{name}.yaml"
        with use_threads(None):
            full = "solver.tolerance=null", "solver.kind=fom", "solver.scheme=split"
            coarse, fine = (
                final_states(config, *settings, f"time.steps={count}", *full) for count in (steps, 2 * steps)
            )
        for value in values:
            overrides = [*settings, "solver.kind=hrom", f"solver.tolerance={value}", "output.records=12"]
            result = sprom_cli.run(config, scratch / "run", overrides=overrides, force=True, threads=1)
            error, found = distance(result.state().reshape(fine.shape), (4 * fine - coarse) / 3), result.summary()
            sizes = (
                result.attributes["steps"],
                found["rank"] or "-",
                found["eim_dimension"] or "-",
                round(found["cpu_time"]),
            )
            yield [
                family,
                str(found["samples"]),
                f"{value:.0e}",
                f"{error:.1e}",
                f"{found['max_error']:.1e}",
                found["solver"],
                *map(str, sizes),
            ]


def models(scratch, _):
    yield ["config", "ROM-RA E(T)", "hROM-RA E(T)", "ratio", "2n", "m", "FOM s", "ROM s", "hROM s"]
    for name in MODELS:
        fom, rom, hrom = (
            sprom_cli.run(
                CONFIGS / f"{name}.yaml", scratch / f"{name}-{kind}", overrides=[f"solver.kind={kind}"], threads=1
            ).summary()
            for kind in ("fom", "rom", "hrom")
        )
        errors = f"{rom['error']:.2e}", f"{hrom['error']:.2e}", f"{hrom['error'] / rom['error']:.2f}"
        yield [
            name,
            *errors,
            str(hrom["rank"]),
            str(hrom["eim_dimension"]),
            *(f"{run['cpu_time']:.2g}" for run in (fom, rom, hrom)),
        ]
