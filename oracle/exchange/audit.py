"""Checks on how a session ended that need no second exchange."""

from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from twinbook.engines.compiled.codes import BUY
from twinbook.engines.compiled.jit import kernel
from twinbook.engines.compiled.records import Rows
from twinbook.engines.compiled.text import COMMA, NEWLINE, Bytes
from twinbook.engines.exchange.accounts import Pairs, market_rows
from twinbook.engines.exchange.model import EVENTS_HEADER, Rounding, SessionClose, TradingSession
from twinbook.engines.model.flow import BUDGET_BASE

_BLOCK_BYTES = 1 << 20
_MINUS, _ZERO, _NINE = b"-09"
_USER, _ASSET, _AVAIL, _FROZEN = (
    EVENTS_HEADER.strip().split(b",").index(name)
    for name in (b"user_id", b"asset_id", b"avail", b"frozen")
)


class Audit(NamedTuple):
    faults: list[str]
    dust: int  # frozen for no open order, which only floor-each rounding may leave


def audit(session: TradingSession, closing: SessionClose, events: BinaryIO) -> Audit:
    """`events` is the balance-event ledger, at its start."""
    balances = closing.balances
    accounts = Pairs(balances["user"], balances["asset"])
    surplus = balances["frozen"].astype(object) - _needs(session, closing, accounts)
    is_exact = session.rounding is not Rounding.FLOOR_EACH
    wrong_accounts = {
        "is below zero": (balances["avail"] < 0) | (balances["frozen"] < 0),
        "has less frozen than its orders and positions need": surplus < 0,
        "has more frozen than its orders and positions need": (surplus > 0) & is_exact,
    }
    faults = list(_unconserved(session, closing))
    for words, wrong in wrong_accounts.items():
        faults += _named(balances, wrong, words)
    faults += _unmatched_positions(session, closing.positions)
    unexplained = _unexplained(session, balances, accounts, events)
    faults += _named(balances, unexplained, "is not what the ledger adds up to")
    return Audit(faults, int(surplus[surplus > 0].sum()))


def _named(balances: Rows, wrong: Any, words: str) -> Iterator[str]:
    if wrong.any():
        user, asset, avail, frozen = balances[wrong.argmax()].item()
        others = f", like {wrong.sum() - 1:,} more accounts" * int(wrong.sum() > 1)
        yield f"user {user}, asset {asset} (avail {avail}, frozen {frozen}) {words}{others}"


def _unconserved(session: TradingSession, closing: SessionClose) -> Iterator[str]:
    def total(rows: Rows, asset: int) -> Any:
        held = rows[rows["asset"] == asset]
        return held["avail"].sum(dtype=object) + held["frozen"].sum(dtype=object)

    for asset in np.union1d(session.balances["asset"], closing.balances["asset"]).tolist():
        before, after = total(session.balances, asset), total(closing.balances, asset)
        if before != after:
            yield f"asset {asset} totalled {before} at the start and {after} at the end"


def _open_orders(session: TradingSession, closing: SessionClose) -> tuple[Any, ...]:
    """The lane, owner and quantity of all that rests or waits, and the most that a buy may pay."""
    orders, stops, places = closing.orders, closing.waiting, session.flow.rows[closing.placed_at]
    limits = np.where(places["has_reserve"], places["reserve"], places["price"])
    budgets = places["budget_high"].astype(object) * BUDGET_BASE + places["budget_low"]
    qty = np.append(orders["qty"], stops["qty"]).astype(object)
    value = qty * np.append(closing.reserves, limits)
    value[len(orders) :] += np.maximum(budgets, 0)
    lanes = np.append(orders["lane"], stops["lane"])
    return lanes, np.append(orders["owner"], places["owner"]), qty, value


def _needs(session: TradingSession, closing: SessionClose, accounts: Pairs) -> Any:
    """What each account should have frozen, worked out from the book in unbounded integers."""
    positions, markets = closing.positions, market_rows(session)
    lanes, owners, qty, value = _open_orders(session, closing)
    of = {name: markets[name][lanes // 2] for name in markets.dtype.names or ()}
    cost = value // of["unit"] * of["quote_scale"]
    in_quote = np.where(of["is_futures"], qty * of["margin"], cost) + qty * of["taker_fee"]
    is_quote = (lanes % 2 == BUY) | of["is_futures"]
    needs = np.zeros(len(accounts.firsts), object)
    assets = np.where(is_quote, of["quote"], of["base"])
    amounts = np.where(is_quote, in_quote, qty * of["base_scale"])
    np.add.at(needs, accounts.number(owners, assets), amounts)
    held = positions[positions["qty"] != 0]
    margins = abs(held["qty"]).astype(object) * markets["margin"][held["symbol"]]
    np.add.at(needs, accounts.number(held["user"], markets["quote"][held["symbol"]]), margins)
    return needs


def _unmatched_positions(session: TradingSession, positions: Rows) -> Iterator[str]:
    """If both sums are zero, positions are worth nothing in all, at any price."""
    costs = positions["cost_high"].astype(object) * BUDGET_BASE + positions["cost_low"]
    lots = positions["qty"].astype(object)
    for name, values in (("longs less shorts", lots), ("what positions cost", costs)):
        sums = np.zeros(len(session.markets), object)
        np.add.at(sums, positions["symbol"], values)
        for symbol in np.flatnonzero(sums)[:1].tolist():
            yield f"in symbol {session.flow.symbols[symbol]}, {name} is {sums[symbol]}"


@kernel
def _parse(text: Bytes, cells: Any) -> int:
    """Whole lines of a ledger, with zero for a word. Gives the number of lines."""
    line = column = value = 0
    sign = 1
    for index in range(len(text)):
        byte = text[index]
        if _ZERO <= byte <= _NINE:
            value = value * 10 + (byte - _ZERO)
        elif byte == _MINUS:
            sign = -1
        elif byte in (COMMA, NEWLINE):
            cells[min(column, len(cells) - 1), line] = sign * value
            value, sign = 0, 1
            line, column = (line + 1, 0) if byte == NEWLINE else (line, column + 1)
    return line


def _unexplained(session: TradingSession, balances: Rows, accounts: Pairs, events: BinaryIO) -> Any:
    avail, frozen = np.zeros((2, len(balances)), np.int64)
    opening = session.balances
    avail[accounts.number(opening["user"], opening["asset"])] = opening["avail"]
    events.readline()
    while text := events.read(_BLOCK_BYTES) + events.readline():
        cells = np.empty((_FROZEN + 1, text.count(b"\n") + 1), np.int64)
        cells = cells[:, : _parse(np.frombuffer(text, np.uint8), cells)]
        numbers = np.minimum(accounts.number(cells[_USER], cells[_ASSET]), len(balances) - 1)
        np.add.at(avail, numbers, cells[_AVAIL])
        np.add.at(frozen, numbers, cells[_FROZEN])
    return (avail != balances["avail"]) | (frozen != balances["frozen"])
