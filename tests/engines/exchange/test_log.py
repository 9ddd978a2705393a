"""The log after a power cut, and after damage to what had been synced."""

import contextlib
import json
import random
import shutil
import struct
import zlib
from pathlib import Path
from types import SimpleNamespace

import pytest

from twinbook.engines import InputError
from twinbook.engines.exchange import log as log_module
from twinbook.engines.exchange.log import Log, Sync, is_unfinished
from twinbook.engines.exchange.model import Rounding
from twinbook.engines.formats.reader import ReadOptions
from twinbook.oracle.exchange.inputs import read_session

MARK, BLOCKS, EACH = b"\xf7TBL", 8, 5


@pytest.fixture
def session(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{id},1,sell,{id},2\n" for id in range(1, BLOCKS * EACH + 1))
    Path("orders.csv").write_text("id,user,side,price,qty\n" + rows)
    Path("funds.csv").write_text("user_id,asset_id,avail\n1,1,5\n")
    return read_session(Path("orders.csv"), Path("funds.csv"), ReadOptions(), Rounding.EXACT, Path("o"))[0]  # fmt: skip


@pytest.fixture
def write(session, monkeypatch):
    """Writes a log, during whose fourth block a second passes. Syncs are noted, and not made."""
    clock, syncs = SimpleNamespace(now=0), []
    monkeypatch.setattr(log_module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    for name in ("sync_file", "sync_new_file"):
        monkeypatch.setattr(log_module, name, lambda file: syncs.append(file.tell()))

    def write(sync=Sync.SECOND, blocks=BLOCKS, finish=False):
        syncs.clear()
        with contextlib.closing(Log(Path("log"), session, sync, resume=False)) as log:
            for block in range(1, blocks + 1):
                clock.now += block == 4
                log.write_until(block * EACH)
            if finish:
                log.finish()
        return Path("log").read_bytes(), list(syncs)

    return write


def resumed(session, content=None):
    """Resumes the log, and runs it to its end."""
    if content is not None:
        Path("log").write_bytes(content)
    with contextlib.closing(Log(Path("log"), session, Sync.SECOND, resume=True)) as log:
        recovered = log.logged
        log.write_until(BLOCKS * EACH)
        log.finish()
    return recovered, log.notice


def starts(data):
    return [at for at in range(len(data)) if data.startswith(MARK, at)]


def patched(data, at, patch):
    return (data[:at] + patch + data[at + len(patch) :])[: len(data)]


@pytest.mark.parametrize("filling", ["zeros", "noise", "an earlier log", "earlier blocks"])
@pytest.mark.parametrize(("sync", "safe"), [(Sync.SECOND, 4 * EACH), (Sync.NEVER, 0)])
def test_gaps_after_the_last_sync_are_a_torn_tail(session, write, filling, sync, safe):
    earlier, _ = write(Sync.BLOCK, finish=True)
    whole, (*_, synced) = write(sync)
    rng, blocks = random.Random(1), starts(whole)
    for gap in [at + inside for at in blocks if at >= synced for inside in (0, 13, 25)]:
        patch = {
            "zeros": bytes(64),
            "noise": rng.randbytes(64),
            "an earlier log": earlier[starts(earlier)[-3] :],
            "earlier blocks": whole[blocks[0] : blocks[2]],
        }[filling]
        torn = patched(whole, gap, patch)
        first_bad = next((at for at in range(len(whole)) if torn[at] != whole[at]), None)
        if first_bad is None:
            continue
        cut = max(at for at in blocks if at <= first_bad)
        recovered, notice = resumed(session, torn)
        (aside,) = Path().glob("log.torn-*")
        assert Path("log").read_bytes()[:cut] + aside.read_bytes() == torn
        assert f"{len(torn) - cut:,} bytes at offset {cut}, and kept it in {aside}" in notice
        assert safe <= recovered < BLOCKS * EACH
        assert resumed(session) == (BLOCKS * EACH, "")
        aside.unlink()


def test_an_earlier_log_of_the_same_input_does_not_continue_this_one(session, write):
    earlier, _ = write(finish=True)
    whole, (*_, synced) = write()
    Path("log").write_bytes(whole[:synced] + earlier[synced:])
    assert is_unfinished(Path("log"))
    assert resumed(session)[0] == 4 * EACH


@pytest.mark.parametrize(
    ("sync", "blocks", "finish"),
    [(Sync.SECOND, 4, False), (Sync.SECOND, 8, False), (Sync.SECOND, 2, True), (Sync.BLOCK, 2, False)],
)  # fmt: skip
def test_damage_to_any_synced_byte_is_refused(session, write, sync, blocks, finish):
    whole, syncs = write(sync, blocks, finish)
    offsets = starts(whole)
    # Nothing records the sync that ends a finished log, which covers no commands.
    for at in range(syncs[-2] if finish else syncs[-1]):
        damaged, block = patched(whole, at, bytes([whole[at] ^ 1])), max(o for o in offsets if o <= at)  # fmt: skip
        with pytest.raises(InputError, match=f"^log: the block at offset {block} is damaged"):
            resumed(session, damaged)
        assert Path("log").read_bytes() == damaged
    assert not list(Path().glob("log.*"))


def test_damage_is_refused_although_the_tail_is_torn_too(session, write):
    whole, (*_, synced) = write()
    with pytest.raises(InputError, match=f"although the first {synced:,} bytes had been synced"):
        resumed(session, patched(whole, synced - 50, bytes(150)))


def test_the_last_block_is_written_only_when_the_others_have_been_synced(write):
    whole, syncs = write(finish=True)
    assert syncs[-2:] == [starts(whole)[-2], len(whole)]
    assert not is_unfinished(Path("log"))


def test_a_second_tail_at_the_same_offset_does_not_replace_the_first(session, write):
    whole, _ = write()
    for tail in (b"one", b"two"):
        resumed(session, whole + tail)
    assert sorted(file.read_bytes() for file in Path().glob("log.torn-*")) == [b"one", b"two"]


def first_block(payload):
    header = struct.pack("<4sII", MARK, len(payload), zlib.crc32(payload))
    return header + struct.pack("<I", zlib.crc32(header)) + payload


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"id,price\n", "not a twinbook log"),
        (first_block(b"\x01\x00"), "not a twinbook log"),
        (first_block(b'{"version": 3}'), "not a twinbook log"),
        (first_block(json.dumps({"version": 4}).encode()), "version 4 is not known"),
    ],
)
def test_another_file_is_refused_and_kept(session, content, message):
    with pytest.raises(InputError, match=f"^log: .*{message}"):
        resumed(session, content)
    assert (Path("log").read_bytes(), is_unfinished(Path("log"))) == (content, True)


def test_a_log_of_version_2_goes_on_in_it_and_any_gap_is_damage(twinbook, root):
    release = root / "tests/release/0347940"
    shutil.copytree(release / "log", "log")
    inputs = json.loads((release / "index.json").read_text())["log"]
    command, file = ("exchange", *inputs, "--out=log/day", "--resume"), Path("log/day/commands.wal")
    whole = file.read_bytes()
    assert b'"version": 2' in whole
    assert not is_unfinished(file)
    file.write_bytes(whole[:-20])
    assert (twinbook(*command, "--sync=block").status, file.read_bytes()) == (0, whole)
    file.write_bytes(patched(whole, starts(whole)[1], bytes(20)))
    assert "a log of version 2 does not say whether it was synced" in twinbook(*command).err
