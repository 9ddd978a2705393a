"""Reading opening balances."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.exchange.model import BalanceRow
from twinbook.engines.formats.flow_file import ReadOptions, joined
from twinbook.engines.formats.source import open_source
from twinbook.engines.formats.tables.decimals import Numbers
from twinbook.engines.formats.tables.header import Layout
from twinbook.engines.formats.tables.names import NameReader
from twinbook.engines.formats.tables.table import CsvTable
from twinbook.engines.formats.text import Text
from twinbook.engines.formats.units import Names

_TITLES = {
    "user": "user_id user uid owner account account_id trader",
    "asset": "asset_id asset currency",
    "avail": "avail available balance amount free",
    "frozen": "frozen locked reserved",
    "version": "version",
}
_LAYOUT = Layout(
    _TITLES, required=("user", "asset", "avail"), fallbacks={"avail": "qty quantity size"}
)


class BalancesFile(NamedTuple):
    rows: Rows
    users: Names  # those of the order file, and any more that have only a balance
    notes: tuple[str, ...]


def read_balances(
    path: Path, owners: Names, largest_owner: int, options: ReadOptions
) -> BalancesFile:
    """Users get the numbers that they have as the order file's `owners`."""
    with open_source(path) as source:
        table = CsvTable(Text(source, options.encoding), _LAYOUT, options.ignore_columns)
        numbers, users = Numbers(table, options.decimal_mark), NameReader()
        blocks, lines = [], []
        for block in table.blocks():
            rows, always = zeroed(BalanceRow, len(block)), np.ones(len(block), np.bool_)
            rows["user"], has_user = users.read(block["user"])
            block["user"].refuse(~has_user | (rows["user"] < 0), "is not a user")
            for column in ("asset", "avail"):
                rows[column] = numbers.whole(block[column], always)
                block[column].refuse(rows[column] < 0, "is below zero")
            is_frozen = numbers.whole(block["frozen"], ~always) != 0
            block["frozen"].refuse(is_frozen, "must be 0, since no order is open yet")
            block.check()
            blocks.append(rows)
            lines.append(block.lines)
        numbers.finish()
        rows, line_numbers = joined(blocks), joined(lines)
        order = np.lexsort((rows["asset"], rows["user"]))
        repeats = order[1:][
            (np.diff(rows["user"][order]) == 0) & (np.diff(rows["asset"][order]) == 0)
        ]
        if len(repeats):
            raise source.error(
                int(line_numbers[repeats.min()]), "this user and asset have a row already"
            )
        if owners.names or users.names.names:
            owners = _renumber(rows, users.names, owners, largest_owner)
        return BalancesFile(rows, owners, source.notes)


def _renumber(rows: Rows, users: Names, owners: Names, largest_owner: int) -> Names:
    first = owners.first if owners.names else largest_owner + 1
    known = {name: number for number, name in enumerate(owners.names, first)}
    for index, name in enumerate(map(users, rows["user"].tolist())):
        is_itself = isinstance(name, int) and name < first
        rows["user"][index] = name if is_itself else known.setdefault(name, first + len(known))
    return Names(first, tuple(known))
