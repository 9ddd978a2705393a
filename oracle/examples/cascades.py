"""Stops that fire each other, and the four conventions of firing."""

from twinbook.engines.model.commands import Move, Order
from twinbook.engines.model.events import Event, Reason, Trade
from twinbook.oracle.examples.notation import MARKET, buy, example, sell, traded_at, unfilled

_ASKS = (sell(1, 100, 1), sell(2, 101, 1))


def _stop(id: int, stop: int) -> Order:
    return buy(id, MARKET, 1, stop=stop)


def _in_vain(*ids: int) -> list[Event]:
    """Stops of one lot that find nothing to trade with, which shows the order that they ran in."""
    return [unfilled(id, 1) for id in ids]


EXAMPLES = (
    example(
        "stops fire each other, whatever their order of placement",
        *_ASKS,
        sell(3, 102, 1),
        _stop(4, 102),
        _stop(5, 101),
        _stop(6, 100),
        (
            buy(7, 100, 1),
            Trade(7, 1, 100, 1),
            Trade(6, 2, 101, 1),
            Trade(5, 3, 102, 1),
            *_in_vain(4),
        ),
        book=[],
    ),
    *(
        example(
            f"{rule}: a sweep passes a stop's price and ends beyond it",
            *_ASKS,
            sell(3, MARKET, 1, stop=100),
            (buy(4, 101, 2), Trade(4, 1, 100, 1), Trade(4, 2, 101, 1), *_in_vain(*fired)),
            book=[] if fired else [sell(3, MARKET, 1, stop=100)],
            stop_check=rule,
        )
        for rule, fired in {"each_order": [], "each_trade": [3], "each_batch": []}.items()
    ),
    example(
        "each_trade: a stop waits for the sweep to end, and a new one sees only the last trade",
        *_ASKS,
        _stop(3, 100),
        (buy(4, 101, 2), Trade(4, 1, 100, 1), Trade(4, 2, 101, 1), *_in_vain(3)),
        sell(5, MARKET, 1, stop=100),
        *traded_at(102),
        book=[sell(5, MARKET, 1, stop=100)],
        stop_check="each_trade",
    ),
    *(
        example(
            f"{rule}: one stop of a batch reaches a price, and the next leaves it",
            *_ASKS,
            buy(3, 99, 1),
            _stop(4, 100),
            sell(5, MARKET, 1, stop=100),
            _stop(6, 101),
            (
                buy(7, 100, 1),
                Trade(7, 1, 100, 1),
                Trade(4, 2, 101, 1),
                Trade(5, 3, 99, 1),
                *_in_vain(*fired),
            ),
            book=[] if fired else [_stop(6, 101)],
            stop_check=rule,
        )
        for rule, fired in {"each_order": [6], "each_trade": [6], "each_batch": []}.items()
    ),
    example(
        "each_batch: a batch is checked though its last stop did not trade",
        *_ASKS,
        _stop(3, 100),
        _stop(4, 100),
        _stop(5, 101),
        (buy(6, 100, 1), Trade(6, 1, 100, 1), Trade(3, 2, 101, 1), *_in_vain(4, 5)),
        book=[],
        stop_check="each_batch",
        stop_cascade="nested",
    ),
    *(
        example(
            f"{rule}: one trade fires buys and sells",
            sell(1, MARKET, 1, stop=101),
            _stop(2, 100),
            sell(3, MARKET, 1, stop=102),
            _stop(4, 99),
            _stop(5, 100),
            *traded_at(100, *_in_vain(*order)),
            book=[],
            stop_priority=rule,
        )
        for rule, order in {
            "placement": [1, 2, 3, 4, 5],
            "nearest": [4, 2, 5, 3, 1],
            "farthest": [2, 5, 4, 1, 3],
        }.items()
    ),
    *(
        example(
            f"{rule}: the first stop of a batch fires another batch",
            *_ASKS,
            _stop(3, 101),
            _stop(4, 101),
            _stop(5, 100),
            _stop(6, 100),
            (buy(7, 100, 1), Trade(7, 1, 100, 1), Trade(5, 2, 101, 1), *_in_vain(*order)),
            book=[],
            stop_cascade=rule,
        )
        for rule, order in {"queue": [6, 3, 4], "nested": [3, 4, 6]}.items()
    ),
    example(
        "fire: a stop that is already reached runs at once, and fires others",
        *traded_at(100),
        sell(1, 101, 1),
        _stop(2, 101),
        (_stop(3, 100), Trade(3, 1, 101, 1), *_in_vain(2)),
        book=[],
        stop_on_entry="fire",
    ),
    *(
        example(
            f"wait, {rule}: a stop that is already reached needs a new trade",
            *traded_at(100),
            _stop(1, 100),
            (buy(2, MARKET, 1), unfilled(2, 1)),
            buy(3, 90, 1),
            Move(3, 91),
            *traded_at(100, *_in_vain(1)),
            book=[buy(3, 91, 1)],
            stop_on_entry="wait",
            stop_check=rule,
        )
        for rule in ("each_order", "each_trade", "each_batch")
    ),
    example(
        "reject: a stop that is already reached is invalid, before duplicate_id",
        *traded_at(100),
        _stop(1, 101),
        (_stop(1, 100), Reason.INVALID),
        (sell(2, 105, 1, stop=100), Reason.INVALID),
        book=[_stop(1, 101)],
        stop_on_entry="reject",
    ),
)
