"""What `Result.predict` gives: in memory, or as a folder that reads as a run."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sprom_cli.analysis.labelled import labelled
from sprom_cli.analysis.prediction import Predictor
from sprom_cli.arrays import Array
from sprom_cli.config.parameters import save_table
from sprom_cli.config.schema import SamplingConfig
from sprom_cli.errors import InputError
from sprom_cli.planning.resources import COMPLEX, require_memory
from sprom_cli.runner.folder import disk_failure, occupied, outcome_formulas, result_writer
from sprom_cli.stepping.clocks import Clocks
from sprom_cli.stepping.time_loop import Activity
from sprom_cli.store.folder import has_working_files, remove_run, remove_working_files, sole_writer
from sprom_cli.store.journal import Journal
from sprom_cli.store.marks import COLLAPSED
from sprom_cli.store.names import ByOutcome
from sprom_cli.store.outcomes import outcome_doubts
from sprom_cli.store.parts import basis_part
from sprom_cli.store.result import Result, Samples, chosen_samples
from sprom_cli.store.result_writer import RESULT
from sprom_cli.verification.resolution import mark_notes

if TYPE_CHECKING:
    import xarray

_TABLE = "predicted-parameters.npy"


@dataclass(frozen=True, eq=False)
class Prediction:
    """Its attributes mean the same as those of a `Result`."""

    parameters: dict[str, Array]
    observables: dict[str, Array]
    outcomes: dict[str, Array]
    marks: dict[str, Array]
    outside: Array
    notes: list[str]
    times: Array
    snapshot_times: Array
    _run: Result = field(repr=False)
    _snapshots: Sequence[tuple[Array, Array | None]] = field(repr=False)

    def state(self, time: float | None = None, samples: Samples = None) -> Array:
        coefficients, basis = self._snapshots[self._run.snapshot_index(time)]
        rows = coefficients[chosen_samples(samples, len(coefficients), "predict")]
        return (rows if basis is None else rows @ basis).reshape(len(rows), *self._run.shape)

    def to_xarray(self, states: bool = False) -> "xarray.Dataset":
        return labelled(self, self._run, states)


def _marks(collapse_times: Sequence[Array]) -> dict[str, Array]:
    return {COLLAPSED: times} if np.isfinite(times := np.concatenate(collapse_times)).any() else {}


def _outcome_notes(run: Result) -> list[str]:
    """Predictions have the run's records and accuracy, so its doubts hold for them too."""
    return [f"In the run: {note}" for note in outcome_doubts(run.outcome_overviews, len(run.times) - 1)]


def predict(predictor: Predictor, values: Array, notes: list[str]) -> Prediction:
    plan, names = predictor.plan, list(predictor.result.overviews)
    if not predictor.rides:
        size = 2.0 * COMPLEX * len(values) * plan.model.size * len(plan.snapshot_records)
        require_memory(size, plan.origin, "predict", "Give fewer values at a time, or a folder as `out`")
    pieces = list(predictor.pieces(values, Activity()))
    snapshots = (np.concatenate(rows) for rows in zip(*(piece.snapshots for piece in pieces), strict=True))
    outside, reasons = predictor.verdict(values, np.concatenate([piece.flagged for piece in pieces]))
    outcomes = np.vstack([predictor.outcomes(piece, values) for piece in pieces])
    return Prediction(
        predictor.table(values),
        {name: np.concatenate([piece.observed[:, :, number] for piece in pieces]) for number, name in enumerate(names)},
        ByOutcome(zip(predictor.result.outcome_overviews, outcomes.T, strict=True)),
        _marks([piece.collapse_times for piece in pieces]),
        outside,
        [*notes, *reasons, *_outcome_notes(predictor.result)],
        np.array(plan.record_times),
        predictor.result.snapshot_times,
        predictor.result,
        list(zip(snapshots, predictor.bases, strict=True)),
    )


def _make_room(source: Result, folder: Path, identity: str, force: bool) -> None:
    stored = folder / RESULT
    if stored.exists() and stored.samefile(source.path):
        raise InputError(f"{folder}: is the run itself. Choose another folder with --out.")
    if not force and (
        Result(folder).attributes["identity"] != identity if stored.exists() else has_working_files(folder)
    ):
        raise occupied(folder)
    remove_run(folder)


def predict_into(
    predictor: Predictor, values: Array, notes: list[str], folder: Path, force: bool, threads: int, activity: Activity
) -> None:
    """Writes the prediction to `folder` in batches, so that memory does not grow with the table."""
    source, run = predictor.result, predictor.plan
    sampling = SamplingConfig(file=str(folder.absolute() / _TABLE))
    changes = {"name": f"{source.name:.180} predicted", "parameters": {}, "sampling": sampling}
    plan = replace(run, config=run.config.model_copy(update=changes), values=values)
    journal, flagged, collapse_times = Journal(streamed=[0], snapshot_times=source.snapshot_times.tolist()), [], []
    writer = result_writer(run, run, folder, threads)
    attributes: dict[str, str | float] = {
        "name": plan.config.name,
        "identity": f"predicted {plan.identity}",
        "solver": f"{source.attributes['solver']}, predicted" if predictor.rides else f"FOM {run.scheme.name}",
        "samples": len(values),
        "measured_samples": 0,
        "model_probes": "[]",
    }
    writer = replace(
        writer,
        config=plan.config.as_yaml(),
        attributes={**writer.attributes, **attributes},
        parameters=predictor.table(values),
        outcomes=outcome_formulas(run, values),
    )
    with sole_writer(folder):
        _make_room(source, folder, str(attributes["identity"]), force)
        try:
            activity = replace(activity, clocks=Clocks(journal.clocks))
            for piece in predictor.pieces(values, activity):
                writer.parts.save_batch(piece.rows.start, piece.snapshots, piece.observed)
                journal.streamed = [*(journal.streamed or ()), piece.rows.stop]
                flagged.append(piece.flagged)
                collapse_times.append(piece.collapse_times)
            for index, basis in enumerate(predictor.bases):
                if basis is not None:
                    writer.parts.save(basis_part(index), {"basis": basis})
            for time in run.record_times:
                journal.append({"time": time})
            outside, reasons = predictor.verdict(values, np.concatenate(flagged))
            journal.marks = _marks(collapse_times)
            journal.notes = [*notes, *reasons, *_outcome_notes(source), *mark_notes(plan, journal.marks)]
            if writer.parameters:
                save_table(folder / _TABLE, writer.parameters)
            replace(writer, outside=outside).publish(journal, "complete")
        except OSError as error:
            raise disk_failure(folder, error) from None
        finally:
            remove_working_files(folder)
