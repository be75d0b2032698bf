"""Many seeded runs by tolerance on hard families, against the error over all their samples."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import sprom_cli
from tests import hard_families

SEEDS = range(500, 500 + int(os.environ.get("SPROM_TRUST_SEEDS", "5")))
"""Others than those of the tests."""
SOLVERS = (("hrom", 1e-2), ("hrom", 1e-3), ("hrom", 1e-4), ("fom", 1e-3))


def _family_row(scratch, name):
    family, shares, guided, failed = hard_families.FAMILIES[name], [], 0, 0
    for seed in SEEDS:
        exact = family.solution(seed, 1e-5)
        for kind, tolerance in SOLVERS:
            try:
                result = hard_families.run(family, seed, scratch / name / "run", kind=kind, tolerance=tolerance)
            except sprom_cli.RunError:
                failed += 1
                continue
            shares.append(hard_families.true_error(result, exact) / tolerance)
            if shares[-1] > 1:
                print(f"above its tolerance: {name}, seed {seed}, {kind}, {tolerance}", file=sys.stderr)
            guided += result.attributes["solver"].endswith("guided")
    counts = len(shares) + failed, guided, failed, sum(share > 1 for share in shares)
    return [name, *map(str, counts), f"{np.median(shares):.2f}", f"{max(shares):.2f}"]


def hard_runs(scratch, _):
    yield ["family", "runs", "guided", "failed", "complete above the tolerance", "median E / tolerance", "largest"]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield from pool.map(partial(_family_row, scratch), hard_families.FAMILIES)
