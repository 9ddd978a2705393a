"""For each convention, short flows that tell its values apart, and controls that do not.

An engine may show little of its book, so each flow ends by trading or cancelling what it built. A
`ScenarioWriter` writes the same experiment with other endings, prices and sizes, to get round a
bug. Commands that an engine is not sent are dropped. An experiment may depend on the conventions
before it in `EXPERIMENTS`, and on no later one.
"""

from collections.abc import Callable, Iterable
from functools import partial

from twinbook.engines.model.commands import Command, Move
from twinbook.fuzz.probing.scenarios import Scenario, ScenarioOrder, ScenarioWriter

DEEPEST = 4
"""How many price levels an experiment may go from its base price."""


_maker, _taker = partial(ScenarioOrder, True), partial(ScenarioOrder, False)


def _trade(depth: int) -> tuple[ScenarioOrder, ScenarioOrder]:
    return _maker(depth), _taker(depth)


def _allocation(writer: ScenarioWriter) -> list[Scenario]:
    def level(*sizes: int, taken: int) -> list[Command]:
        return writer.script(*(_maker(0, qty) for qty in sizes), _taker(0, taken))

    in_part, whole = level(5, taken=2), level(2, 3, taken=5)
    return [
        Scenario(level(2, 6, taken=4), [in_part, whole]),
        Scenario(level(6, 2, taken=4), [in_part, whole]),
        Scenario(level(5, 9, 2, taken=7), [in_part, whole]),
    ]


def _self_trade(writer: ScenarioWriter) -> list[Scenario]:
    def self_match(maker_qty: int, taker_qty: int, *behind: Command) -> Scenario:
        taker = writer.taker(2, taker_qty, owner=1)
        return writer.scenario(
            *([writer.maker(0, maker_qty, owner=owner), *behind, taker] for owner in (1, 2))
        )

    return [
        self_match(2, 3, writer.maker(1, 3, owner=3)),
        self_match(3, 1),
        self_match(2, 3),
    ]


def _replace_priority(writer: ScenarioWriter) -> list[Scenario]:
    queue: list[Command] = [writer.maker(0, 2), writer.maker(1, 3)]
    # A queue that goes by size or by id would look like one in which an order keeps its place.
    first, second = (0, 1) if writer.ids_must_rise else (1, 0)
    turned: list[Command] = [writer.maker(first, 3), writer.maker(second, 2)]
    # The last in a queue stays last under every value.
    replaced = [*queue, writer.replace(1, 2)]
    moved = [*queue, Move(writer.first_id + 1, writer.price)]
    scenarios = [
        writer.scenario([*queue, writer.replace(0, qty)], queue, turned, replaced)
        for qty in (1, 2, 3)
    ]
    scenarios.append(
        writer.scenario([*queue, Move(writer.first_id, writer.price)], queue, turned, moved)
    )
    # Pro rata, only the odd lot goes by the queue. This one finishes the first of two equal orders.
    odd_lot = [writer.taker(7, 5), *writer.cancels(2)]
    equal = [writer.maker(first, 3), writer.maker(second, 3), *odd_lot]
    controls = [*scenarios[0].controls, equal]
    return [*scenarios, Scenario([*queue, writer.replace(0, 3), *odd_lot], controls)]


def _replace_qty(writer: ScenarioWriter) -> list[Scenario]:
    def after_a_fill(depth: int, qty: int) -> Scenario:
        order, replace = writer.maker(0, 4, depth), writer.replace(0, qty)
        filled: list[Command] = [writer.maker(0, 4), writer.taker(1, 1)]
        return writer.scenario(
            [order, writer.taker(1, 1, depth), replace], filled, [order, replace]
        )

    return [after_a_fill(0, 2), after_a_fill(1, 5)]


def _replace_to_zero(writer: ScenarioWriter) -> list[Scenario]:
    # A replace that is always refused, or always loses the order, is neither convention.
    orders = [writer.maker(0, 3, depth) for depth in (0, 1)]
    return [
        writer.scenario([order, writer.replace(0, 0)], [order, writer.replace(0, 2)])
        for order in orders
    ]


def _over_reduce(writer: ScenarioWriter) -> list[Scenario]:
    order = writer.maker(0, 3)
    return [writer.scenario([order, writer.reduce(0, 4)], [order, writer.reduce(0, 1)])]


def _duplicate_id(writer: ScenarioWriter) -> list[Scenario]:
    order = writer.maker(0, 3)
    seconds = (writer.taker, writer.maker, partial(writer.maker, depth=-1))
    return [writer.scenario([order, second(0, 1)], [order, second(1, 1)]) for second in seconds]


def _iceberg_refill(writer: ScenarioWriter) -> list[Scenario]:
    iceberg, plain, one = _maker(0, 2, display=1), _maker(0), _taker(0)
    # If any partly filled order goes to the back, that is no convention of icebergs.
    alike = [(iceberg, one, one), (plain, iceberg, one, one), (_maker(0, 2), plain, one, one)]
    in_part = (_maker(0, 3, display=2), plain, one)
    larger = (_maker(0, 5, display=2), plain, _taker(0, 2), one, one)
    controls = [writer.script(*lines) for lines in alike]
    return [
        Scenario(writer.script(iceberg, plain, one, one), controls),
        Scenario(writer.script(*larger), [*controls, writer.script(*in_part)]),
    ]


def _stops(
    writer: ScenarioWriter,
    controls: list[tuple[ScenarioOrder, ...]],
    scenarios: list[tuple[ScenarioOrder, ...]],
) -> list[Scenario]:
    """Each flow opens with a trade at depth 0, since some engines take no stop before the first."""
    waits_and_fires = (_maker(3), _taker(3, stop=2), *_trade(1), *_trade(2))

    def script(lines: Iterable[ScenarioOrder]) -> list[Command]:
        return writer.script(*_trade(0), *lines)

    alike = [script(lines) for lines in (waits_and_fires, *controls)]
    return [
        Scenario(script(lines), [*alike, script(line for line in lines if line.stop is None)])
        for lines in scenarios
    ]


def _stop_on_entry(writer: ScenarioWriter) -> list[Scenario]:
    reached = [(_maker(1), _taker(1, stop=stop)) for stop in (0, -1)]
    return _stops(writer, [], [*reached, *((*lines, *_trade(0)) for lines in reached)])


def _stop_priority(writer: ScenarioWriter) -> list[Scenario]:
    def race(*stops: int) -> tuple[ScenarioOrder, ...]:
        """One trade fires them all, and there is one lot to be had."""
        return (_maker(4), *(_taker(4, stop=stop) for stop in stops), *_trade(3))

    def at_one_level(*stops: int) -> list[Command]:
        """The same with no need of price priority."""
        waiting = (_taker(3, stop=stop) for stop in stops)
        return writer.script(*_trade(0), _maker(3, 2), *waiting, _taker(3))

    return [
        *_stops(writer, [race(2, 2)], [race(1, 2), race(2, 1), race(2, 3, 1)]),
        Scenario(at_one_level(2, 1, 3), [at_one_level(2, 2, 2)]),
    ]


def _stop_cascade(writer: ScenarioWriter) -> list[Scenario]:
    def chain(*others: ScenarioOrder) -> tuple[ScenarioOrder, ...]:
        """The first stop's trade fires the last, and then there is one lot to be had."""
        stops = (_taker(2, stop=1), *others, _taker(3, stop=2))
        return (_maker(2), _maker(3), *stops, *_trade(1))

    other = _taker(3, stop=1)
    return _stops(writer, [chain()], [chain(other), chain(other, other)])


def _stop_check(writer: ScenarioWriter) -> list[Scenario]:
    # A sweep starts at this stop's price, and ends where the last trade was.
    passed = (_maker(-1, stop=-1), _maker(-1), _maker(0), _taker(0, 2), _taker(-1))
    # Each stop of a batch fires another. Those two were placed in the opposite order.
    later = (_taker(DEEPEST, stop=3), _taker(DEEPEST, stop=2))
    batch = (_taker(2, stop=1), _taker(3, stop=1))
    merged = (_maker(2), _maker(3), _maker(DEEPEST), *later, *batch, *_trade(1))
    chain = (_maker(2), _maker(3), later[1], batch[0], *_trade(1))
    (sweep,), (batches,) = _stops(writer, [], [passed]), _stops(writer, [chain], [merged])
    # One stop of a batch reaches a third's price, and the other takes the price back. Only before
    # the first trade can stops wait on both sides of one price.
    there_and_back = (_taker(2, stop=0), _maker(-2, stop=0), _taker(3, stop=2))
    both_ways = writer.script(_maker(2), _taker(-2), *there_and_back, *_trade(0), _maker(3))
    sweep = sweep._replace(depends_on=frozenset({"trade.price"}))
    return [sweep, batches, Scenario(both_ways, batches.controls)]


EXPERIMENTS: dict[str, Callable[[ScenarioWriter], list[Scenario]]] = {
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
