"""The Python API."""

import os
import signal
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

from sprom_cli.config.loading import ConfigSource
from sprom_cli.errors import InputError
from sprom_cli.store import result as stored
from sprom_cli.store.names import ByOutcome

if TYPE_CHECKING:
    import xarray

    from sprom_cli.analysis.new_values import Given
    from sprom_cli.analysis.predicted import Prediction
    from sprom_cli.analysis.prediction import Predictor
    from sprom_cli.runner.options import Options

_WORTH_THREADS = 1000
"""Fewer predictions than this take less time than starting the threads."""


def _require_threads(threads: int | None) -> None:
    if threads is not None and threads < 1:
        raise InputError(f"threads must be at least 1, not {threads}.")


@contextmanager
def _options(force: bool, threads: int | None, max_wall_time: float | None) -> Iterator["Options"]:
    from sprom_cli.runner.options import Options
    from sprom_cli.stepping.stopping import Stop

    _require_threads(threads)
    stop = Stop(max_wall_time)
    try:
        with stop.on_signals():
            yield Options(force, threads, stop=stop)
    finally:
        if stop.signal is not None:  # the run is saved, or has failed; now let the signal do what it would have done
            signal.raise_signal(stop.signal)


class Result(stored.Result):
    """A run's folder as it was when loaded. No file stays open."""

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out what is read or built on demand, so that a process pool sends little with each task."""
        lazy = {name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)}
        return {name: value for name, value in vars(self).items() if name not in lazy}

    @cached_property
    def _predictor(self) -> "Predictor":
        from sprom_cli.analysis.prediction import shared_predictor

        return shared_predictor(self)

    def predict(
        self,
        values: "Given",
        out: str | os.PathLike[str] | None = None,
        *,
        force: bool = False,
        threads: int | None = None,
    ) -> "Prediction | Result":
        """States and observables for new parameter `values`: arrays or numbers by name, or the path of a table.

        They ride the run's track; without one, they are solved in full. The answer's `outside` flags those that the
        run cannot vouch for. With `out`, it is written to that folder as a run.
        """
        from sprom_cli.analysis.predicted import predict, predict_into
        from sprom_cli.runtime.threads import use_threads
        from sprom_cli.stepping.time_loop import Activity

        _require_threads(threads)
        predictor, notes = self._predictor, list[str]()
        if isinstance(values, str | os.PathLike):
            values = predictor.space.read(Path(values), notes, None, None)
        table = predictor.space.values(values)
        with nullcontext(1) if predictor.rides and len(table) < _WORTH_THREADS else use_threads(threads) as count:
            if out is None:
                return predict(predictor, table, notes)
            predict_into(predictor, table, notes, Path(out), force, count, Activity())
        return Result(out)

    def sensitivity(
        self, time: float | None = None, samples: int | None = None, *, threads: int | None = None
    ) -> dict[str, dict[str, dict[str, Any]]]:
        """What ``sprom sensitivity --json`` prints. Its notes are warnings."""
        from sprom_cli.analysis.sensitivity import sobol
        from sprom_cli.runtime.threads import use_threads
        from sprom_cli.stepping.time_loop import Activity

        _require_threads(threads)
        with use_threads(threads):
            indices = sobol(self._predictor, Activity(), time, samples)
        for note in indices.notes:
            warn(note, stacklevel=2)
        return ByOutcome(indices.as_data())

    def verify(self, samples: stored.Samples = None, *, threads: int | None = None) -> dict[str, Any]:
        """What ``sprom verify --json`` prints."""
        from sprom_cli.analysis.verification import verify
        from sprom_cli.runtime.threads import use_threads
        from sprom_cli.stepping.time_loop import Activity

        _require_threads(threads)
        with use_threads(threads):
            findings = verify(self, samples, Activity()).as_data()
        return findings | {"outcomes": ByOutcome(findings["outcomes"])}

    def observe(self, observables: Mapping[str, str], *, threads: int | None = None) -> "Result":
        """Adds these formulas, as in ``output.observables`` or ``output.outcomes``, and loads the run again."""
        from sprom_cli.launch import observe

        with _options(False, threads, None) as options:
            return Result(observe(self, observables, options).path)

    def to_xarray(self, states: bool = False) -> "xarray.Dataset":
        """Observables, outcomes and series, with the parameters as coordinates; with `states`, all snapshots too."""
        from sprom_cli.analysis.labelled import labelled

        return labelled(self, self, states)


def run(
    config: ConfigSource,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Iterable[str] = (),
    force: bool = False,
    threads: int | None = None,
    max_wall_time: float | None = None,
    scheduler: str | None = None,
    blocks: int | None = None,
) -> Result:
    """Run a config (a path, a dict or a `Config`) in the folder `out`, as ``sprom run`` does.

    Raises `InputError` for bad input and `RunError` if the run fails. After `max_wall_time`
    seconds it returns a result whose status is ``interrupted``; the same call resumes it.
    """
    from sprom_cli.launch import run_config

    settings = [overrides] if isinstance(overrides, str) else overrides
    with _options(force, threads, max_wall_time) as options:
        return Result(run_config(config, settings, None if out is None else Path(out), options, scheduler, blocks).path)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a run's folder, or its ``result.h5``, whether or not the run has finished."""
    return Result(path)
