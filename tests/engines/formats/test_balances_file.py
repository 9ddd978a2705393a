"""Seeded properties of the balances reader."""

import csv
import gzip
import io
import random

import pytest

from twinbook.engines import InputError
from twinbook.engines.formats import source
from twinbook.engines.formats.balances_file import read_balances
from twinbook.engines.formats.reader import ReadOptions
from twinbook.engines.formats.units import Names

TITLES = ["user_id/User ID/ACCOUNT", "asset_id/Currency", "avail/Balance/qty", "note"]
USERS = [5, 12, 0, "007", "ann", "Zo\xeb", "a,b", 'say "x"']


def read(path):
    file = read_balances(path, Names(8, ("ann",)), 7, ReadOptions())
    rows = file.rows[["user", "asset", "avail"]].tolist()
    return [(file.users(user), asset, avail) for user, asset, avail in rows]


@pytest.mark.parametrize("seed", range(8))
def test_balances_read_back_however_they_are_saved(tmp_path, monkeypatch, seed):
    rng, out = random.Random(seed), io.StringIO()
    monkeypatch.setattr(source, "BLOCK_BYTES", rng.choice([5, 100, 1 << 20]))
    rows = [(user, asset, rng.randrange(2**63)) for user in USERS for asset in (1, 2)]
    rng.shuffle(rows)
    order = rng.sample(range(len(TITLES)), len(TITLES))
    writer = csv.writer(
        out, delimiter=rng.choice(",;\t"), lineterminator=rng.choice(["\n", "\r\n"])
    )
    out.write(rng.choice(["", "Opening balances\n\n"]))
    writer.writerow(rng.choice(TITLES[column].split("/")) for column in order)
    for row in rows:
        writer.writerow(rng.choice(["{}", " {} "]).format([*row, ""][column]) for column in order)
    data = out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    (tmp_path / "funds").write_bytes(rng.choice([data, gzip.compress(data)]))
    assert read(tmp_path / "funds") == rows


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, seed):
    rng, path, refusals = random.Random(seed), tmp_path / "funds", []
    data = b"user_id,asset_id,avail,frozen\nann,1,500,0\n7,2,12,0\nbob,2,9,\n"
    for _ in range(80):
        at = rng.randrange(len(data))
        splinter = rng.choice([b"", b"9" * 19, b"e-9", b"-", b'"', b",", b"\n", rng.randbytes(1)])
        path.write_bytes(data[:at] + splinter + data[at + rng.randrange(3) :])
        try:
            assert all(avail >= 0 for _, _, avail in read(path))
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all(message.startswith(str(path)) and message.isprintable() for message in refusals)
