"""How to run."""

from dataclasses import dataclass, field
from pathlib import Path

from sprom_cli.stepping.progress import Observer
from sprom_cli.stepping.stopping import Stop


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
