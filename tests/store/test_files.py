"""Locks, damage, and files that are not sprom's."""

import errno
import fcntl
import socket
from pathlib import Path

import h5py
import pytest

import sprom_cli
from sprom_cli import InputError
from sprom_cli.store.folder import sole_writer
from tests.cases import assert_identical, interrupted, pulse, start_sprom, write_config


def test_a_broken_reference_entry_is_never_trusted():
    expected = sprom_cli.run(pulse(), "runs/first", threads=1)
    entries = sorted(Path("runs/.references").glob("*/*.npz"))
    flipped = bytearray(entries[1].read_bytes())
    flipped[len(flipped) // 2] ^= 1
    for entry, content in zip(
        entries[1:], (flipped, entries[2].read_bytes()[:999], b"", entries[0].read_bytes()), strict=False
    ):
        entry.write_bytes(content)
    assert_identical(sprom_cli.run(pulse(), "runs/second", threads=1), expected)


def test_without_file_locks_there_is_still_one_writer(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with sole_writer(Path("run")), pytest.raises(InputError, match="another sprom process"):
        sprom_cli.run(pulse(), "run")
    dead = start_sprom("--version")
    dead.communicate()
    Path("run/.sprom-owner").symlink_to(f"{socket.gethostname()}:{dead.pid}")
    assert sprom_cli.run(pulse(), "run").status == "complete"


def test_reading_takes_no_hdf5_lock():
    result = sprom_cli.run(pulse(), "run")
    with result.path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert sprom_cli.load("run").state().shape == (18, 32)


def _truncate(path):
    path.write_bytes(path.read_bytes()[:3000])


def _from_the_future(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("harm", "word"),
    [(_truncate, "is damaged"), (_from_the_future, "newer"), (lambda path: path.write_text("notes"), "no HDF5 file")],
)
@pytest.mark.parametrize("name", ["result.h5", "checkpoint.h5"])
def test_an_unusable_file_is_named_and_force_replaces_only_sproms_own(harm, word, name):
    interrupted(pulse())
    Path("run/thesis.tex").write_text("mine")
    harm(Path("run", name))
    with pytest.raises(InputError, match=f"{name}: .*{word}"):
        sprom_cli.run(pulse(), "run")
    assert sprom_cli.run(pulse(), "run", force=True).status == "complete"
    assert Path("run/thesis.tex").read_text() == "mine"
    assert [path.read_text() for path in Path("run").glob("*.unreadable-*")] == (["notes"] if "HDF5" in word else [])


def test_a_foreign_result_survives_force(sprom):
    Path("run").mkdir()
    with h5py.File("run/result.h5", "w") as file:
        file["measurements"] = [1, 2]
    stored = Path("run/result.h5").read_bytes()
    for arguments in (["show", "run"], ["run", write_config(), "--out", "run", "--force"]):
        code, _, errors = sprom(*arguments)
        assert (code, "is foreign" in errors) == (2, True)
    assert Path("run/result.h5").read_bytes() == stored


def test_a_flipped_bit_in_a_snapshot_is_noticed():
    result = sprom_cli.run(pulse(), "run")
    content = bytearray(result.path.read_bytes())
    with h5py.File(result.path) as file:
        content[file["snapshots/0003/basis"].id.get_chunk_info(0).byte_offset + 9] ^= 1
    result.path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        result.state()
