"""One large run, spread over blocks of parameters that are ordinary runs of their own."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sprom_cli.config.loading import ConfigSource
from sprom_cli.errors import InputError, RunError
from sprom_cli.experiment.cluster import Job, Outcome, Workers
from sprom_cli.experiment.partition import merged_journal, partition
from sprom_cli.experiment.plan import Plan, make_plan
from sprom_cli.experiment.runner import (
    Options,
    default_folder,
    disk_failure,
    execute,
    finished_result,
    prepare,
    result_writer,
)
from sprom_cli.experiment.time_loop import WRITING_SHARE, Observer
from sprom_cli.store.files import replacing
from sprom_cli.store.folder import BLOCKS, remove_run, remove_working_files, sole_writer
from sprom_cli.store.journal import Journal
from sprom_cli.store.references import cache_folder
from sprom_cli.store.result import Result
from sprom_cli.store.result_writer import RESULT
from sprom_cli.store.snapshots import Block

_TOLERANCE_RECORDS = 12
_BLOCK_ENTRIES = {"fom": 2**24, "reduced": 10**6}


def default_blocks(plan: Plan) -> int:
    """For a cluster. It depends on the problem alone, so that a run resumes on any number of workers."""
    if plan.config.solver.kind != "fom":
        return -(-plan.count // _BLOCK_ENTRIES["reduced"])
    return min(plan.count, max(8, -(-plan.count * plan.recipe.size(plan.names) // _BLOCK_ENTRIES["fom"])))


class BlockedRun:
    def __init__(self, plan: Plan, folder: Path, options: Options, notes: list[str]):
        self.plan, self.folder, self.notes = plan, folder, notes
        self.options = replace(options, cache=options.cache or cache_folder(folder))
        self.members = partition(plan.values, plan.config.blocks or 1)
        self.folders = [folder.absolute() / BLOCKS / f"{index:04d}" for index in range(len(self.members))]
        self.writer = result_writer(plan, plan, folder, options.threads or 1)
        self.outcomes: list[Outcome] = []
        self._next_update = 0.0

    def _job(self, index: int) -> Job:
        plan, rows, folder = self.plan, self.members[index], self.folders[index]
        data: dict[str, Any] = plan.config.as_data()
        data.pop("blocks", None)
        data["output"]["epsilon_rank"] = False
        if plan.names:
            folder.mkdir(parents=True, exist_ok=True)
            with replacing(folder / "parameters.npy") as stream:
                np.save(stream, plan.values[rows].view([(name, float) for name in plan.names])[:, 0])
        data["parameters"] = {}
        data["sampling"] = (
            {"file": str(folder / "parameters.npy")} if plan.recipe.used_names() else {"count": len(rows)}
        )
        if (
            plan.config.solver.tolerance is not None
        ):  # each block picks its own step, but all must record at the same times
            data["time"].setdefault("steps", min(plan.config.output.records, _TOLERANCE_RECORDS))
            data["output"]["records"] = min(plan.config.output.records, data["time"]["steps"])
        return Job(data | {"name": f"block {index}"}, folder, plan.origin)

    def _publish(self, status: str, message: str = "") -> None:
        journal, writer = Journal(), self.writer
        results = [Result(folder) for folder in self.folders if (folder / RESULT).exists()]
        if len(results) == len(self.folders):
            journal = merged_journal(results)
            counts = {
                "measured_samples": sum(r.attributes["measured_samples"] for r in results),
                "steps": max(r.attributes["steps"] for r in results),
            }
            writer = replace(
                writer, attributes={**writer.attributes, **counts, "solver": results[0].attributes["solver"]}
            )
        journal.notes = list(dict.fromkeys([*self.notes, *journal.notes]))

        def blocks(index: int) -> Iterator[Block]:
            for result, rows in zip(results, self.members, strict=True):
                yield from (replace(block, samples=rows) for block in result.blocks(result.snapshot_times[index]))

        if status == "complete":
            journal.snapshot_times = results[0].snapshot_times.tolist()
        writer.publish(journal, status, message, blocks)
        done = sum(result.final("time") or 0 for result in results) / (len(self.folders) * self.plan.config.time.end)
        self.options.observer.progress(round(1000 * done), 1000, journal)

    def finish(self, workers: Workers) -> None:
        self._publish("running")
        jobs = [self._job(index) for index in range(len(self.members))]
        workers.run(jobs, self.options, self._finished, self._tick)
        if failures := [outcome for outcome in self.outcomes if outcome.status in ("failed", "refused")]:
            self._publish("failed", failures[0].message)
            raise RunError(f"{len(failures)} of {len(jobs)} blocks failed. {failures[0].message}")
        if any(outcome.status != "complete" for outcome in self.outcomes):
            self._publish("interrupted", f"{self.options.stop.reason}. The same command resumes.")
            return
        self._publish("complete")
        remove_working_files(self.folder)

    def _tick(self) -> None:
        if (began := time.monotonic()) >= self._next_update:
            self._publish("running")
            self._next_update = began + (time.monotonic() - began) / WRITING_SHARE

    def _finished(self, job: Job, outcome: Outcome) -> None:
        self.outcomes.append(replace(outcome, message=f"In {job.config['name']}: {outcome.message}"))


def _on_one_worker(plan: Plan, folder: Path, options: Options, workers: Workers) -> Result:
    outcomes: list[Outcome] = []
    if options.force:
        with sole_writer(folder):
            remove_run(folder)

    def tick() -> None:
        with suppress(InputError):  # no result yet
            result = Result(folder)
            options.observer.progress(
                round(1000 * (result.final("time") or 0) / plan.config.time.end), 1000, merged_journal([result])
            )

    workers.run(
        [Job(plan.config.as_data(), folder.absolute(), plan.origin)],
        options,
        lambda _, outcome: outcomes.append(outcome),
        tick,
    )
    if outcomes[0].status in ("failed", "refused"):
        raise (InputError if outcomes[0].status == "refused" else RunError)(outcomes[0].message)
    return Result(folder)


def run_plan(plan: Plan, folder: Path, options: Options, workers: Workers | None = None) -> Result:
    """Like `execute`, for any plan and any place to run it."""
    if plan.config.blocks is None:
        return execute(plan, folder, options) if workers is None else _on_one_worker(plan, folder, options, workers)
    if not options.force and (result := finished_result(plan, folder)) and not (folder / BLOCKS).exists():
        options.observer.note(f"{folder} is already complete; --force runs it again.")
        return result
    notes, _ = prepare(plan, None if (folder / BLOCKS).exists() else folder)
    with sole_writer(folder, options.patience):
        if options.force:
            remove_run(folder)
        try:
            if finished_result(plan, folder):
                remove_working_files(folder)
            else:
                quiet = replace(options, observer=_BlockObserver(options.observer))
                for text in notes:
                    quiet.observer.note(text)
                BlockedRun(plan, folder, quiet, notes).finish(workers or Workers())
        except OSError as error:
            raise disk_failure(folder, error) from None
        return Result(folder)


def run_config(
    source: ConfigSource,
    overrides: Iterable[str],
    out: Path | None,
    options: Options,
    scheduler: str | None = None,
    blocks: int | None = None,
) -> Result:
    """What ``sprom run`` and the Python API do."""
    plan = make_plan(source, [*overrides, *([f"blocks={blocks}"] if blocks else [])])
    if scheduler is not None and blocks is None and plan.config.blocks is None and (count := default_blocks(plan)) > 1:
        plan = replace(plan, config=plan.config.model_copy(update={"blocks": count}))
    return run_plan(plan, out or default_folder(plan), options, None if scheduler is None else Workers(scheduler))


class _BlockObserver(Observer):
    """Says each thing once, however many blocks say it."""

    def __init__(self, observer: Observer):
        self.observer = observer
        self.said: set[str] = set()

    def note(self, text: str) -> None:
        if text not in self.said and BLOCKS not in text:
            self.said.add(text)
            self.observer.note(text)

    def progress(self, step: int, steps: int, journal: Journal) -> None:
        self.observer.progress(step, steps, journal)
