"""The observables in a result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from sprom_cli.arrays import Array
from sprom_cli.store.snapshots import add_array, add_scale, scaled_dataset

OBSERVABLES, ERRORS = "observables", "observable_errors"
QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}
TYPICAL_ERROR, GRID_ERROR = FIGURES = ("typical_error", "grid_error")
_DOUBTFUL = 0.05
"""An error above this share of an observable's size gets a note."""


@dataclass(frozen=True)
class Observed:
    """`rows` gives the observable with that number, ``(samples, records)``, in pieces and in order.

    `errors` are ``(records, 2, observables)``, or empty: the root mean squares of error and value over the judges.
    `figures` has a number for each observable under some of the `FIGURES`.
    """

    formulas: Mapping[str, str]
    times: Array
    rows: Callable[[int], Iterable[Array]]
    errors: Sequence[Any] | Array = ()
    figures: Mapping[str, Sequence[float]] = field(default_factory=dict)


def overview(last: Array, undefined: int, errors: Array) -> dict[str, float]:
    """From the values at the end, the count of all that are not finite, and the errors ``(records, 2)``."""
    finite = last[np.isfinite(last)]
    quantiles = np.quantile(finite, list(QUANTILES.values())) if len(finite) else np.full(len(QUANTILES), np.nan)
    error, size = np.fmax.reduce(errors, initial=np.nan)
    return {
        "mean": float(finite.mean()) if len(finite) else np.nan,
        **dict(zip(QUANTILES, quantiles.tolist(), strict=True)),
        "error": float(error),
        "size": float(size),
        "not_finite": undefined,
    }


def write_observed(file: h5py.File, observed: Observed) -> None:
    group, sample = file.create_group(OBSERVABLES, track_order=True), file["sample"]
    time = add_scale(group, "time", observed.times)
    errors = np.reshape(observed.errors, (-1, 2, len(observed.formulas)))
    for number, (name, formula) in enumerate(observed.formulas.items()):
        dataset = scaled_dataset(group, name, observed.times[None], len(sample), [sample, time])
        last, done, undefined = np.empty(len(sample)), 0, 0
        for rows in observed.rows(number):
            dataset[done : done + len(rows)], last[done : done + len(rows)] = rows, rows[:, -1]
            done, undefined = done + len(rows), undefined + int(np.count_nonzero(~np.isfinite(rows)))
        dataset.attrs.update(formula=formula, **overview(last, undefined, errors[:, :, number]))
        dataset.attrs.update({key: values[number] for key, values in observed.figures.items()})
    if len(errors):
        group = file.create_group(ERRORS, track_order=True)
        time = add_scale(group, "time", observed.times)
        for number, name in enumerate(observed.formulas):
            add_array(group, name, errors[:, 0, number], [time])


def read_overviews(file: h5py.File) -> dict[str, dict[str, Any]]:
    keys, lacking = ("mean", *QUANTILES, "error", "size", "not_finite", *FIGURES), np.float64(np.nan)
    return {
        name: {"formula": dataset.attrs["formula"], **{key: dataset.attrs.get(key, lacking).item() for key in keys}}
        for name, dataset in file.get(OBSERVABLES, {}).items()
        if name != "time"
    }


def doubts(overviews: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Notes on observables that cannot be taken at face value."""
    notes = []
    for name, found in overviews.items():
        if found["not_finite"]:
            notes.append(
                f"The observable {name} is not finite for {found['not_finite']:,} pairs of a sample and a time. "
                "Look for a division by zero, or a root or logarithm of a negative number."
            )
        if found["error"] > _DOUBTFUL * found["size"]:
            notes.append(
                f"The observable {name} has an error of {found['error']:.2g}, at a size of {found['size']:.2g}. A "
                "tolerance bounds the error of the states; lower it, unless the observable is simply zero."
            )
        elif found[TYPICAL_ERROR] > _DOUBTFUL:
            notes.append(
                f"The observable {name} is off by {found[TYPICAL_ERROR]:.2g} of its own size for the typical sample, "
                "though it is accurate where it is large. "
                "Lower the tolerance, or give the small samples a run of their own."
            )
        if found[GRID_ERROR] > _DOUBTFUL * found["size"] >= found["error"]:
            notes.append(
                f"The observable {name} has a grid error of about {found[GRID_ERROR]:.2g}, at a size of "
                f"{found['size']:.2g}. Raise grid.points."
            )
    return notes


def read_by_name(file: h5py.File, group: str) -> dict[str, Array]:
    return {name: dataset[()] for name, dataset in file.get(group, {}).items() if name != "time"}
