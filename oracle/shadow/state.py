"""All that decides what a fast book will trade next, taken out of it and put back."""

from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.compiled.codes import BUY, NO_OWNER, Tif
from twinbook.engines.compiled.jit import kernel
from twinbook.engines.compiled.records import Rows, picked, zeroed
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.fast.store import LEVELS, Store
from twinbook.engines.formats.pieces import Decimals, rescale
from twinbook.engines.formats.tables.scanning import Indexes
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import LARGEST, Rules
from twinbook.engines.model.terms import PLACE_TERMS


class SavedBook(NamedTuple):
    """Within a price the orders are in queue order. Stops come last, in order of placement."""

    places: Rows  # for each order, the place that would bring what is left of it
    shown: Indexes
    traded: Indexes
    last_trades: Rows  # for each symbol
    clock: int

    def only(self, orders: Any) -> "SavedBook":
        return self._replace(
            places=picked(self.places, orders), shown=self.shown[orders], traded=self.traded[orders]
        )

    def rescaled(self, old: Decimals, new: Decimals) -> "SavedBook":
        places, last_trades = self.places.copy(), self.last_trades.copy()
        rescale(places, old, new)
        last_trades["price"] *= 10 ** (new.price - old.price)
        lots = 10 ** (new.qty - old.qty)
        traded = np.minimum(self.traded, LARGEST // lots) * lots
        return SavedBook(places, self.shown * lots, traded, last_trades, self.clock)


@kernel
def _walk_queues(store: Store, slots: Indexes) -> None:
    count = 0
    for level in range(1, store.pools[LEVELS].reached + 1):
        slot = store.levels[level].head
        for _ in range(store.levels[level].count):
            slots[count], count, slot = slot, count + 1, store.orders[slot].behind


def state_of(book: FastDriver) -> SavedBook:
    store, slots = book.store, np.empty(book.resting, np.int64)
    _walk_queues(store, slots)
    stops_last = store.placed[slots] * store.orders["is_waiting"][slots]
    slots = slots[np.argsort(stops_last, kind="stable")]
    orders, terms = picked(store.orders, slots), picked(store.terms, slots)
    levels, waits = picked(store.levels, orders["level"]), orders["is_waiting"]
    level_price = np.where(levels["lane"] & 1 == BUY, -levels["key"], levels["key"])

    places = zeroed(CommandRow, len(slots))
    for field in ("id", "qty", "symbol", "post_only"):
        places[field] = orders[field]
    places["side"] = np.where(waits, terms["lane"], levels["lane"]) & 1
    limit = np.where(places["side"] == BUY, terms["reach"], -terms["reach"])
    lasting = np.where(terms["may_rest"], Tif.GTC, np.where(terms["is_fok"], Tif.FOK, Tif.IOC))
    places["tif"] = lasting * waits
    # A limit at the most extreme price has the same reach as a market order, but may rest.
    is_market = waits & (terms["reach"] == LARGEST) & ~terms["may_rest"]
    expires = _expiries(store)[slots]
    for field, values, is_set in (
        ("price", np.where(waits, limit, level_price), ~is_market),
        ("owner", orders["owner"], orders["owner"] != NO_OWNER),
        ("reserve", orders["reserve"], orders["reserve"] != LARGEST),
        ("display", terms["display"], orders["is_iceberg"]),
        ("stop", level_price, waits),
        ("time", expires, expires != 0),
    ):
        places[field], places[f"has_{field}"] = values * is_set, is_set
    # Terms that count only when an order first matches, and so matter only for a waiting stop.
    for term in (term for term in PLACE_TERMS if term.flag in (terms.dtype.names or ())):
        places[term.flag] = waits & terms[term.flag]
        for word in term.words:
            places[word] = terms[word] * places[term.flag]

    part = np.where(orders["is_iceberg"], terms["part"], LARGEST)
    shown, clock = np.minimum(part, orders["qty"]), int(store.counters["now"][0])
    return SavedBook(places, shown, orders["traded"], store.last_trades.copy(), clock)


def _expiries(store: Any) -> Indexes:
    """For each slot, when its order expires, or zero."""
    heap = store.expiries[: store.counters["expiries"][0]]
    heap = heap[store.placed[heap["slot"]] == heap["placed"]]
    times = np.zeros(len(store.orders), np.int64)
    times[heap["slot"]] = heap["time"]
    return times


def book_of(state: SavedBook, rules: Rules) -> FastDriver:
    """An `OverflowError` if the orders do not fit."""
    book, count = FastDriver(rules), len(state.places)
    book.play(Flow(state.places, range(len(state.last_trades))))
    if book.resting != count:
        raise OverflowError
    # A new book gives out its slots in order.
    book.store.orders["traded"][1 : count + 1] = state.traded
    book.store.terms["part"][1 : count + 1] = state.shown
    book.store.last_trades[: len(state.last_trades)] = state.last_trades
    book.store.counters["now"] = state.clock
    return book
