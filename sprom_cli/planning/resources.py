"""What a run will need of memory and disk, and refusals if that is not there."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from sprom_cli.config.loading import Origin
from sprom_cli.config.schema import Config
from sprom_cli.kernels.memory import machine_memory, readable
from sprom_cli.kernels.threads import available_cores
from sprom_cli.solvers.reduced.start import WHOLE_SVD
from sprom_cli.solvers.registry import reducing_scheme, reducing_schemes
from sprom_cli.store.observed import TILE_ENTRIES
from sprom_cli.store.parts import WAITING_BYTES

_REAL, COMPLEX = 8, 16
STREAMED_ENTRIES = 2**21
"""Of the states in one block of a FOM that streams."""
_PROCESS = 300e6
"""Python, with NumPy, SciPy and numba loaded."""
_GRID_POINT = 1500.0
"""A model's sparse matrices and tables, while they are assembled."""
_CHOSEN_RANK = 32
"""The first 2n that is assumed where a tolerance will choose it."""
_GUIDE_COPIES = 8
"""Arrays of the size of all guides' states, while a leg is built."""
_GROWTH = 2
"""How much an adaptive rank is assumed to grow."""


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


def estimate(config: Config, count: int, size: int, measured: int, levels: int, records: int, streams: bool) -> Needs:
    """`levels` is the number of FOM solutions that make up the reference."""
    solver, per_block = config.solver, -(-count // (config.blocks or 1))
    if solver.kind == "fom":
        stored, memory = count * size, 1.1 * per_block * size
        memory = min(memory, 3 * max(STREAMED_ENTRIES, 2 * available_cores() * size)) if streams else memory
    elif solver.guided or (solver.scheme is None and solver.kind != "rom"):  # what a tolerance hopes for
        guides = min(count, _GROWTH * (solver.guides.count if solver.guides else _CHOSEN_RANK))
        rank = min(size, guides // 2)
        stored = rank * (count + size * (config.blocks or 1))
        memory = (
            _GUIDE_COPIES * guides * size
            + 3 * STREAMED_ENTRIES
            + 3 * rank * (per_block if config.output.epsilon_rank else measured)
        )
    else:
        adapts = solver.rank is None or solver.rank.adapt != "none"
        rank = min(
            count, size, (_GROWTH if adapts else 1) * ((solver.rank and solver.rank.initial) or _CHOSEN_RANK) // 2
        )
        stored = rank * (count + size * (config.blocks or 1))
        moves_basis = min(per_block, solver.training or per_block) if solver.basis_samples == "all" else 4 * rank
        scheme = reducing_scheme(solver.scheme or next(iter(reducing_schemes())))  # a tolerance tries the fastest first
        copies = scheme.coefficient_copies(solver.kind == "hrom")
        # In vectors of the grid's length: the first SVD; a step's spans, images and gradients; the EIM matrix.
        start, step = 4 * min(per_block, WHOLE_SVD), 12 * rank + (3 * moves_basis if adapts else 0)
        eim = 40 * rank if solver.eim and solver.eim.method == "update" else 0
        memory = copies * rank * per_block + size * max(start, step + eim)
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
    fewer = (
        "Use solver.kind: hrom, fewer parameters"
        if config.solver.kind == "fom"
        else "Use a lower rank, fewer parameters"
    )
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
