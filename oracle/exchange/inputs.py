"""Reads a session from a file of orders and a file of balances."""

from pathlib import Path

import attrs

from twinbook.engines.errors import InputError
from twinbook.engines.exchange.model import Market, Rounding, TradingSession
from twinbook.engines.formats.balances_file import read_balances
from twinbook.engines.formats.reader import ReadOptions, read_flow
from twinbook.engines.formats.units import Names
from twinbook.engines.model.rules import Rules
from twinbook.oracle.exchange.folder import OUTPUTS

_USUAL_DECIMALS = (2, 8)


def read_session(
    orders: Path, balances: Path, options: ReadOptions, rounding: Rounding, out: Path
) -> tuple[TradingSession, dict[str, Names], list[str]]:
    """The session, the names that its numbers stand for, and notes for the user."""
    written = (out.resolve(), out.resolve() / "threaded")
    for given in (orders, balances):
        if given.name in OUTPUTS and given.resolve().parent in written:
            raise InputError(f"{given}: the run would write over it; choose another --out")
    file = read_flow(orders, attrs.evolve(options, usual_decimals=_USUAL_DECIMALS))
    opening = read_balances(balances, file.units.owner, int(file.flow.rows["owner"].max()), options)
    market = Market(unit=10 ** (options.qty_decimals or file.units.qty_decimals))
    notes = [*file.notes, *opening.notes]
    if len(file.flow.symbols) > 1:
        notes.append(f"{orders}: every symbol trades asset {market.base} for asset {market.quote}")
    session = TradingSession(
        file.flow, file.rules or Rules(), [market] * len(file.flow.symbols), opening.rows, rounding
    )
    return session, {"id": file.units.id, "owner": opening.users}, notes
