"""Hypothesis strategies for rules and commands.

Ids, owners and prices come mostly from small pools, so that commands meet: a cancel finds its
order, and a buy finds a sell.
"""

from collections.abc import Collection, Iterable
from typing import Any

import attrs
from hypothesis import strategies as st

from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Clock,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
    Side,
    Symbol,
    TimeInForce,
)
from twinbook.engines.model.rules import CONVENTIONS, LARGEST, Rules
from twinbook.engines.model.terms import TERM, Unit
from twinbook.engines.reference.book import ReferenceOrderBook

__all__ = ["commands", "flows", "ids", "orders", "owners", "prices", "quantities", "rules", "times"]

_DEFAULT = Rules()
_MOST_PARTS = 100


def _mostly(usual: st.SearchStrategy[Any], rare: st.SearchStrategy[Any]) -> st.SearchStrategy[Any]:
    return st.sampled_from([usual] * 9 + [rare]).flatmap(lambda chosen: chosen)


def _in_range(term: str, rules: Rules = _DEFAULT) -> st.SearchStrategy[int]:
    return st.integers(*TERM[term].range(rules))


def rules() -> st.SearchStrategy[Rules]:
    """Any combination of conventions, with or without prices of zero and below."""
    conventions: Any = {name: st.sampled_from(values) for name, values in CONVENTIONS.items()}
    return st.builds(Rules, min_price=st.sampled_from([1, 1, 0, -LARGEST]), **conventions)


def ids() -> st.SearchStrategy[int]:
    return _mostly(st.integers(1, 12), _in_range("id"))


def owners() -> st.SearchStrategy[int | None]:
    return st.sampled_from([None, 1, 1, 2, 2, 0])


def prices(rules: Rules = _DEFAULT) -> st.SearchStrategy[int]:
    """Prices that the rules allow."""
    low = max(rules.min_price, min(98, rules.max_price - 4))
    near = st.integers(low, min(low + 4, rules.max_price))
    return _mostly(near, _in_range("price", rules))


def quantities(rules: Rules = _DEFAULT) -> st.SearchStrategy[int]:
    """Quantities that the rules allow."""
    return _mostly(st.integers(1, min(10, rules.max_qty)), _in_range("qty", rules))


def times() -> st.SearchStrategy[int]:
    return _mostly(st.integers(1, 12), _in_range("expires"))


@st.composite
def orders(
    draw: st.DrawFn, rules: Rules = _DEFAULT, symbol: Symbol = 0, also: Collection[str] = ()
) -> Order:
    """Well-formed orders of every kind, apart from `LATER_TERMS`.

    Those come only if `also` names them, since a caller's engine may be older than they are.
    """
    side, price, qty = draw(st.sampled_from(Side)), draw(prices(rules)), draw(quantities(rules))
    terms: dict[str, Any] = draw(
        st.sampled_from(
            [
                *[{"price": price}] * 6,
                {"price": price, "tif": TimeInForce.IOC},
                {"price": price, "tif": TimeInForce.FOK},
                {"price": price, "post_only": True},
                {"price": price, "reserve": price if side is Side.BUY else None},
                {},
                {"tif": TimeInForce.FOK},
                {"tif": TimeInForce.FOK, "budget": price * qty},
            ]
        )
    )
    advanced = draw(st.sampled_from(["", "", "", "", "", "display", "stop", "expires", "all"]))
    is_gtc = "price" in terms and "tif" not in terms
    if advanced in ("display", "all") and is_gtc:
        terms = {**terms, "display": max(1, qty // draw(st.integers(1, 5)))}
    if advanced in ("stop", "all") and "post_only" not in terms:
        terms = {**terms, "stop": draw(prices(rules))}
    if advanced in ("expires", "all"):
        terms = {**terms, "expires": draw(times())}
    order = Order(id=draw(ids()), side=side, qty=qty, owner=draw(owners()), symbol=symbol, **terms)
    for name in also:
        if draw(st.integers(0, 3)) == 3:
            by_unit = {
                Unit.LOTS: st.integers(1, qty),
                Unit.TICKS: prices(rules),
                Unit.TIME: times(),
            }
            value: Any = draw(by_unit[TERM[name].unit])
            with_it = attrs.evolve(order, **{name: value})
            order = with_it if ReferenceOrderBook(rules).submit(with_it).accepted else order
    return order


def commands(
    rules: Rules = _DEFAULT, symbol: Symbol = 0, also: Collection[str] = ()
) -> st.SearchStrategy[Command]:
    """Well-formed commands of every kind, about half of them orders."""
    target: Any = {"id": ids(), "owner": st.none() | owners(), "symbol": st.just(symbol)}
    amendments = st.one_of(
        st.builds(Cancel, **target),
        st.builds(Reduce, qty=quantities(rules), **target),
        st.builds(Replace, price=prices(rules), qty=quantities(rules) | st.just(0), **target),
        st.builds(Move, price=prices(rules), **target),
    )
    others = _mostly(amendments, st.just(Clear(symbol=symbol)) | st.builds(Clock, times()))
    return st.booleans().flatmap(lambda amend: others if amend else orders(rules, symbol, also))


def flows(
    rules: Rules = _DEFAULT, max_size: int = 60, also: Collection[str] = ()
) -> st.SearchStrategy[list[Command]]:
    """Lists of commands."""
    return st.lists(commands(rules, 0, also), min_size=1, max_size=max_size).map(_with_few_parts)


def _with_few_parts(flow: list[Command]) -> list[Command]:
    return [c for step, c in enumerate(flow) if not overfills_an_iceberg(flow[:step], c)]


def overfills_an_iceberg(earlier: Iterable[Command], command: Command) -> bool:
    """Whether a replace could give an iceberg so many parts that a sweep would take for ever."""
    return isinstance(command, Replace) and any(
        isinstance(order, Order)
        and order.id == command.id
        and order.display
        and command.qty > _MOST_PARTS * order.display
        for order in earlier
    )
