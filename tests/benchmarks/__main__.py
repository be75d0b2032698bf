"""``make bench``: speed and memory as ratios within one run, and the accuracy that takes too long for the tests."""

import sys
import tempfile
from pathlib import Path

from sprom_cli.report.tables import markdown_table
from tests.benchmarks import (
    accuracy,
    against_plain,
    answers,
    generated,
    guided,
    overhead,
    printed,
    processes,
    steps,
    supercontinuum,
    trust,
)
from tests.benchmarks.peers import race

SECTIONS = {
    "families": guided.families,
    "equations": guided.equations,
    "supercontinuum": supercontinuum.supercontinuum,
    "many": guided.many,
    "predict": answers.predictions,
    "published": against_plain.published,
    "cliffs": against_plain.cliffs,
    "peers": race.full_model,
    "trust": trust.hard_runs,
    "generated": generated.generated_runs,
    "trees": generated.random_equations,
    "overhead": overhead.open_runs,
    "fom": steps.full_model,
    "steps": steps.reduced_steps,
    "newton": steps.newton,
    "compile": processes.first_runs,
    "whole": processes.paper_scheme,
    "split": processes.split_scheme,
    "tolerances": accuracy.tolerances,
    "models": accuracy.models,
    "printed": printed.against_defaults,
}

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"Unknown section {', '.join(unknown)}. Choose from: {', '.join(SECTIONS)}.")
OUT = Path("runs/bench")
OUT.mkdir(parents=True, exist_ok=True)
for name in sys.argv[1:] or SECTIONS:
    with tempfile.TemporaryDirectory() as scratch:
        rows = []
        for row in SECTIONS[name](Path(scratch), OUT):
            print(" | ".join(row), file=sys.stderr, flush=True)
            rows.append(row)
    table = markdown_table(rows[0], rows[1:])
    (OUT / f"{name}.md").write_text(table)
    print(f"\n## {name}\n\n{table}", flush=True)
