import errno
import fcntl
import gzip
import os
import stat
from pathlib import Path
from types import SimpleNamespace

import pytest

from twinbook.engines import Cancel, InputError
from twinbook.engines.formats import durable
from twinbook.engines.formats.writer import write_blocks, write_flow


@pytest.fixture
def lost(tmp_path, monkeypatch):
    """The paths that a power cut could lose: their name or their content was never synced."""
    sizes, names = {}, set()

    def sync(descriptor):
        status = os.fstat(descriptor)
        sizes[status.st_ino] = status.st_size
        if stat.S_ISDIR(status.st_mode):
            names.update((n, os.stat(n, dir_fd=descriptor).st_ino) for n in os.listdir(descriptor))

    def is_safe(path):
        status = path.stat()
        is_whole = path.is_dir() or sizes.get(status.st_ino) == status.st_size
        return is_whole and (path.name, status.st_ino) in names

    monkeypatch.setattr(durable, "_sync", sync)
    monkeypatch.chdir(tmp_path)
    return lambda: [str(path) for path in Path().rglob("*") if not is_safe(path)]


def test_each_way_of_writing_syncs_the_file_and_its_folders(lost):
    durable.write_whole(Path("a/b/case.json"), "é\n")
    write_flow("a/flow.jsonl", [Cancel(1)])
    write_blocks("a/b/rows.csv.gz", [b"1\n", b"2\n"])
    Path("planted").write_text("not synced")
    assert lost() == ["planted"]
    assert Path("a/b/case.json").read_bytes() == "é\n".encode()
    assert gzip.decompress(Path("a/b/rows.csv.gz").read_bytes()) == b"1\n2\n"


@pytest.mark.parametrize(
    "command",
    [
        "init new/tests --workflow",
        "exchange spot-cancel --commands=100 --out=new/day",
        "fuzz --engine=fault:cancel-misses --findings=1 --jobs=1 --campaign=new/state.json",
    ],
)
def test_a_command_syncs_all_that_it_writes(twinbook, lost, command):
    twinbook(*command.split())
    assert (any(Path("new").iterdir()), lost()) == (True, [])


def test_a_replaced_file_keeps_its_mode(tmp_path):
    (tmp_path / "file").touch(0o600)
    durable.write_whole(tmp_path / "file", "new")
    assert stat.S_IMODE((tmp_path / "file").stat().st_mode) == 0o600


def failing(number, only_if=lambda mode: True):
    def call(descriptor, *_):
        if only_if(os.fstat(descriptor).st_mode):
            raise OSError(number, os.strerror(number))

    return call


def test_a_folder_that_cannot_be_synced_is_no_error_but_a_failing_disk_is(tmp_path, monkeypatch):
    monkeypatch.setattr(durable, "_sync", failing(errno.EINVAL, stat.S_ISDIR))
    durable.write_whole(tmp_path / "file", "old")
    for kind in (stat.S_ISREG, stat.S_ISDIR):
        assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
        monkeypatch.setattr(durable, "_sync", failing(errno.EIO, kind))
        with pytest.raises(InputError, match="file: cannot be written: Input/output error"):
            durable.write_whole(tmp_path / "file", "new")


def test_macos_gets_a_full_sync_where_the_file_system_has_one(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(durable, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("plain"))
    for call in (lambda _, request: calls.append(request), failing(errno.ENOTSUP)):
        monkeypatch.setattr(fcntl, "fcntl", call)
        durable.write_whole(tmp_path / "file", "text")
    assert calls == ["full", "full", "plain", "plain"]
