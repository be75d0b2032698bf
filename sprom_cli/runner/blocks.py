"""One large run, divided into blocks of samples that are ordinary runs of their own."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sprom_cli.config.parameters import save_table
from sprom_cli.errors import InputError, RunError
from sprom_cli.families.full import full_blocks
from sprom_cli.formulas.energy import SAMPLE
from sprom_cli.planning.observing import observed_names
from sprom_cli.planning.partition import partition
from sprom_cli.planning.plan import Plan
from sprom_cli.planning.resolving import RECORDS
from sprom_cli.planning.stored import stored_config
from sprom_cli.runner.folder import result_writer
from sprom_cli.runner.jobs import Job, Outcome, Workers
from sprom_cli.runner.merging import (
    merged_journal,
    merged_marks,
    merged_observable_figures,
    merged_observed_errors,
    merged_outcome_check,
)
from sprom_cli.runner.options import Division, Options
from sprom_cli.runner.recording import Throttle
from sprom_cli.stepping.progress import Observer, Progress
from sprom_cli.store.journal import Journal
from sprom_cli.store.observed import Tile, row_blocks
from sprom_cli.store.parts import BLOCKS
from sprom_cli.store.references import cache_folder
from sprom_cli.store.result import Result
from sprom_cli.store.sharing import completed_elsewhere
from sprom_cli.store.snapshots import Block
from sprom_cli.verification.resolution import NOTE_STARTS, mark_notes

_TOLERANCE_RECORDS = 12
"""Every block's steps must be a multiple of the records, so there are few, unless typed or needed for outcomes."""
_REDUCED_SAMPLES = 10**6
"""The samples in a default block of a reduced run, which then takes about a gigabyte."""


def default_blocks(plan: Plan) -> int:
    """The number of blocks on a cluster. It depends on the problem alone, so a run resumes on any number of workers."""
    return full_blocks(plan) if plan.config.solver.kind == "fom" else -(-plan.count // _REDUCED_SAMPLES)


class BlockedRun:
    def __init__(self, plan: Plan, folder: Path, options: Options, notes: list[str], division: Division | None = None):
        """With a `division`, it was the run's tolerance that chose the blocks."""
        self.plan, self.folder, self.notes, self.division = plan, folder, notes, division
        observer = _BlockObserver(options.observer)
        self.options = replace(
            options,
            cache=options.cache or cache_folder(folder),
            observer=observer,
            may_divide=False,
            cluster=None,
            settings={},
        )
        self.members = partition(plan.values, division.count if division else plan.config.blocks or 1)
        self.folders = [folder.absolute() / BLOCKS / f"{index:04d}" for index in range(len(self.members))]
        self.writer = result_writer(plan, plan, folder, options.threads or 1)
        self.outcomes: list[Outcome] = []
        self._throttle = Throttle()

    @cached_property
    def _records(self) -> int:
        """For blocks by tolerance. Those that have begun keep theirs, since an earlier release chose fewer."""
        output = self.plan.config.output
        if not output.outcomes and RECORDS not in self.plan.origin.places:
            return min(output.records, _TOLERANCE_RECORDS)
        for folder in self.folders:
            with suppress(InputError):
                return stored_config(Result(folder)).output.records
        return output.records

    def _job(self, index: int) -> Job:
        plan, rows, folder = self.plan, self.members[index], self.folders[index]
        data = plan.config.as_data()
        data.pop("blocks", None)
        data["output"]["epsilon_rank"] = False
        # The time is no parameter, but a sample's number must go along with it.
        columns = {
            name: plan.values[rows, column]
            for column, name in enumerate(plan.names)
            if name == SAMPLE or name in plan.parameters
        }
        data["parameters"], data["sampling"] = {}, {"count": len(rows)}
        if (plan.builder.used_names() | observed_names(plan.config, plan.builder)) & set(columns):
            folder.mkdir(parents=True, exist_ok=True)
            save_table(folder / "parameters.npy", columns)
            data["sampling"] = {"file": str(folder / "parameters.npy")}
        # Each block picks its own step, but all must record at the same times.
        if plan.config.solver.tolerance is not None:
            unit = self.division.unit if self.division else self._records
            steps = plan.config.time.steps or unit
            data["output"]["records"] = records = min(plan.config.output.records, steps)
            data["time"]["steps"] = math.lcm(steps, records)
        if self.division:
            data["solver"]["kind"] = self.division.kind
        return Job(data | {"name": f"block {index}"}, folder, plan.origin)

    def _results_so_far(self) -> list[Result]:
        results = []
        for folder in self.folders:
            with suppress(InputError):  # not begun, or being replaced
                results.append(Result(folder))
        return results

    def _publish(self, status: str, message: str = "") -> None:
        journal, writer = Journal(), self.writer
        results = list(map(completed_elsewhere, self.folders)) if status == "complete" else self._results_so_far()
        if len(results) == len(self.folders):
            journal = merged_journal(results)
            counts = {
                "measured_samples": sum(r.attributes["measured_samples"] for r in results),
                "steps": max(r.attributes["steps"] for r in results),
            }
            writer = replace(
                writer, attributes={**writer.attributes, **counts, "solver": results[0].attributes["solver"]}
            )
        if self.division:
            journal.choices = f"# {self.division.why}\n{journal.choices}"
        journal.notes = list(dict.fromkeys([*self.notes, *journal.notes]))

        def blocks(index: int) -> Iterator[Block]:
            for result, rows in zip(results, self.members, strict=True):
                yield from (
                    replace(block, samples=rows[block.samples]) for block in result.blocks(result.snapshot_times[index])
                )

        def observed(number: int) -> Iterator[Tile]:
            for wanted in row_blocks(self.plan.count, journal.records):
                found = np.empty((wanted.stop - wanted.start, journal.records))
                for result, rows in zip(results, self.members, strict=True):
                    if (own := slice(*np.searchsorted(rows, [wanted.start, wanted.stop]))).stop > own.start:
                        found[rows[own] - wanted.start] = result.observable(list(writer.observables)[number], own)
                yield Tile(wanted.start, 0, found)

        if status == "complete":
            journal.observed_errors = merged_observed_errors(results)
            journal.observable_figures = merged_observable_figures(results)
            journal.outcome_check = merged_outcome_check(results, self.members)
            journal.marks = merged_marks(results, self.members)
            journal.notes += mark_notes(self.plan, journal.marks)
            journal.snapshot_times = results[0].snapshot_times.tolist()
        writer.publish(journal, status, message, blocks, observed)
        done = sum(result.final("time") or 0 for result in results) / (len(self.folders) * self.plan.config.time.end)
        self.options.observer.progress(Progress.of_share(done, journal.latest))

    def finish(self, workers: Workers) -> None:
        for text in self.notes:
            self.options.observer.note(text)
        self._publish("running")
        jobs = [self._job(index) for index in range(len(self.members))]
        workers.run(jobs, self.options, self._finished, lambda: self._throttle(lambda: self._publish("running")))
        if failures := [outcome for outcome in self.outcomes if outcome.status in ("failed", "refused")]:
            self._publish("failed", failures[0].message)
            raise RunError(f"{len(failures)} of {len(jobs)} blocks failed. {failures[0].message}")
        if any(outcome.status != "complete" for outcome in self.outcomes):
            self._publish("interrupted", self.options.stop.message)
            return
        self._publish("complete")

    def _finished(self, job: Job, outcome: Outcome) -> None:
        self.outcomes.append(replace(outcome, message=f"In {job.config['name']}: {outcome.message}"))


class _BlockObserver(Observer):
    """Says each thing once, however many blocks say it."""

    def __init__(self, observer: Observer):
        self.observer = observer
        self.said: set[str] = set()

    def note(self, text: str) -> None:
        # A block numbers its samples by itself, so the whole run tells of the marked ones.
        if text not in self.said and BLOCKS not in text and not text.startswith((*NOTE_STARTS.values(),)):
            self.said.add(text)
            self.observer.note(text)

    def progress(self, progress: Progress) -> None:
        self.observer.progress(progress)
