"""Compiling and caching."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

import sprom_cli
from sprom_cli.runtime import cache
from sprom_cli.runtime.compiler import compiling, kernel
from tests.cases import write_config


def test_kernels_are_cached_outside_a_read_only_install_and_home(monkeypatch, tmp_path):
    assert not list(Path(sprom_cli.__file__).parent.rglob("*.nbi"))
    Path("file").touch()  # nobody, not even root, can make a folder below a file
    monkeypatch.setenv("HOME", str(tmp_path / "file"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("SPROM_KERNELS", raising=False)
    monkeypatch.setattr(cache.tempfile, "tempdir", str(tmp_path))
    assert cache.kernel_folder.__wrapped__() == tmp_path.resolve() / f"sprom-{os.getuid()}"


def test_a_kernel_is_compiled_by_its_first_caller_and_the_time_is_counted(monkeypatch, tmp_path):
    monkeypatch.setattr("sprom_cli.runtime.compiler.compiled_folder", lambda: tmp_path)

    @kernel("f8(f8)")
    def double(x):
        return 2 * x

    before = compiling.wall
    assert not list(tmp_path.rglob("*.nbi"))
    assert double(2) == 4
    assert list(tmp_path.rglob("*.nbi"))
    assert before < (after := compiling.wall)
    assert (double(3), compiling.wall) == (6, after)


def test_a_run_compiles_only_what_it_uses():
    code = (
        "import gc, sprom_cli; from sprom_cli.runtime.compiler import Kernel; sprom_cli.run('case.yaml');"
        "print(*(each.function.__name__ for each in gc.get_objects() if type(each) is Kernel and each._dispatcher))"
    )
    write_config(solver={"kind": "fom", "scheme": "split"})
    used = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "run_stages" in used
    assert not used & {"march", "flow_lines", "multiply", "gradient_pass", "find_pivots"}


def third(x):
    return x / 3


def as_in_a_new_process():
    return kernel("real(real)")(third)


def test_two_precisions_that_are_saved_at_once_keep_their_own_code(monkeypatch, tmp_path):
    monkeypatch.setattr("sprom_cli.runtime.compiler.compiled_folder", lambda: tmp_path)
    save_index = IndexDataCacheFile._save_index

    def overtaken(files, overloads):
        """The single version is saved after the double one has read its index, and before it writes that."""
        monkeypatch.setattr(IndexDataCacheFile, "_save_index", save_index)
        as_in_a_new_process().single(1)
        save_index(files, overloads)

    monkeypatch.setattr(IndexDataCacheFile, "_save_index", overtaken)
    as_in_a_new_process()(1)
    monkeypatch.setattr(IndexDataCacheFile, "save", lambda *_: pytest.fail("a version was lost, and compiled again"))
    later = as_in_a_new_process()
    assert (later.single(1), later(1)) == (float(np.float32(1 / 3)), 1 / 3)


def test_each_precision_knows_whether_it_is_cached(monkeypatch, tmp_path):
    monkeypatch.setattr("sprom_cli.runtime.compiler.compiled_folder", lambda: tmp_path)
    as_in_a_new_process().single(1)
    later = as_in_a_new_process()
    assert (later.single.is_cached, later.is_cached) == (True, False)
