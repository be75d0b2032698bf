"""Compiling and caching."""

import os
from pathlib import Path

import sprom_cli
from sprom_cli.kernels import cache


def test_kernels_are_cached_outside_a_read_only_install_and_home(monkeypatch, tmp_path):
    assert not list(Path(sprom_cli.__file__).parent.rglob("*.nbi"))
    Path("file").touch()  # nobody, not even root, can make a folder below a file
    monkeypatch.setenv("HOME", str(tmp_path / "file"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("SPROM_KERNELS", raising=False)
    monkeypatch.setattr(cache.tempfile, "tempdir", str(tmp_path))
    assert cache.kernel_folder.__wrapped__() == tmp_path.resolve() / f"sprom-{os.getuid()}"
