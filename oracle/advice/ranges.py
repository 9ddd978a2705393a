"""Advice for a finding that needs a number outside the range that the engine was built for."""

from collections.abc import Iterator, Sequence

import numpy as np

from twinbook.engines.compiled.codes import Op
from twinbook.engines.model.commands import Cancel, Order, Side
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.scope import Limits
from twinbook.oracle.advice.nearby_flows import capped, mirrored, shifted, tripled
from twinbook.oracle.advice.remedy import Remedy, units_note
from twinbook.oracle.advice.trials import Trials
from twinbook.oracle.coverage.bounds import bounds_of
from twinbook.oracle.explain.magnitudes import (
    Magnitude,
    limits_of,
    magnitudes_of,
    rounded,
    values_of,
)
from twinbook.oracle.shrinking.edges import narrowing
from twinbook.oracle.shrinking.fewer_commands import SHORT

_SMALLEST_LIMIT = 10
_LIKELY_PRICES = (100, 1000, 10_000, 2**15, 50_000, 10**5, 10**6, 10**8)


def _remedy(trials: Trials, condition: str, ranges: dict[str, int]) -> str:
    condition += units_note(trials.scope, list(ranges))
    return Remedy.of_limits(_limits(ranges)).words(condition, trials.comparison.subject)


def _limits(ranges: dict[str, int]) -> Limits:
    return Limits(**ranges)  # type: ignore[arg-type]


def size_advice(trials: Trials, magnitudes: Sequence[Magnitude]) -> str:
    """The limits that keep numbers below those that a minimal case needs."""
    sizes = [each for each in magnitudes if not each.is_collision]
    if not sizes or not all(_is_a_threshold(trials, each) for each in sizes):
        return ""
    for ranges in _ever_lower(limits_of(sizes), trials.limits):
        if trials.is_ruled_out_by(_limits(ranges)) and _passes_within(trials, ranges):
            return _remedy(trials, "the engine is not meant for such numbers", ranges)
    return ""


def small_size_advice(trials: Trials) -> str:
    """The same for a number that is too small to be an overflow, such as a top price of 99."""
    sizes = magnitudes_of(trials.flow, trials.limits, large=_SMALLEST_LIMIT)
    advice = size_advice(trials, sizes)
    return advice and f"{sizes[0].words(trials.scope)} {advice}"


def _is_a_threshold(trials: Trials, size: Magnitude) -> bool:
    """Whether the size is where a type of number ends, or plain orders fail from there upwards.
    If they pass, the engine is evidently meant for such numbers."""
    if size.width and (size.width > 8 or not size.is_exact):
        return True
    if size.value < 1 or size.column == "time" or (size.bits == 53 and size.column != "qty"):
        return True
    bounds = bounds_of(trials.rules, trials.limits)
    usual = {"id": max(1, bounds.min_id), "price": max(1, bounds.min_price), "qty": 1}

    def passes(value: int) -> bool:
        id, price, qty = (usual | {size.column: value}).values()
        order = Order(id=id, side=Side.SELL, price=price, qty=qty)
        taker = Order(id=usual["id"] + 1, side=Side.BUY, price=price, qty=qty)
        flows = (trials.admitted(Flow.of([order, last])) for last in (Cancel(id), taker))
        return all(len(flow) and trials.passes(flow) for flow in flows)

    return not (passes(size.value) or passes(min(size.value + 1, LARGEST)))


def _ever_lower(ranges: dict[str, int], limits: Limits) -> Iterator[dict[str, int]]:
    """Those that are no tighter than the engine's present limits are left out."""
    now = limits.ranges()
    for divisor in (1, 10, 1000):
        lower = {
            name: rounded(value // divisor) if divisor > 1 and name.startswith("max") else value
            for name, value in ranges.items()
        }
        if any(
            value < max(1, now.get(name.replace("max", "min"), 1))
            for name, value in lower.items()
            if name.startswith("max")
        ):
            return
        yield {n: v for n, v in lower.items() if n.startswith("min") or v < now.get(n, LARGEST)}


def _passes_within(trials: Trials, ranges: dict[str, int]) -> bool:
    """Whether flows like the case pass at the very edge of these ranges."""

    def passes(flow: Flow, within: dict[str, int]) -> bool:
        return trials.passes(trials.admitted(capped(flow, within), _limits(ranges)))

    flow = trials.flow
    if not passes(flow, ranges):
        return False
    # A flow that fails with small numbers as well has met some other bug.
    small = {name: min(value, 100) for name, value in ranges.items()}
    others = [mirrored(flow), tripled(flow)] if len(flow) <= SHORT else []
    return all(passes(other, ranges) or not passes(other, small) for other in others)


def _round_trips(price: int, id: int) -> Flow:
    """On each side, one order at this price is filled and another is cancelled."""
    sides = Side.SELL, Side.BUY, Side.BUY, Side.SELL, Side.SELL, Side.BUY
    orders = [Order(id=id + n, side=side, price=price, qty=1) for n, side in enumerate(sides)]
    return Flow.of([*orders[:5], Cancel(id + 4), orders[5], Cancel(id + 5)])


def band_advice(trials: Trials) -> str:
    """For an engine that works only from some lowest price or id upwards."""
    flow, bounds = trials.flow, bounds_of(trials.rules, trials.limits)
    can_move_up = 0 in values_of(flow, "id") and max(values_of(flow, "id")) < bounds.max_id
    if can_move_up and trials.passes(shifted(flow, ids=1)):
        remedy = _remedy(trials, "the engine reserves that id", {"min_id": 1})
        return f"It needs an id of 0. {remedy}" if trials.is_ruled_out_by(Limits(min_id=1)) else ""
    prices = values_of(flow, "price")
    if len(flow) > 2 or len(prices) < len(flow) or min(prices) < bounds.min_price:
        return ""
    low, spread = min(prices), max(prices) - min(prices)

    def works_at(price: int) -> bool:
        return trials.passes(shifted(flow, price - low))

    top = bounds.max_price - spread
    inside = next((price for price in _LIKELY_PRICES if low < price <= top and works_at(price)), 0)
    if not inside:
        return ""
    lowest, highest = ([inside, *narrowing(works_at, inside, end, end)][-1] for end in (low, top))

    def trades_at(price: int) -> bool:
        return trials.passes(trials.admitted(_round_trips(price, max(1, bounds.min_id))))

    # The very ends of a band may take an order, and yet go wrong when it trades.
    if trades_at(inside):
        lowest, highest = (
            [inside, *narrowing(trades_at, inside, end, end + (1 if end < inside else -1))][-1]
            for end in (lowest, highest)
        )
    ranges = {"min_price": lowest} | ({"max_price": highest + spread} if highest < top else {})
    between = np.linspace(lowest, min(highest, 2 * inside), 7).astype(int).tolist()
    if not all(map(works_at, [*between, min(lowest + 1, highest)])):
        return ""
    if not trials.is_ruled_out_by(_limits(ranges)):
        return ""
    band = f"from {lowest:,} " + (f"to {highest + spread:,}" if highest < top else "up")
    remedy = _remedy(trials, "the engine is meant for those prices only", ranges)
    return f"The case passes when it is moved to prices {band}. {remedy}"


def capacity_advice(trials: Trials, is_dropped: bool) -> str:
    """For an engine that is full. `is_dropped` says that the last order was refused or lost."""
    flow, count = trials.flow, len(trials.flow) - 1
    if count < _SMALLEST_LIMIT or not is_dropped or (flow.rows["op"] != Op.PLACE).any():
        return ""
    ranges, first = {"max_resting": count}, flow[0]
    assert isinstance(first, Order)
    if not trials.is_ruled_out_by(_limits(ranges)):
        return ""
    # An engine that never frees a slot has a leak, and no limit on resting orders would help.
    cancel = Flow.of([Cancel(first.id)]).rows
    cancel["symbol"] = flow.rows["symbol"][0]
    after_a_cancel = flow.with_rows(np.insert(flow.rows, count, cancel))
    if not trials.passes(trials.admitted(after_a_cancel, _limits(ranges))):
        return ""
    remedy = _remedy(trials, "the engine is not meant to hold more", ranges)
    return f"It needs {count:,} resting orders before the one that goes wrong. {remedy}"
