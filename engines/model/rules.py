"""The conventions on which correct engines differ."""

from collections.abc import Mapping
from enum import StrEnum

import attrs
from attrs import frozen

from twinbook.engines.errors import InputError
from twinbook.engines.model.fields import checked

LARGEST = 2**63 - 1


class SelfTrade(StrEnum):
    ALLOW = "allow"
    CANCEL_TAKER = "cancel_taker"
    CANCEL_MAKER = "cancel_maker"
    CANCEL_BOTH = "cancel_both"
    DECREMENT = "decrement"


class ReplacePriority(StrEnum):
    LOSE = "lose"
    KEEP_ON_DECREASE = "keep_on_decrease"
    KEEP_AT_SAME_PRICE = "keep_at_same_price"


class ReplaceQty(StrEnum):
    REMAINING = "remaining"
    TOTAL = "total"


class ReplaceToZero(StrEnum):
    REJECT = "reject"
    CANCEL = "cancel"


class OverReduce(StrEnum):
    CLAMP = "clamp"
    REJECT = "reject"


class DuplicateId(StrEnum):
    REJECT = "reject"
    MATCH_ONLY = "match_only"


class Allocation(StrEnum):
    FIFO = "fifo"
    PRO_RATA = "pro_rata"


class IcebergRefill(StrEnum):
    BACK = "back"
    IN_PLACE = "in_place"


class StopCheck(StrEnum):
    EACH_ORDER = "each_order"
    EACH_TRADE = "each_trade"
    EACH_BATCH = "each_batch"


class StopPriority(StrEnum):
    PLACEMENT = "placement"
    NEAREST = "nearest"
    FARTHEST = "farthest"


class StopCascade(StrEnum):
    QUEUE = "queue"
    NESTED = "nested"


class StopOnEntry(StrEnum):
    FIRE = "fire"
    WAIT = "wait"
    REJECT = "reject"


@frozen(kw_only=True, cache_hash=True, field_transformer=checked)
class Rules:
    """One venue's conventions. Each may be given as text: `Rules(self_trade="decrement")`."""

    self_trade: SelfTrade = SelfTrade.ALLOW
    replace_priority: ReplacePriority = ReplacePriority.LOSE
    replace_qty: ReplaceQty = ReplaceQty.REMAINING
    replace_to_zero: ReplaceToZero = ReplaceToZero.REJECT
    over_reduce: OverReduce = OverReduce.CLAMP
    duplicate_id: DuplicateId = DuplicateId.REJECT
    allocation: Allocation = Allocation.FIFO
    iceberg_refill: IcebergRefill = IcebergRefill.BACK
    stop_check: StopCheck = StopCheck.EACH_ORDER
    stop_priority: StopPriority = StopPriority.PLACEMENT
    stop_cascade: StopCascade = StopCascade.QUEUE
    stop_on_entry: StopOnEntry = StopOnEntry.FIRE
    min_price: int = 1
    max_price: int = 10**18
    max_qty: int = 10**18

    def __attrs_post_init__(self) -> None:
        if not -LARGEST <= self.min_price <= self.max_price <= LARGEST:
            raise ValueError(
                f"min_price ({self.min_price}) must not be above max_price ({self.max_price}), "
                "and both must lie within 2^63-1 of zero"
            )
        if not 1 <= self.max_qty <= LARGEST:
            raise ValueError(f"max_qty must be from 1 to 2^63-1, not {self.max_qty}")

    @staticmethod
    def preset(name: str) -> "Rules":
        """The rules of a known venue."""
        if name not in PRESETS:
            raise InputError(f"no preset named {name!r}; choose from {', '.join(PRESETS)}")
        return PRESETS[name]

    def changed(self, changes: Mapping[str, object]) -> "Rules":
        """These rules with `changes` made. A wrong name or value raises `InputError`."""
        names = attrs.fields_dict(Rules)
        for name in changes:
            if name not in names:
                raise InputError(f"no rule named {name!r}; choose from {', '.join(names)}")
        try:
            return attrs.evolve(self, **changes)  # type: ignore[arg-type]
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None

    def as_dict(self) -> dict[str, str | int]:
        """Every rule, as plain text and numbers."""
        return {
            name: str(value) if isinstance(value, StrEnum) else value
            for name, value in attrs.asdict(self).items()
        }

    def departures(self) -> dict[str, str | int]:
        """The rules that are not at their default."""
        usual = Rules().as_dict()
        return {name: value for name, value in self.as_dict().items() if value != usual[name]}


PRESETS = {
    "default": Rules(),
    "exchange-core": Rules(duplicate_id=DuplicateId.MATCH_ONLY),
    "tracebook": Rules(over_reduce=OverReduce.REJECT),
}

CONVENTIONS: dict[str, type[StrEnum]] = {
    rule.name: type(rule.default)
    for rule in attrs.fields(Rules)
    if isinstance(rule.default, StrEnum)
}
