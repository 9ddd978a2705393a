"""Two answers as lines of two cells, the engine's and the reference's, with differences marked."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import groupby, zip_longest
from typing import Any, NamedTuple

from twinbook.engines.formats.words import shortened
from twinbook.engines.model.commands import Symbol
from twinbook.oracle.compare.answer import Row
from twinbook.oracle.compare.projection import GROUP_OF_TABLE
from twinbook.oracle.explain.pairing import Key, excerpt, keyed, paired
from twinbook.oracle.explain.side_by_side import worded
from twinbook.oracle.explain.wording import counted

_LEVELS, _ORDERS, _EVENTS, _SYMBOLS = 6, 4, 6, 4
_LONGEST_SYMBOL = 60

Lane = Mapping[str, Sequence[Row]]
"""The rows of each table, for one side of one symbol."""


class OrderLabel(NamedTuple):
    words: str
    style: str = ""  # differs, touched or gap


class Cell(NamedTuple):
    head: str
    size: str = ""
    labels: Sequence[OrderLabel] = ()


class Line(NamedTuple):
    style: str
    engine: Cell | None
    reference: Cell | None
    differs: bool = False


class Block(NamedTuple):
    title: str
    lines: Sequence[Line]


class _PriceLevel(NamedTuple):
    price: int | str | None
    level: Row | None
    orders: Sequence[Row]


def _gap(count: int, noun: str) -> Line:
    return Line("gap", None, Cell(counted(count, f"more {noun}")))


def _first(flags: Sequence[bool]) -> int:
    return flags.index(True) if True in flags else 0


def outcome_block(actual: Mapping[str, Any], expected: Mapping[str, Any]) -> Block:
    outcomes = actual["outcome"], expected["outcome"]
    ours, theirs = (Cell(_outcome_words(outcome)) for outcome in outcomes)
    lines = [Line("outcome", ours, theirs, outcomes[0] != outcomes[1])]
    pairs = list(zip_longest(actual["events"], expected["events"]))
    differs = [one != other for one, other in pairs]
    for index in excerpt(len(pairs), _first(differs), _EVENTS):
        if isinstance(index, range):
            lines.append(_gap(len(index), "event"))
        else:
            one, other = (Cell(_event_words(event)) if event else None for event in pairs[index])
            lines.append(Line("event", one, other, differs[index]))
    return Block("", lines)


def _outcome_words(outcome: str) -> str:
    plain = {"accepted": "accepted", "rejected": "rejected", "unsaid": "outcome not reported"}
    return plain.get(outcome, f"rejected: {outcome}")


def _event_words(event: Row) -> str:
    phrases = {"event": "{}", "qty": " {}", "price": " @ {}", "id": " of #{}", "cause": ", {}"}
    return worded(
        event, phrases | {"taker": ", taker #{}", "maker": ", maker #{}", "symbol": ", symbol {}"}
    )


def _order_words(order: Row, with_price: bool) -> str:
    phrases = {"id": "#{}", "qty": " \N{MULTIPLICATION SIGN}{}", "hidden": " ({} hidden)"}
    phrases |= {"price": " @ {}"} if with_price else {}
    return worded(order, phrases | {"stop": ", stop {}", "owner": ", owner {}"})


def book_blocks(
    actual: Mapping[str, Any], expected: Mapping[str, Any], symbol: Symbol, touched: Collection[int]
) -> list[Block]:
    """A ladder for each symbol. `symbol` and the ids `touched` are those of the command."""
    tables = [table for table in GROUP_OF_TABLE if table in actual and table in expected]
    if not tables:
        return [Block("Book", [Line("gap", None, Cell("the engine does not report its book"))])]
    ours, theirs = (_lanes(answer, tables) for answer in (actual, expected))
    symbols = list(dict.fromkeys([*(each for each, _ in [*theirs, *ours]), symbol]))

    def agrees(each: Symbol) -> bool:
        return all(ours[each, side] == theirs[each, side] for side in ("sell", "buy"))

    shown = sorted(symbols, key=lambda each: (agrees(each), each != symbol))[:_SYMBOLS]
    blocks = []
    for each in (each for each in symbols if each in shown):
        ids = touched if each == symbol else ()
        sells, buys = (
            (side, ours[each, side], theirs[each, side], ids) for side in ("sell", "buy")
        )
        lines = [*reversed(_ladder(*sells)), *_ladder(*buys), *_views(*sells), *_views(*buys)]
        name = shortened(str(each), _LONGEST_SYMBOL)
        title = "Book" if symbols == [0] else f"Book of symbol {name}"
        blocks.append(Block(title, lines or [Line("empty", Cell("empty"), Cell("empty"))]))
    more = len(symbols) - len(shown)
    return blocks + [Block("", [_gap(more, "symbol")])] * (more > 0)


def _lanes(answer: Mapping[str, Any], tables: Sequence[str]) -> Mapping[Any, Lane]:
    lanes: dict[Any, dict[str, list[Row]]] = defaultdict(lambda: {table: [] for table in tables})
    for table in tables:
        for row in answer[table]:
            lanes[row["symbol"], row["side"]][table].append(row)
    return lanes


def _rank(side: str, key: Key) -> Fraction:
    price = Fraction(key[0] or 0)
    return price if side == "sell" else -price


def _price_levels(side: str, lane: Lane, by_orders: bool) -> dict[Key, _PriceLevel]:
    """Levels and queues are separate views, which a faulty engine may list in different orders."""
    runs = groupby(lane.get("orders", ()), lambda order: order.get("price"))
    queues = keyed((list(run) for _, run in runs), lambda run: run[0].get("price"))
    levels = keyed(lane.get("levels", ()), lambda level: level.get("price"))
    leading, other = (queues, levels) if by_orders else (levels, queues)
    strays = [key for key in other if key not in leading][::-1]
    keys = []
    for key in leading:
        while strays and _rank(side, strays[-1]) < _rank(side, key):
            keys.append(strays.pop())
        keys.append(key)
    return {
        key: _PriceLevel(key[0], levels.get(key), queues.get(key, ()))
        for key in keys + strays[::-1]
    }


def _ladder(side: str, ours: Lane, theirs: Lane, touched: Collection[int]) -> list[Line]:
    """One side's price levels, best first."""
    by_orders = ours.get("orders") != theirs.get("orders")
    one, other = (_price_levels(side, lane, by_orders) for lane in (ours, theirs))
    pairs = list(paired(one, other, lambda key: _rank(side, key)))
    differs = [left != right for left, right in pairs]
    is_touched = [any(o.get("id") in touched for o in r.orders) if r else False for _, r in pairs]
    lines = []
    for index in excerpt(len(pairs), _first(differs if any(differs) else is_touched), _LEVELS):
        if isinstance(index, range):
            lines.append(_gap(len(index), f"{side} level"))
            continue
        left, right = pairs[index]
        labels = _order_labels(
            left.orders if left else (), right.orders if right else (), touched, False
        )
        engine, reference = (
            Cell(
                side if entry.price is None else f"{side} @ {entry.price}",
                _size(entry, ours),
                queue,
            )
            if entry
            else None
            for entry, queue in zip(pairs[index], labels, strict=True)
        )
        lines.append(Line(side, engine, reference, differs[index]))
    return lines


def _size(entry: _PriceLevel, lane: Lane) -> str:
    if entry.level is None:
        return "no level" if "levels" in lane else ""
    return _total_words(entry.level)


def _total_words(row: Row) -> str:
    count = counted(row["count"], "order") if "count" in row else ""
    return " in ".join(filter(None, [worded(row, {"total": "total {}"}), count]))


def _order_labels(
    ours: Sequence[Row], theirs: Sequence[Row], touched: Collection[int], with_price: bool
) -> tuple[list[OrderLabel], list[OrderLabel]]:
    one, other = (keyed(rows, lambda row: row.get("id")) for rows in (ours, theirs))
    pairs = list(paired(one, other))
    differs = [left != right for left, right in pairs]
    is_touched = [right is not None and right.get("id") in touched for _, right in pairs]
    labels: tuple[list[OrderLabel], list[OrderLabel]] = [], []
    for index in excerpt(len(pairs), _first(differs if any(differs) else is_touched), _ORDERS):
        for which, queue in enumerate(labels):
            if isinstance(index, range):
                more = sum(pairs[each][which] is not None for each in index)
                queue.extend([OrderLabel(f"{more:,} more", "gap")] * (more > 0))
            elif order := pairs[index][which]:
                style = "differs" if differs[index] else "touched" * is_touched[index]
                queue.append(OrderLabel(_order_words(order, with_price), style))
    return labels


def _views(side: str, ours: Lane, theirs: Lane, touched: Collection[int]) -> Iterator[Line]:
    """The waiting stops. Other views are shown only if they differ, or if there is no ladder."""
    has_ladder = "orders" in ours or "levels" in ours
    titles = {
        "waiting": "{} stops",
        "lookups": "{} lookups",
        "bests": "best {}",
        "totals": "all {}s",
    }
    for table, title in titles.items():
        rows = ours.get(table, ()), theirs.get(table, ())
        differs, head = rows[0] != rows[1], title.format(side)
        if not differs and (not rows[0] or (has_ladder and table != "waiting")):
            continue
        if table in ("waiting", "lookups"):
            cells = [Cell(head, "", labels) for labels in _order_labels(*rows, touched, True)]
        else:
            sizes = (
                [str(row.get("price", _total_words(row))) for row in values] for values in rows
            )
            cells = [Cell(head, ", ".join(size)) for size in sizes]
        engine, reference = (c if c.size or c.labels else Cell(head, "none") for c in cells)
        yield Line("view", engine, reference, differs)
