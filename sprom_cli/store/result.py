"""Reading a result, finished or not."""

import json
import math
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sprom_cli.arrays import Array, Indices, as_complex
from sprom_cli.errors import InputError
from sprom_cli.store.files import again_if_stale, read_arrays, reading
from sprom_cli.store.journal import CLOCKS
from sprom_cli.store.marks import COLLAPSED, has_collapsed
from sprom_cli.store.names import ByOutcome
from sprom_cli.store.observed import (
    ERRORS,
    FIGURES,
    OBSERVABLES,
    Tile,
    doubts,
    read_by_name,
    read_overviews,
    row_blocks,
)
from sprom_cli.store.outcomes import OUTCOMES, outcome_doubts, read_check, read_outcome_overviews
from sprom_cli.store.parts import TRACK
from sprom_cli.store.result_writer import FIELD, FIELD_ERRORS, MARKS, RESULT, snapshot_file
from sprom_cli.store.snapshots import Block, read_blocks

FORMER_IDENTITIES = "former_identities"
"""The attribute that lists what a run was known by before it gained observables."""
_COUNTS = ("rank", "eim_dimension")
_SAME_TIME = 1e-5
"""Times match within this share of the end time, so that one typed as it was printed finds its snapshot."""

Samples = int | slice | Sequence[int] | Array | None


def chosen_samples(samples: Samples, count: int, source: object) -> Indices:
    try:
        chosen = slice(None) if samples is None else samples if isinstance(samples, slice) else np.asarray(samples)
        return np.atleast_1d(np.arange(count)[chosen]).ravel()
    except IndexError:
        raise InputError(f"{source}: samples must be whole numbers from 0 to {count - 1}.") from None


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _for_json(overviews: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return {
        name: {key: None if value != value else value for key, value in overview.items()}
        for name, overview in overviews.items()
    }


class Result:
    """A run's folder as it was when loaded. No file stays open."""

    @again_if_stale
    def __init__(self, path: str | os.PathLike[str]):
        self._given_path = Path(path) if os.path.isfile(path) else Path(path) / RESULT
        self._absolute_path, self.loading_key = self._given_path.absolute(), uuid.uuid4().hex
        if not os.path.isfile(self.path):
            raise InputError(f"{path}: holds no {RESULT}. Name a run's folder, such as runs/quickstart.")
        with reading(self.path, "result") as file:
            self.attributes: dict[str, Any] = {
                name: value.item() if isinstance(value, np.generic) else value for name, value in file.attrs.items()
            }
            self.name: str = self.attributes["name"]
            self.status: str = self.attributes["status"]
            self.grid_error: float = self.attributes.get("grid_error", math.nan)  # older results lack it
            self.config: str = file["config"].asstr()[()]
            self.choices: str = file["choices"].asstr()[()]
            self.notes: list[str] = json.loads(file["notes"].asstr()[()])
            self.series = read_arrays(file["series"])
            self.axes = read_arrays(file["grid"])
            self.grid = {name: values for name, values in self.axes.items() if name != FIELD}
            self.fields: list[str] = json.loads(self.attributes.get("fields", "[]"))
            self.field_errors, self.field_sizes = (
                dict(zip(self.fields, file[FIELD_ERRORS][name][()].T, strict=True)) if FIELD_ERRORS in file else {}
                for name in ("error", "size")
            )
            self.model_signature = np.reshape(json.loads(self.attributes.get("model_probes", "[]")), (-1, 2))
            self.snapshot_times: Array = file["snapshots/time"][()]
            self.epsilon_ranks: Array | None = file["epsilon_rank/rank"][()] if "epsilon_rank" in file else None
            self.settings: dict[str, Any] = json.loads(file["choices"].attrs.get("knobs", "{}"))
            self.overviews, self.observable_errors = read_overviews(file), read_by_name(file, ERRORS)
            self.notes += doubts(self.overviews)
            self.times: Array = file[f"{OBSERVABLES}/time"][()] if OBSERVABLES in file else self.series["time"]
            self.outcome_overviews, self.outcome_check = read_outcome_overviews(file), read_check(file)
            self.notes += outcome_doubts(self.outcome_overviews, len(self.times) - 1)
            self.marked = {name: int(np.isfinite(times[()]).sum()) for name, times in file.get(MARKS, {}).items()}
            self.track_bytes: int = sum(dataset.nbytes for dataset in file.get(TRACK, {}).values())
            self.is_prediction = "outside" in file

    @property
    def path(self) -> Path:
        """The path of ``result.h5``: as it was given, or absolute once the working directory has changed."""
        with suppress(OSError):  # the working directory may have been deleted
            if self._given_path.absolute() == self._absolute_path:
                return self._given_path
        return self._absolute_path

    def _is_loaded_run(self, file: h5py.File) -> bool:
        """Whether `file` still holds the loaded run. That may have gone on since, or have gained observables."""
        identities = [file.attrs["identity"], *json.loads(file.attrs.get(FORMER_IDENTITIES, "[]"))]
        signature = file.attrs.get("model_probes")
        if self.attributes["identity"] not in identities or signature != self.attributes.get("model_probes"):
            return False
        return self.status != "complete" or (
            file.attrs["status"] == "complete" and file["choices"].asstr()[()] == self.choices
        )

    def _replaced(self) -> InputError:
        return InputError(f"{self.path}: has been replaced by another run since it was loaded. Load it again.")

    @contextmanager
    def _reopened(self) -> Iterator[h5py.File]:
        """Large arrays are read when they are asked for, and must belong with what was read on loading."""
        with reading(self.path, "result") as file:
            if not self._is_loaded_run(file):
                raise self._replaced()
            yield file

    def __repr__(self) -> str:
        return f"<sprom result {self.name!r}, {self.status}, in {str(self.path.parent)!r}>"

    @cached_property
    @again_if_stale
    def parameters(self) -> dict[str, Array]:
        with self._reopened() as file:
            return read_arrays(file["parameters"])

    @cached_property
    @again_if_stale
    def data(self) -> dict[str, Array]:
        """The arrays of ``model.data``, once the run is complete."""
        with self._reopened() as file:
            return read_arrays(file["data"]) if "data" in file else {}

    @cached_property
    @again_if_stale
    def marks(self) -> dict[str, Array]:
        """Under ``collapsed``, ``unresolved`` and ``at_edge``, if any sample has that mark: its time, or NaN."""
        with self._reopened() as file:
            return read_arrays(file[MARKS]) if MARKS in file else {}

    def has_values(self, time: float | None = None) -> Array:
        """For each sample, whether it has not collapsed by that `time`, or by the end."""
        if COLLAPSED not in self.marked:
            return np.ones(self.attributes["samples"], dtype=bool)
        return ~has_collapsed(self.marks[COLLAPSED], self.attributes["end"] if time is None else time)

    @cached_property
    @again_if_stale
    def outcomes(self) -> dict[str, Array]:
        """Each outcome ``(samples,)``, once the run is complete."""
        with self._reopened() as file:
            found = read_outcome_overviews(file)
            if any(
                found.get(name, {}).get("formula") != own["formula"] for name, own in self.outcome_overviews.items()
            ):
                raise self._replaced()
            return ByOutcome({name: file[OUTCOMES][name][()] for name in self.outcome_overviews})

    @property
    def observable_figures(self) -> dict[str, list[float]]:
        """As in `Journal.observable_figures`."""
        return {key: [overview[key] for overview in self.overviews.values()] for key in FIGURES}

    @again_if_stale
    def observable(self, name: str, rows: slice = slice(None)) -> Array:
        with self._reopened() as file:
            dataset = file.get(OBSERVABLES, {}).get(name)
            if dataset is None or (dataset.attrs["formula"], dataset.shape[1]) != (
                self.overviews[name]["formula"],
                len(self.times),
            ):
                raise self._replaced()
            return np.asarray(dataset[rows])

    def observable_tiles(self, name: str) -> Iterator[Tile]:
        for rows in row_blocks(self.attributes["samples"], len(self.times)):
            yield Tile(rows.start, 0, self.observable(name, rows))

    @cached_property
    def observables(self) -> dict[str, Array]:
        """Each observable ``(samples, records)``, once the run is complete."""
        return {name: self.observable(name) for name in self.overviews}

    @property
    def observed_errors(self) -> Array:
        """As in `Journal.observed_errors`, with each observable's largest size at every record."""
        pairs = [np.broadcast_arrays(own, self.overviews[name]["size"]) for name, own in self.observable_errors.items()]
        return np.transpose(pairs)

    @cached_property
    def outside(self) -> Array:
        """For each sample of a prediction, whether its run cannot vouch for it."""
        with self._reopened() as file:
            return file["outside"][()] > 0 if self.is_prediction else np.zeros(self.attributes["samples"], dtype=bool)

    @again_if_stale
    def track(self) -> tuple[dict[str, Array], list[Array]] | None:
        """The packed track, and its basis at each snapshot. None if there is none, or it serves other observables."""
        with self._reopened() as file:
            if not self.track_bytes or file.attrs["identity"] != self.attributes["identity"]:
                return None
            arrays, names = read_arrays(file[TRACK]), [f"{index:04d}" for index in range(len(self.snapshot_times))]
            bases = [arrays.pop(name) if name in arrays else file[f"snapshots/{name}/basis"][()] for name in names]
        return arrays, [as_complex(basis.reshape(len(basis), -1)) for basis in bases]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one state."""
        return tuple(map(len, self.axes.values()))

    def final(self, name: str) -> float | None:
        """The last value of a series; None where it does not apply."""
        values = self.series[name]
        if not len(values) or not math.isfinite(values[-1]):
            return None
        return int(values[-1]) if name in _COUNTS else float(values[-1])

    def summary(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        finals = ("time", "error", "error_spread", "hamiltonian_drift", "hamiltonian_drift_spread", *_COUNTS)
        errors = self.series["error"][np.isfinite(self.series["error"])]
        return {
            **{key: self.attributes[key] for key in ("name", "status", "message", "solver", "samples", "end")},
            **{name: self.final(name) for name in finals},
            "max_error": float(errors.max()) if len(errors) else None,
            "field_errors": {
                name: {"error": _finite(errors[-1]), "max_error": _finite(np.fmax.reduce(errors))}
                for name, errors in self.field_errors.items()
            },
            "grid_error": _finite(self.grid_error),
            "worst_error": _finite(self.attributes.get("worst_error", math.nan)),
            "estimated": self.attributes["measured_samples"] < self.attributes["samples"],
            **{key: self.attributes[key] for key in ("measured_samples", *CLOCKS, "threads")},
            "observables": _for_json(self.overviews),
            "outcomes": ByOutcome(_for_json(self.outcome_overviews)),
            "marked": self.marked,
            "outside": int(self.outside.sum()) if self.is_prediction else None,
            "track_bytes": self.track_bytes or None,
            "notes": self.notes,
            "folder": str(self.path.parent),
        }

    def snapshot_index(self, time: float | None) -> int:
        times = self.snapshot_times
        if not len(times):
            raise InputError(f"{self.path}: has no snapshot yet. Wait for the run, or resume it.")
        index = len(times) - 1 if time is None else int(np.argmin(np.abs(times - time)))
        if time is not None and not abs(times[index] - time) <= _SAME_TIME * self.attributes["end"]:
            listed = ", ".join(f"{stored:.6g}" for stored in times[:20])
            raise InputError(
                f"{self.path}: has no snapshot at t = {time:g}. Choose from {listed}, or raise output.snapshots."
            )
        return index

    def blocks(self, time: float | None = None, samples: Indices | None = None) -> Iterator[Block]:
        index = self.snapshot_index(time)
        for last_try in (False, True):  # the run may finish, and fold its snapshots in, just now
            with self._reopened() as file:
                if not isinstance(file["snapshots"].get(f"{index:04d}", getlink=True), h5py.ExternalLink):
                    yield from read_blocks(file[f"snapshots/{index:04d}"], samples)
                    return
            try:
                with reading(self.path.with_name(snapshot_file(index)), "snapshot") as file:
                    yield from read_blocks(file["snapshot"], samples)
                    return
            except InputError:
                if last_try:
                    raise

    def blocks_with_values(self, time: float | None = None) -> Iterator[Block]:
        """The `blocks`, without the samples that have collapsed."""
        has_values = self.has_values(self.snapshot_times[self.snapshot_index(time)])
        for block in self.blocks(time):
            if (kept := has_values[block.samples]).any():
                yield block if kept.all() else Block(block.samples[kept], block.coefficients[kept], block.basis)

    def sample_numbers(self, samples: Samples) -> Indices:
        return chosen_samples(samples, self.attributes["samples"], self.path)

    @again_if_stale
    def state(self, time: float | None = None, samples: Samples = None) -> Array:
        """``q + ip``, shape ``(samples, *points)`` or ``(samples, fields, *points)``.

        By default the last snapshot, and every sample.
        """
        wanted = self.sample_numbers(samples)
        states = np.empty((len(wanted), math.prod(self.shape)), dtype=complex)
        for block in self.blocks(time, None if samples is None else wanted):
            places = np.flatnonzero(np.isin(wanted, block.samples))
            states[places] = block.states(np.searchsorted(block.samples, wanted[places]))
        return states.reshape(len(wanted), *self.shape)
