"""Options that say how a run is carried out, and not what it computes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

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


Cluster = Callable[[Plan, Mapping[str, object], Sequence[tuple[int, int]]], None]
"""`RemoteBatches`, for the plan that the user asked for and the settings that its tolerance chose."""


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
    settings: Mapping[str, object] = field(default_factory=dict)
    """The settings that the tolerance is known to lead to, which spares the search."""
    may_divide: bool = False
    """Whether the caller can handle a `Division`."""
