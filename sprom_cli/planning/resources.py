"""What a run will need of memory and disk, and refusals if that is not there."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from sprom_cli.config.loading import Origin
from sprom_cli.config.schema import Config
from sprom_cli.planning.plan import Plan
from sprom_cli.runtime.memory import machine_memory, readable
from sprom_cli.store.observed import TILE_ENTRIES
from sprom_cli.store.parts import WAITING_BYTES

_REAL, COMPLEX = 8, 16
_PROCESS = 300e6
"""The bytes that Python takes with NumPy, SciPy and numba loaded."""
_GRID_POINT = 1500.0
"""The bytes for each grid point of a model's sparse matrices and tables, while they are assembled."""


def table_bytes(count: int, columns: int) -> float:
    return 8.0 * min(count, 10**30) * (3 * columns + 2)


def require_memory(needed: float, origin: Origin, key: str, remedy: str) -> None:
    if needed > (memory := machine_memory()):
        raise origin.error(
            key, f"needs about {readable(needed)} of memory, and this machine has {readable(memory)}. {remedy}"
        )


@dataclass(frozen=True)
class Needs:
    """Estimates in bytes, by what takes them. The first four are of memory, and the others of disk."""

    grid: float
    solver: float
    reference: float
    observing: float
    snapshots: float
    observables: float
    cache: float

    @property
    def result(self) -> float:
        return self.snapshots + self.observables

    @property
    def memory(self) -> float:
        return _PROCESS + self.grid + self.solver + self.reference + self.observing

    @property
    def disk(self) -> float:
        return self.result + self.cache


def estimate(plan: Plan, stored: float, memory: float) -> Needs:
    """`stored` counts the complex numbers in one snapshot, and `memory` those that the solver holds at once."""
    config, count, size, streams, measured = plan.config, plan.count, plan.size, plan.streams, len(plan.measured)
    per_block, records = plan.block_size, plan.most_records
    levels = (2 if plan.converged_reference else 1) * plan.has_reference  # the solutions that make up the reference
    a_record = _REAL * float(count) * len(config.output.observables or ())
    observed = a_record * records
    # Values wait in memory for a while, and are then written a tile at a time. A run that streams has no whole record.
    observing = min(observed, WAITING_BYTES) + 4 * min(observed, _REAL * TILE_ENTRIES) + 4 * a_record * (not streams)
    return Needs(
        grid=_GRID_POINT * size,
        solver=COMPLEX * float(memory),
        reference=COMPLEX * float(size) * min(measured, per_block) * 2 * levels,
        observing=observing,
        # An unfinished run holds two checkpoints at times, and its snapshots and observables twice at the very end.
        snapshots=COMPLEX * float(stored) * (2 * min(config.output.snapshots, records) + 2),
        observables=2 * observed,
        cache=COMPLEX * float(size) * measured * levels * records,
    )


def _free_space(folder: Path) -> int:
    folder = folder.absolute()
    return shutil.disk_usage(next(path for path in (folder, *folder.parents) if os.path.exists(path))).free


def require_room(needs: Needs, config: Config, origin: Origin, folder: Path | None = None) -> None:
    """Refuse a run that cannot fit, by the key that would help most. The cache is optional, so it does not count."""
    fewer = "Use solver.kind: hrom, fewer samples" if config.solver.kind == "fom" else "Use a lower rank, fewer samples"
    _, key, remedy = max(
        (needs.grid, "grid.points", "Use fewer points"),
        (needs.solver, "solver", f"{fewer}, fewer grid.points, or --blocks"),
        (needs.reference, "reference", "Use reference: {sample: 16}"),
        (needs.observing, "output.observables", "Use fewer observables or a lower sampling.count, or --blocks"),
    )
    require_memory(needs.memory, origin, key, remedy)
    if folder is not None and needs.result > (free := _free_space(folder)):
        key = "output.snapshots" if needs.snapshots > needs.observables else "output.records"
        raise origin.error(
            key,
            f"the result needs about {readable(needs.result)} of disk, and {folder} has {readable(free)} free. "
            "Lower it or sampling.count, or choose another disk with --out",
        )


def cache_fits(needs: Needs, cache: Path) -> bool:
    return needs.disk < _free_space(cache)
