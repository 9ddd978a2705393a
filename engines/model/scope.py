"""What an engine is sent and which of its answers are compared. Every verdict lists the rest."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
from attrs import field, frozen

from twinbook.engines.errors import InputError
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.terms import TERMS

AMENDMENTS = ("cancel", "reduce", "replace", "move", "clear")

ORDER_FEATURES = ("market", "ioc", "fok", *(t.feature for t in TERMS if t.feature), "pro_rata")
"""What an engine may have beyond limit orders that rest. `expiry` includes the clock. Without
`pro_rata`, an engine that follows the rules it is given is never given that allocation."""

INPUTS = {
    "amend_owner": "an amendment that names an owner",
    "invalid": "a value outside the rules' ranges, or terms that do not go together",
    "duplicate_ids": "a new order with the id of a resting one",
    "reused_ids": "a new order with the id of a finished one",
    "unordered_ids": "a new order whose id is not above all earlier ones",
    "dead_ids": "an amendment of an order that is not resting",
    "unknown_ids": "an amendment with an id that was never used",
    "market_beyond_liquidity": "a market order for more than the other side holds",
    "market_fok": "a market order that is fill-or-kill",
    "self_trades": "an order that reaches one of its own owner",
    "over_reduce": "a reduce by more than remains",
    "reduce_to_zero": "a reduce by all that remains, or more",
    "replace_to_zero": "a replace that leaves nothing",
    "crossing_replace": "a replace or move that reaches the other side",
    "same_price_replace": "a replace or move to the price that the order has",
    "replace_after_fill": "a replace of an order that has traded",
    "stop_tif": "a stop that is fill-or-kill, or has a limit and is immediate-or-cancel",
    "triggered_stops": "a stop whose price the last trade has already reached",
    "stop_before_trade": "a stop in a symbol that has not traded",
    "stop_limit_short": "a buy stop with a limit below its stop price, or a sell with one above",
    "cancel_stop": "a cancel of a waiting stop",
    "amend_stop": "a reduce, replace or move of a waiting stop",
}

FEATURES = (*AMENDMENTS, *ORDER_FEATURES, *INPUTS)
"""All that `Limits.without` can name."""

FIELDS = {
    "outcome": ("accepted", "reason"),
    "trade": ("taker", "maker", "price", "qty"),
    "cancelled": ("id", "qty", "cause"),
    "order": ("id", "price", "qty", "owner", "hidden"),
    "level": ("price", "total", "count"),
    "best": ("price",),
    "side": ("total", "count"),
    "waiting": ("id", "stop", "qty"),
    "lookup": ("id", "price", "qty"),
}
"""All that can be compared. One field is named `trade.price`, and all four `trade`."""

_FIELD_OF = {"iceberg": "order.hidden", "stop": "waiting"}

RANGES = ("min_id", "max_id", "min_price", "max_price", "max_qty", "max_resting", "max_time")

_AFFORDABLE_BEST_SECONDS = 1e-5


@functools.cache
def fields_named(*names: str) -> frozenset[str]:
    """Each named field, and every field of each named group."""
    known = [f"{group}.{column}" for group, columns in FIELDS.items() for column in columns]
    for name in names:
        if name not in FIELDS and name not in known:
            raise InputError(f"no field named {name!r}; choose from {', '.join([*FIELDS, *known])}")
    return frozenset(each for each in known if each in names or each.split(".")[0] in names)


def _names(names: Iterable[str]) -> frozenset[str]:
    return frozenset([names] if isinstance(names, str) else names)


@frozen(kw_only=True)
class Limits:
    """What an engine does not claim to handle. A range left None is not limited here."""

    min_id: int | None = None
    max_id: int | None = None
    min_price: int | None = None
    max_price: int | None = None
    max_qty: int | None = None
    max_resting: int | None = None
    max_time: int | None = None  # of `expires` and the clock
    without: frozenset[str] = field(default=frozenset(), converter=_names)
    """Features and inputs that are never sent."""
    ignore: frozenset[str] = field(default=frozenset(), converter=_names)
    """Fields that are not compared."""
    allow: frozenset[str] = field(default=frozenset(), converter=_names)
    """Inputs that are sent although the engine's driver leaves them out by default."""

    def __attrs_post_init__(self) -> None:
        for name in sorted(self.without - set(FEATURES)):
            raise InputError(f"cannot rule out {name!r}; choose from {', '.join(FEATURES)}")
        for name in sorted(self.allow - set(FEATURES)):
            raise InputError(f"cannot allow {name!r}; choose from {', '.join(FEATURES)}")
        for name in sorted(self.allow & self.without):
            raise InputError(f"{name} is both allowed and ruled out")
        fields_named(*self.ignore)
        for name, value in self.ranges().items():
            least = -LARGEST if name.endswith("price") else 0 if name == "min_id" else 1
            if type(value) is not int or not least <= value <= LARGEST:
                raise InputError(f"{name} must be a whole number from {least} to 2^63-1: {value!r}")
        for low, high in (("min_id", "max_id"), ("min_price", "max_price")):
            if self.ranges().get(low, -LARGEST) > self.ranges().get(high, LARGEST):
                raise InputError(f"{low} is above {high}")

    def ranges(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in RANGES if getattr(self, name) is not None}

    @property
    def restricts_commands(self) -> bool:
        """Whether there is any command that must not be sent."""
        return bool(self.without or self.ranges())

    def has_allocation(self, allocation: str) -> bool:
        """Whether the engine may be given rules with this value of `allocation`."""
        return allocation not in self.without

    def then(self, later: "Limits") -> "Limits":
        """These limits, with the ranges of `later` in place of ours and its names added.

        Where one allows what the other rules out, `later` wins.
        """
        changes: Mapping[str, Any] = {
            **later.ranges(),
            "without": (self.without - later.allow) | later.without,
            "allow": (self.allow - later.without) | later.allow,
            "ignore": self.ignore | later.ignore,
        }
        return attrs.evolve(self, **changes)


EVERY_FIELD = fields_named(*FIELDS) - fields_named("lookup")
"""What our own engines report. Lookups would add nothing to their full queues."""


@frozen(kw_only=True)
class QueryCosts:
    """The seconds that one query takes, of an engine that shows its book a query at a time."""

    best: float = 0.0
    depth: float = 0.0
    best_per_order: float = 0.0  # the extra seconds for each resting order
    depth_per_order: float = 0.0

    def best_at(self, orders: Any) -> Any:
        return self.best + self.best_per_order * orders

    def depth_at(self, orders: Any) -> Any:
        return self.depth + self.depth_per_order * orders

    def affords_bests(self, orders: Any) -> Any:
        """Whether both best prices can be asked for after every command."""
        return self.best_at(orders) <= _AFFORDABLE_BEST_SECONDS


@frozen(kw_only=True, cache_hash=True)
class Scope:
    """What a driver's engine can be sent, what it reports, and how it has to be run."""

    limits: Limits = Limits()
    reported: frozenset[str] = EVERY_FIELD
    top_levels: int | None = None  # if it shows only the best few levels of a side
    takes_rules: bool = True  # if it follows whatever rules it is reset to
    is_slow_to_reset: bool = False
    is_compiled: bool = False  # if compiled code calls it, and so can time each command
    notes: tuple[str, ...] = ()  # sentences for the verdict, on how the driver adapted to it
    optional: frozenset[str] = frozenset()  # those of `limits.without` that can be allowed
    query_costs: QueryCosts | None = None
    replays: bool = False  # if each `play` has to run all the earlier commands again
    tick_size: str = "1"  # as the engine writes it, so that findings can be shown in its units
    lot_size: str = "1"

    @property
    def compared(self) -> frozenset[str]:
        return self.reported - fields_named(*self.limits.ignore)

    @property
    def missed(self) -> frozenset[str]:
        """What is not compared, leaving aside the fields of features that are never sent."""
        idle = [name for feature, name in _FIELD_OF.items() if feature in self.limits.without]
        return EVERY_FIELD - self.compared - fields_named(*idle)

    def limited(self, limits: Limits) -> "Scope":
        for name in sorted(limits.allow & self.limits.without - self.optional):
            choice = ", ".join(sorted(self.optional))
            raise InputError(
                f"cannot allow {name}: this engine's interface or adapter does not take it"
                + (f". It can be allowed only {choice}" if choice else "")
            )
        return attrs.evolve(self, limits=self.limits.then(limits))

    def left_out(self) -> dict[str, Any]:
        """For a verdict: what was never sent, the ranges kept to, and what was never compared."""
        missing = self.missed | (self.reported - self.compared)
        if missing & (lookups := fields_named("lookup")) and not self.compared & lookups:
            missing |= lookups
        groups = [group for group in FIELDS if fields_named(group) <= missing]
        return {
            "not_sent": [name for name in FEATURES if name in self.limits.without],
            "ranges": self.limits.ranges(),
            "not_compared": [*groups, *sorted(missing - fields_named(*groups))]
            + [f"levels past the best {self.top_levels}"] * (self.top_levels is not None),
        }
