"""Observables in bounded memory, and studies that nobody asked for."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import sprom_cli
from sprom_cli.analysis import sensitivity
from sprom_cli.analysis.prediction import Predictor
from sprom_cli.families.registry import needs_of
from sprom_cli.planning import resources
from sprom_cli.planning.resolving import make_plan
from sprom_cli.report import plotting
from sprom_cli.store import observed, parts
from tests.cases import family, write_config


def rotating(count, records):
    """``u = a exp(i a^2 t)``."""
    return {
        "model": {"kind": "nls", "initial": "a"},
        "grid": {"points": 4, "domain": [0, 1]},
        "parameters": {"gamma": 1, "a": {"min": 1, "max": 2}},
        "sampling": {"count": count},
        "time": {"end": 1, "steps": records},
        "solver": {"kind": "fom", "scheme": "split"},
        "output": {"records": records, "snapshots": 1, "observables": {"real": "q"}},
    }


@pytest.mark.parametrize("blocks", [None, 3])
def test_observables_are_written_in_tiles(monkeypatch, blocks):
    sprom_cli.run(rotating(10, 2), "warm", blocks=blocks)
    monkeypatch.setattr(observed, "TILE_ENTRIES", 50_000)
    monkeypatch.setattr(parts, "WAITING_BYTES", 400_000)
    tracemalloc.start()
    result = sprom_cli.run(rotating(15_000, 100), "run", blocks=blocks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    a, found = result.parameters["a"][:, None], result.observables["real"]
    np.testing.assert_allclose(found, a * np.cos(a**2 * result.times), atol=1e-10)
    assert peak < found.nbytes
    assert result.summary()["observables"]["real"]["mean"] == pytest.approx(found[:, -1].mean())


def test_the_estimates_count_the_observables(sprom):
    many = make_plan(rotating(100_000, 1000))
    assert needs_of(many).memory > needs_of(many.observing(None)).memory + parts.WAITING_BYTES
    assert needs_of(many).result > 2 * 8 * 100_000 * 1000
    assert "observables add about" in sprom("check", write_config(**rotating(10, 2)))[1]


def test_a_result_too_large_for_the_disk_is_refused_by_the_key_that_helps(monkeypatch):
    monkeypatch.setattr(resources, "_free_space", lambda _: 10**9)
    with pytest.raises(sprom_cli.InputError, match=r"output.records: .* disk.*sampling.count"):
        sprom_cli.run(rotating(10_000, 100_000), "run")


def test_a_cap_on_the_address_space_counts_as_the_machines_memory():
    code = (
        "import resource; from sprom_cli.runtime.memory import machine_memory;"
        "resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29)); print(machine_memory())"
    )
    assert float(subprocess.check_output([sys.executable, "-c", code])) == 2**29


def test_too_many_observables_are_refused():
    config = rotating(4, 1)
    config["output"]["observables"] = {f"n{number}": f"{number}*q" for number in range(1001)}
    with pytest.raises(sprom_cli.InputError, match=r"output.observables: has 1,001 formulas"):
        make_plan(config)


def test_plot_leaves_out_indices_whose_predictions_turn_out_slow(sprom, monkeypatch):
    output = {"records": 2, "observables": {"mass": "abs(u)^2"}}
    result = sprom_cli.run(
        family(100, solver={"scheme": "guided"}, time={"end": 0.4, "steps": 8}, output=output), "run"
    )
    clock, pieces = [0.0], Predictor.pieces

    def slow(predictor, values, *others):
        clock[0] += 0.01 * len(values)
        return pieces(predictor, values, *others)

    monkeypatch.setattr(Predictor, "pieces", slow)
    monkeypatch.setattr(sensitivity, "perf_counter", lambda: clock[0])
    assert sensitivity.is_quick(Predictor(result), 1000)
    monkeypatch.setattr(plotting, "save", lambda figure, path: path)
    code, written, said = sprom("plot", "run", "--threads=1")
    assert (code, "sensitivity" in written, "would take long" in said) == (0, False, True)
    assert clock[0] < 20
