"""Generated problems by tolerance, as a FOM and as an hROM, against the error over all their samples and fields."""

import os
import shutil
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

import sprom_cli
from sprom_cli.planning.resolving import make_plan
from sprom_cli.runtime.process import keep_freed_memory
from tests.generated.equations import problem_of
from tests.generated.trees import RandomEquation

SEEDS = range(*map(int, os.environ.get("SPROM_GENERATED_SEEDS", "7400:7600").split(":")))
KINDS = os.environ.get("SPROM_GENERATED_KINDS", "fom hrom").split()
COUNT = int(os.environ.get("SPROM_GENERATED_SAMPLES", "0"))
_CHECKED = 256
"""With a `COUNT`, the true error is over so many random samples."""
TREE_SEEDS = range(*map(int, os.environ.get("SPROM_TREE_SEEDS", "10000:11000").split(":")))
_SOLVED_EVERY, _LONGEST_RUN = 10, 60
_REASONS = ("ill-posed", "odd order", "not finite", "does not give the rates")


def _start_worker():
    keep_freed_memory()
    threadpool_limits(1)  # idle BLAS threads spin, and would take a quarter of the other worker's core


def _runs(scratch, seed):
    """For each kind: the problem's kind, whether the run was guided, and its error over the tolerance or NaN."""
    problem, folder, exact, found = problem_of(seed, COUNT), scratch / str(seed), None, []
    rows = np.sort(np.random.default_rng(seed).permutation(problem.count)[: _CHECKED if COUNT else None])
    for kind in KINDS:
        try:
            result = problem.run(folder, kind)
        except sprom_cli.SpromError as error:
            print(f"seed {seed}, {kind}: {error}", file=sys.stderr, flush=True)
            found.append((problem.kind, False, np.nan))
            continue
        exact = problem.solution(result.parameters, rows) if exact is None else exact
        share = problem.true_error(result, exact, rows) / problem.tolerance
        single = ", single" * ("precision: single" in result.choices)
        print(
            f"seed {seed}, {result.attributes['solver']}{single}: {share:.2f} of the tolerance",
            file=sys.stderr,
            flush=True,
        )
        found.append((problem.kind, result.attributes["solver"].endswith("guided"), share))
    shutil.rmtree(folder)
    return found


def generated_runs(scratch, _):
    yield ["problems", "runs", "guided", "failed", "complete above the tolerance", "median E / tolerance", "largest"]
    with ProcessPoolExecutor(2, get_context("spawn"), _start_worker) as workers:
        runs = [run for found in workers.map(partial(_runs, scratch), SEEDS) for run in found]
    for kind in (*sorted({run[0] for run in runs}), "all"):
        guided, shares = np.transpose([run[1:] for run in runs if kind in (run[0], "all")])
        counts = len(shares), int(guided.sum()), np.isnan(shares).sum(), (shares > 1).sum()
        yield [str(kind), *map(str, counts), f"{np.nanmedian(shares):.2f}", f"{np.nanmax(shares):.2f}"]


def _fates(scratch, seed):
    """What becomes of a random equation when it is compared with its text, and for some seeds when it is solved."""
    config = RandomEquation(seed).config
    try:
        fates = [make_plan(config).builder.agreement.value]
    except sprom_cli.InputError as error:
        return [f"refused: {next((reason for reason in _REASONS if reason in str(error)), error)}"]
    if seed % _SOLVED_EVERY:
        return fates
    config |= {"time": {"end": 0.01}, "solver": {"tolerance": 1e-5}, "output": {"records": 2}}
    try:
        result = sprom_cli.run(config, scratch / str(seed), threads=1, max_wall_time=_LONGEST_RUN)
        if result.status != "complete":
            return [*fates, "solved: too slow to finish"]
        return [*fates, f"solved: {'contradicted' if result.verify()['contradicted'] else 'confirmed'} by verify"]
    except sprom_cli.SpromError:
        return [*fates, "solved: stopped with an error"]


def random_equations(scratch, _):
    yield ["against the literal evaluator", "equations"]
    counts = Counter()
    with ProcessPoolExecutor(2, get_context("spawn"), _start_worker) as workers:
        for seed, fates in zip(TREE_SEEDS, workers.map(partial(_fates, scratch), TREE_SEEDS), strict=True):
            print(f"seed {seed}: {'; '.join(fates)}", file=sys.stderr, flush=True)
            counts.update(fates)
    yield from ([fate, str(count)] for fate, count in sorted(counts.items()))
