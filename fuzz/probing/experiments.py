"""For each convention, short flows that tell its values apart, and controls that do not.

An engine may show little of its book, so each flow ends by trading or cancelling what it built.
A `TrialWriter` writes the same experiment with other endings, prices and sizes, to get round a bug.
Commands that an engine is not sent are dropped. An experiment may depend on the conventions before
it in `EXPERIMENTS`, and on no later one.
"""

from collections.abc import Callable, Iterable
from functools import partial

from twinbook.engines.model.commands import Command, Move
from twinbook.fuzz.probing.trials import Trial, TrialOrder, TrialWriter

DEEPEST = 4
"""How many steps an experiment goes from its market's price."""


_maker, _taker = partial(TrialOrder, True), partial(TrialOrder, False)


def _trade(depth: int) -> tuple[TrialOrder, TrialOrder]:
    return _maker(depth), _taker(depth)


def _allocation(market: TrialWriter) -> list[Trial]:
    def level(*sizes: int, taken: int) -> list[Command]:
        return market.script(*(_maker(0, qty) for qty in sizes), _taker(0, taken))

    in_part, whole = level(5, taken=2), level(2, 3, taken=5)
    return [
        Trial(level(2, 6, taken=4), [in_part, whole]),
        Trial(level(6, 2, taken=4), [in_part, whole]),
        Trial(level(5, 9, 2, taken=7), [in_part, whole]),
    ]


def _self_trade(market: TrialWriter) -> list[Trial]:
    def preview_sweep(maker_qty: int, taker_qty: int, *behind: Command) -> Trial:
        taker = market.taker(2, taker_qty, owner=1)
        return market.trial(
            *([market.maker(0, maker_qty, owner=owner), *behind, taker] for owner in (1, 2))
        )

    return [
        preview_sweep(2, 3, market.maker(1, 3, owner=3)),
        preview_sweep(3, 1),
        preview_sweep(2, 3),
    ]


def _replace_priority(market: TrialWriter) -> list[Trial]:
    queue: list[Command] = [market.maker(0, 2), market.maker(1, 3)]
    # A queue that goes by size or by id would look like one in which an order keeps its place.
    first, second = (0, 1) if market.ids_must_rise else (1, 0)
    turned: list[Command] = [market.maker(first, 3), market.maker(second, 2)]
    # The last in a queue stays last under every value.
    replaced = [*queue, market.replace(1, 2)]
    moved = [*queue, Move(market.first_id + 1, market.price)]
    trials = [
        market.trial([*queue, market.replace(0, qty)], queue, turned, replaced) for qty in (1, 2, 3)
    ]
    trials.append(market.trial([*queue, Move(market.first_id, market.price)], queue, turned, moved))
    # Pro rata, only the odd lot goes by the queue. This one finishes the first of two equal orders.
    odd_lot = [market.taker(7, 5), *market.cancels(2)]
    equal = [market.maker(first, 3), market.maker(second, 3), *odd_lot]
    controls = [*trials[0].controls, equal]
    return [*trials, Trial([*queue, market.replace(0, 3), *odd_lot], controls)]


def _replace_qty(market: TrialWriter) -> list[Trial]:
    def after_a_fill(depth: int, qty: int) -> Trial:
        order, replace = market.maker(0, 4, depth), market.replace(0, qty)
        filled: list[Command] = [market.maker(0, 4), market.taker(1, 1)]
        return market.trial([order, market.taker(1, 1, depth), replace], filled, [order, replace])

    return [after_a_fill(0, 2), after_a_fill(1, 5)]


def _replace_to_zero(market: TrialWriter) -> list[Trial]:
    # A replace that is always refused, or always loses the order, is neither convention.
    orders = [market.maker(0, 3, depth) for depth in (0, 1)]
    return [
        market.trial([order, market.replace(0, 0)], [order, market.replace(0, 2)])
        for order in orders
    ]


def _over_reduce(market: TrialWriter) -> list[Trial]:
    order = market.maker(0, 3)
    return [market.trial([order, market.reduce(0, 4)], [order, market.reduce(0, 1)])]


def _duplicate_id(market: TrialWriter) -> list[Trial]:
    order = market.maker(0, 3)
    seconds = (market.taker, market.maker, partial(market.maker, depth=-1))
    return [market.trial([order, second(0, 1)], [order, second(1, 1)]) for second in seconds]


def _iceberg_refill(market: TrialWriter) -> list[Trial]:
    iceberg, plain, one = _maker(0, 2, display=1), _maker(0), _taker(0)
    # If any partly filled order goes to the back, that is no convention of icebergs.
    alike = [(iceberg, one, one), (plain, iceberg, one, one), (_maker(0, 2), plain, one, one)]
    in_part = (_maker(0, 3, display=2), plain, one)
    larger = (_maker(0, 5, display=2), plain, _taker(0, 2), one, one)
    controls = [market.script(*lines) for lines in alike]
    return [
        Trial(market.script(iceberg, plain, one, one), controls),
        Trial(market.script(*larger), [*controls, market.script(*in_part)]),
    ]


def _stops(
    market: TrialWriter,
    controls: list[tuple[TrialOrder, ...]],
    trials: list[tuple[TrialOrder, ...]],
) -> list[Trial]:
    """Each flow opens with a trade at depth 0, since some engines take no stop before the first."""
    waits_and_fires = (_maker(3), _taker(3, stop=2), *_trade(1), *_trade(2))

    def script(lines: Iterable[TrialOrder]) -> list[Command]:
        return market.script(*_trade(0), *lines)

    alike = [script(lines) for lines in (waits_and_fires, *controls)]
    return [
        Trial(script(lines), [*alike, script(line for line in lines if line.stop is None)])
        for lines in trials
    ]


def _stop_on_entry(market: TrialWriter) -> list[Trial]:
    reached = [(_maker(1), _taker(1, stop=stop)) for stop in (0, -1)]
    return _stops(market, [], [*reached, *((*lines, *_trade(0)) for lines in reached)])


def _stop_priority(market: TrialWriter) -> list[Trial]:
    def race(*stops: int) -> tuple[TrialOrder, ...]:
        """One trade fires them all, and there is one lot to be had."""
        return (_maker(4), *(_taker(4, stop=stop) for stop in stops), *_trade(3))

    def at_one_level(*stops: int) -> list[Command]:
        """The same with no need of price priority."""
        waiting = (_taker(3, stop=stop) for stop in stops)
        return market.script(*_trade(0), _maker(3, 2), *waiting, _taker(3))

    return [
        *_stops(market, [race(2, 2)], [race(1, 2), race(2, 1), race(2, 3, 1)]),
        Trial(at_one_level(2, 1, 3), [at_one_level(2, 2, 2)]),
    ]


def _stop_cascade(market: TrialWriter) -> list[Trial]:
    def chain(*others: TrialOrder) -> tuple[TrialOrder, ...]:
        """The first stop's trade fires the last, and then there is one lot to be had."""
        stops = (_taker(2, stop=1), *others, _taker(3, stop=2))
        return (_maker(2), _maker(3), *stops, *_trade(1))

    other = _taker(3, stop=1)
    return _stops(market, [chain()], [chain(other), chain(other, other)])


def _stop_check(market: TrialWriter) -> list[Trial]:
    # A sweep starts at this stop's price, and ends where the last trade was.
    passed = (_maker(-1, stop=-1), _maker(-1), _maker(0), _taker(0, 2), _taker(-1))
    # Each stop of a batch fires another. Those two were placed in the opposite order.
    later = (_taker(DEEPEST, stop=3), _taker(DEEPEST, stop=2))
    batch = (_taker(2, stop=1), _taker(3, stop=1))
    merged = (_maker(2), _maker(3), _maker(DEEPEST), *later, *batch, *_trade(1))
    chain = (_maker(2), _maker(3), later[1], batch[0], *_trade(1))
    (sweep,), (batches,) = _stops(market, [], [passed]), _stops(market, [chain], [merged])
    # One stop of a batch reaches a third's price, and the other takes the price back. Only before
    # the first trade can stops wait on both sides of one price.
    there_and_back = (_taker(2, stop=0), _maker(-2, stop=0), _taker(3, stop=2))
    both_ways = market.script(_maker(2), _taker(-2), *there_and_back, *_trade(0), _maker(3))
    sweep = sweep._replace(rests_on=frozenset({"trade.price"}))
    return [sweep, batches, Trial(both_ways, batches.controls)]


EXPERIMENTS: dict[str, Callable[[TrialWriter], list[Trial]]] = {
    "allocation": _allocation,
    "self_trade": _self_trade,
    "replace_priority": _replace_priority,
    "replace_qty": _replace_qty,
    "replace_to_zero": _replace_to_zero,
    "over_reduce": _over_reduce,
    "duplicate_id": _duplicate_id,
    "iceberg_refill": _iceberg_refill,
    "stop_on_entry": _stop_on_entry,
    "stop_priority": _stop_priority,
    "stop_cascade": _stop_cascade,
    "stop_check": _stop_check,
}
