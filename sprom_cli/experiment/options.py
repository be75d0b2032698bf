"""How to run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from sprom_cli.planning.plan import Plan
from sprom_cli.stepping.progress import Observer
from sprom_cli.stepping.stopping import Stop


@dataclass
class Division(Exception):  # noqa: N818  (no failure: it hands the run to the layer that has blocks)
    """A tolerance has chosen `count` blocks of this `kind`, whose steps are to be multiples of `unit`."""

    count: int
    kind: str | None
    unit: int
    why: str


class Cluster(Protocol):
    """Workers to which a run can hand some of its work."""

    def ride(self, plan: Plan, knobs: Mapping[str, object], blocks: Sequence[tuple[int, int]]) -> None:
        """Takes those rows along the track in the run's folder, or raises StopRequested or RunError.

        `plan` is the one that the user asked for, and `knobs` are what its tolerance chose, if it has one.
        """

    def full_blocks(self, plan: Plan) -> int:
        """Into how many blocks to divide a FOM."""


@dataclass(frozen=True)
class Options:
    """None of it changes the result, but for round-off with `threads`."""

    force: bool = False
    threads: int | None = None
    cache: Path | None = None
    patience: float = 0.0
    """How long to wait for another writer to leave the folder."""
    import_time: float = 0.0
    """Seconds that went into loading the solvers, to be booked as compile time."""
    stop: Stop = field(default_factory=Stop)
    observer: Observer = field(default_factory=Observer)
    cluster: Cluster | None = None
    knobs: Mapping[str, object] = field(default_factory=dict)
    """What the tolerance is known to lead to, which spares the search."""
    may_divide: bool = False
    """Whether the caller takes a `Division`."""
