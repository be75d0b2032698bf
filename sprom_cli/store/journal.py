"""What a run has recorded so far."""

from dataclasses import dataclass, field

import numpy as np

from sprom_cli.arrays import Array

EPSILONS = (1e-1, 1e-3, 1e-5, 1e-7, 1e-9)
SERIES = (
    "time",
    "error",
    "error_spread",
    "hamiltonian_drift",
    "hamiltonian_drift_spread",
    "rank",
    "eim_dimension",
    "eim_rows",
    "basis_samples",
    "eim_samples",
    "indicator",
    "reference_norm",
    "reference_error",
    "time_error",
    "reduction_error",
    "centred_error",
    "centred_norm",
    "guide_work",
    "rider_work",
)
CLOCKS = ("wall_time", "cpu_time", "compile_time", "reference_time", "measure_time")


@dataclass
class Journal:
    """Everything but the solver's state that a resumed run needs."""

    series: dict[str, list[float]] = field(default_factory=lambda: {name: [] for name in SERIES})
    epsilon_ranks: list[list[int]] = field(default_factory=list)
    observed_errors: list[list[list[float]]] = field(default_factory=list)
    """For each record, the root mean squares over the judges of each observable's error, and of its value."""
    snapshot_times: list[float] = field(default_factory=list)
    clocks: dict[str, float] = field(default_factory=lambda: dict.fromkeys(CLOCKS, 0.0))
    notes: list[str] = field(default_factory=list)
    first_energies: Array = field(default_factory=lambda: np.empty(0))
    energy_scales: Array = field(default_factory=lambda: np.empty(0))
    first_term_sizes: Array = field(default_factory=lambda: np.empty(0))
    largest_term_sizes: Array = field(default_factory=lambda: np.empty(0))
    grid_error: float = float("nan")
    worst_error: float = float("nan")
    model_probes: Array = field(default_factory=lambda: np.empty((0, 2)))
    screened: int = 0
    """Among how many parameters the last audit found its suspects."""
    memo: dict[str, Array] = field(default_factory=dict)
    """What the phases that serve the run have found so far."""
    reference_level: int = 0
    streamed: list[int] | None = None
    """If the run streams: the rows at which the blocks so far begin. The last is in progress, or the table's end."""
    choices: str = ""
    """The explicit config that a tolerance led to, as YAML."""
    knobs: dict[str, object] = field(default_factory=dict)
    """What that config was made from."""

    def __post_init__(self) -> None:
        self.series = {name: self.series.get(name, [np.nan] * self.records) for name in SERIES}  # older ones lack some

    @property
    def records(self) -> int:
        return len(self.series["time"])

    @property
    def latest(self) -> dict[str, float]:
        return {name: values[-1] for name, values in self.series.items() if values}

    def append(self, row: dict[str, float]) -> None:
        for name, values in self.series.items():
            values.append(float(row.get(name, np.nan)))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
