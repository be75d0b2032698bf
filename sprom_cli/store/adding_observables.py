"""Puts the observables of one result into another of the same run, whose states stay as they are."""

import json
import shutil

import h5py
import numpy as np

from sprom_cli.arrays import Array, as_real
from sprom_cli.store.files import replacing, write_arrays
from sprom_cli.store.observed import ERRORS, NOTE_START, OBSERVABLES, Observed, doubts, write_observed
from sprom_cli.store.parts import TRACK
from sprom_cli.store.result import FORMER_IDENTITIES, Result


def _track_for(target: Result, source: Result) -> dict[str, Array]:
    """The track of `source`, which knows the new observables. If its bases differ by round-off, it brings its own."""
    if (
        not target.track_bytes
        or source.attributes["steps"] != target.attributes["steps"]
        or not (track := source.track())
    ):
        return {}
    arrays, bases = track
    for index, (time, basis) in enumerate(zip(target.snapshot_times, bases, strict=True)):
        stored = next(target.blocks(time, np.zeros(1, dtype=np.intp))).basis
        if stored is None or not np.array_equal(stored, basis):
            arrays[f"{index:04d}"] = as_real(basis)
    return arrays


def _notes(target: Result, source: Result) -> list[str]:
    """The notes of `target`, with those on observables taken from `source`. `doubts` are derived on reading."""
    own = [note for note in source.notes if note.startswith(NOTE_START) and note not in doubts(source.overviews)]
    return [note for note in target.notes if not note.startswith(NOTE_START)] + own


def copy_observables(target: Result, source: Result) -> None:
    track, names = _track_for(target, source), list(source.overviews)
    formulas = {name: overview["formula"] for name, overview in source.overviews.items()}
    observed = Observed(
        formulas,
        source.times,
        lambda number: source.observable_tiles(names[number]),
        source.observed_errors,
        source.observable_figures,
    )
    with replacing(target.path) as stream:
        with target.path.open("rb") as old:
            shutil.copyfileobj(old, stream, 2**24)
        with h5py.File(stream, "r+") as file:
            for name in target.overviews:
                file[OBSERVABLES][name].dims[0].detach_scale(file["sample"])
            for name in {OBSERVABLES, ERRORS, "config", "notes", *([TRACK] if track else [])} & set(file):
                del file[name]
            file["notes"] = json.dumps(_notes(target, source))
            former = [*json.loads(file.attrs.get(FORMER_IDENTITIES, "[]")), file.attrs["identity"]]
            file.attrs[FORMER_IDENTITIES] = json.dumps(former)
            file["config"], file.attrs["identity"] = source.config, source.attributes["identity"]
            write_observed(file, observed)
            if track:
                write_arrays(file.create_group(TRACK), track)
