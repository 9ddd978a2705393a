"""Finding a table's header, its delimiter, and which column is which."""

import csv
import functools
import re
from collections.abc import Collection, Mapping

from attrs import field, frozen

from twinbook.engines.formats.text import Text
from twinbook.engines.formats.words import folded, shown

MOST_COLUMNS = 1000
_DELIMITERS = ",;\t|"
_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]$")


def key_of(title: str) -> str:
    """What a column's title is matched by: `Limit Price (USD)` gives `limitprice`."""
    return folded(_UNIT.sub("", title.strip()))


@functools.cache
def _known(titles: str) -> frozenset[str]:
    return frozenset(map(folded, titles.split()))


@frozen
class Layout:
    """The columns that a reader knows: for each role, its titles, separated by spaces."""

    titles: Mapping[str, str]
    required: tuple[str, ...]
    fallbacks: Mapping[str, str] = field(factory=dict)
    """Vaguer titles, which count only where the role has no other column."""
    last_resorts: Mapping[str, str] = field(factory=dict)
    """Vaguer still."""

    def matches(self, role: str, keys: list[str]) -> list[int]:
        for tier in (self.titles, self.fallbacks, self.last_resorts):
            known = _known(tier.get(role, ""))
            if found := [index for index, key in enumerate(keys) if key in known]:
                return found
        return []

    def roles_in(self, keys: list[str]) -> set[str]:
        return {role for role in self.titles if self.matches(role, keys)}


@frozen
class Header:
    line: int
    delimiter: str
    titles: list[str]

    @property
    def keys(self) -> list[str]:
        return [key_of(title) for title in self.titles]

    @property
    def width(self) -> int:
        """The number of columns, not counting untitled ones at the end."""
        return max(index + 1 for index, title in enumerate(self.titles) if title)


def find_header(text: Text, layout: Layout) -> Header | None:
    """The first line with all the required titles, or else the one that comes nearest."""
    best, most_roles = None, 1
    for number, line in text.lines_ahead():
        for delimiter in _DELIMITERS:
            header = Header(number, delimiter, _cells(line, delimiter))
            roles = layout.roles_in(header.keys)
            if roles.issuperset(layout.required):
                return header
            if len(roles) > most_roles:
                best, most_roles = header, len(roles)
    return best


def assign_roles(
    text: Text, header: Header, layout: Layout, ignored: Collection[str]
) -> dict[str, int]:
    """The column of each role that has one. What is left out of the file gets a note."""
    unwanted = set(map(key_of, ignored)) - {""}
    keys = ["" if key in unwanted else key for key in header.keys]
    columns = {}
    for role in layout.titles:
        found = layout.matches(role, keys)
        if len(found) > 1:
            first, second = (shown(header.titles[index]) for index in found[:2])
            cause = f"columns {first} and {second} could both be the {role}"
            raise text.source.error(header.line, f"{cause}; drop one, or use --ignore-column")
        if found:
            columns[role] = found[0]
            if keys[found[0]] not in map(folded, [role, *layout.titles[role].split()]):
                title = shown(header.titles[found[0]])
                text.source.note(header.line, f"column {title} is read as the {role}")
        elif role in layout.required:
            titles = ", ".join(dict.fromkeys([role, *layout.titles[role].split()]))
            raise text.source.error(header.line, f"no {role} column; its title may be {titles}")
    unread = [
        shown(title) if title else f"number {index + 1}"
        for index, title in enumerate(header.titles[: header.width])
        if index not in columns.values() and key_of(title) not in unwanted
    ]
    if unread:
        text.source.note(header.line, f"columns not read: {', '.join(unread)}")
    _account_for_title(text, header)
    return columns


def _account_for_title(text: Text, header: Header) -> None:
    for number, line in text.lines_ahead():
        if number >= header.line:
            return
        cells = _cells(line, header.delimiter)
        numbers = sum(bool(re.fullmatch(r"-?\d[\d.,]*", cell)) for cell in cells)
        if len(cells) >= header.width and numbers >= 3:
            raise text.source.error(number, f"a row of data above the header (line {header.line})")
        text.source.note(number, f"the text above the header (line {header.line}) is not read")


def _cells(line: str, delimiter: str) -> list[str]:
    if not 0 < line.count(delimiter) < MOST_COLUMNS:
        return []
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]
