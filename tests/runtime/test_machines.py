"""Containers, other BLAS libraries, damaged caches, and systems that sprom does not run on."""

import os
import platform
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numba
import numpy as np
import pytest
import threadpoolctl

import sprom_cli
from sprom_cli.runtime import cache, control_groups, target, threads
from sprom_cli.runtime.compiler import kernel
from sprom_cli.runtime.memory import machine_memory
from sprom_cli.verification.drift import epsilon_ranks
from tests.cases import custom


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/not/mounted/here", {"cpu.max": "50000 100000"}, 1),
        (
            "4:cpu,cpuacct:/job\n3:cpuset:/",
            {"cpu/job/cpu.cfs_quota_us": "400000", "cpu/job/cpu.cfs_period_us": "100000"},
            4,
        ),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("0::/", {"cpu.max": "max 100000"}, 64),
    ],
)
def test_a_containers_limits_are_respected(monkeypatch, tmp_path, own, files, cores):
    for name, text in (files | {"own": f"{own}\n5:memory:/", "memory/memory.limit_in_bytes": "1000000"}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(control_groups, "_OWN", tmp_path / "own")
    monkeypatch.setattr(control_groups, "_ROOT", tmp_path)
    monkeypatch.setattr(threads, "_cores", lambda: list(range(64)))
    assert (threads.available_cores(), machine_memory()) == (cores, 1e6)
    if cores < 64:  # others use the same cores, so none is claimed
        monkeypatch.setattr(os, "sched_setaffinity", None, raising=False)
        with threads.use_threads(None) as count:
            assert len(threads.share(lambda part: part, 100)) == count == cores


def test_every_thread_limits_blas_for_itself(monkeypatch):
    limited, limit = set(), threadpoolctl.ThreadpoolController.limit

    def noted(controller, **limits):
        limited.add(threading.get_ident())
        return limit(controller, **limits)

    monkeypatch.setattr(threadpoolctl.ThreadpoolController, "limit", noted)
    with threads.use_threads(3):
        assert threads.share(lambda _: threading.get_ident() in limited, 3) == [True] * 3


def emptied(data):
    return b""


def cut_short(data):
    return data[: len(data) // 2]


def with_a_hole(data):
    return data[: len(data) // 4] + bytes(len(data) // 8) + data[len(data) // 4 + len(data) // 8 :]


@pytest.mark.parametrize("damage", [emptied, cut_short, with_a_hole])
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_kernel_is_compiled_and_stored_again(monkeypatch, tmp_path, damage, ending):
    monkeypatch.setattr("sprom_cli.runtime.compiler.compiled_folder", lambda: tmp_path)

    def triple(x):
        return 3 * x

    def loads():
        fresh = kernel("f8(f8)")(triple)
        assert fresh(2) == 6
        return bool(fresh._dispatcher.stats.cache_hits)

    assert (loads(), loads()) == (False, True)
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert (loads(), loads()) == (False, True)


@pytest.mark.parametrize("damage", [emptied, cut_short, with_a_hole])
def test_damaged_generated_code_is_generated_again(monkeypatch, tmp_path, damage):
    monkeypatch.setattr(cache, "kernel_folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "compiled_folder", lambda: tmp_path)  # the real one would remember this folder
    del sys.modules[cache.generated_module("key", lambda: "FIRST = 1\nLAST = 2\n").__name__]
    assert sys.modules.pop(cache.generated_module("key", None).__name__).LAST == 2
    (path,) = tmp_path.glob("*.py")
    path.write_bytes(damage(path.read_bytes()))
    assert sys.modules.pop(cache.generated_module("key", lambda: "LAST = 3").__name__).LAST == 3


def test_unlike_processors_and_compilers_get_folders_of_their_own(monkeypatch):
    folders = {cache.compiled_folder.__wrapped__()}
    for holder, name, value in (
        (target, "cpu_features", lambda: {"sse2"}),
        (numba.config, "CPU_NAME", "another"),
        (numba, "__version__", "0.1"),
    ):
        monkeypatch.setattr(holder, name, value)
        folders.add(cache.compiled_folder.__wrapped__())
    assert len(folders) == 4


def test_the_cache_may_be_deleted_under_a_live_process(monkeypatch, tmp_path):
    folder = tmp_path / "kernels"
    monkeypatch.setattr(cache, "kernel_folder", lambda: folder)
    for module in ("cache", "compiler"):
        monkeypatch.setattr(f"sprom_cli.runtime.{module}.compiled_folder", lambda: folder / "numba")
    for factor in (2, 3):
        source = f"from sprom_cli.runtime.compiler import kernel\n@kernel('f8(f8)')\ndef f(x): return {factor} * x"
        generated = cache.generated_module(source, source.strip)
        shutil.rmtree(folder)
        assert generated.f(1.0) == factor
        shutil.rmtree(folder)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="every other processor has fused multiply-adds")
def test_the_elementary_functions_without_fused_multiply_adds():
    old = os.environ | {"NUMBA_CPU_NAME": "nehalem", "NUMBA_CPU_FEATURES": "+sse4.2"}
    tests = Path(__file__).parents[1] / "kernels/test_elementary.py"
    ended = subprocess.run([sys.executable, "-m", "pytest", "-q", tests], env=old, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout


def test_without_extended_precision_an_overflow_is_refused_with_its_remedy(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    with pytest.raises(sprom_cli.InputError, match=r"not finite at x = -800.*overflow.*tanh"):
        sprom_cli.run(custom("abs(dx(u))^2", "sinh(x)/cosh(x)", 16, [-800, 800]), "run")
    assert sprom_cli.run(custom("abs(dx(u))^2", "sin(x)/x", 16, [-8, 8]), "run").state(0)[0, 8] == pytest.approx(1)


def test_windows_gets_one_line(monkeypatch):
    code = "import sys; from sprom_cli.cli.app import main; sys.platform = 'win32'; sys.modules['fcntl'] = None; main()"
    ended = subprocess.run([sys.executable, "-c", code, "run", "case.yaml"], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr.count("\n"), "WSL" in ended.stderr) == (2, 1, True)
    with monkeypatch.context() as patch, pytest.raises(sprom_cli.InputError, match="WSL"):
        patch.setattr(sys, "platform", "win32")
        sprom_cli.load("run")


def test_the_epsilon_rank_survives_an_svd_that_does_not_converge(monkeypatch):
    def failing(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", failing)
    assert epsilon_ranks(np.diag([1, 1e-2, 1e-6]) + 0j) == [1, 2, 2, 3, 3]
