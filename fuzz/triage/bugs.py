"""What a search knows of one bug: the finding that it reported, and each way it has shown."""

from typing import Any

import numpy as np
from attrs import define, evolve

from twinbook.engines.model.commands import Order, TimeInForce
from twinbook.engines.model.rules import Allocation
from twinbook.engines.model.scope import fields_named
from twinbook.fuzz.triage.triggers import Features, Trigger
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.cases.reproducer import Reproducer, numbers_of, shape
from twinbook.oracle.coverage.features import Feature
from twinbook.oracle.explain.magnitudes import Magnitude, values_of
from twinbook.oracle.kinds.kind import Component

LONG_CASE = 16
WHOLLY_COMPARED = 256
"""Up to this length the book is compared after every command, so each pass can be trusted."""

_MANY_COMMANDS = 9
_UNUSUAL = (
    Feature.DUPLICATE_ID | Feature.REUSED_ID | Feature.FILLED_ID | Feature.CANCELLED_ID
    | Feature.PART_FILLED | Feature.OWN_ORDER | Feature.TAIL | Feature.MIDDLE | Feature.TO_ZERO
    | Feature.SEVERAL_LEVELS | Feature.FIRES
)  # fmt: skip
_ACTIONS = (
    Feature.CANCEL | Feature.REDUCE | Feature.REPLACE | Feature.MOVE | Feature.CLEAR | Feature.IOC
    | Feature.FOK | Feature.MARKET | Feature.CROSSES | Feature.DEAD_ID | Feature.UNKNOWN_ID
    | Feature.DUPLICATE_ID | Feature.REUSED_ID | Feature.ICEBERG | Feature.STOP | Feature.EXPIRY
    | Feature.CLOCK
)  # fmt: skip


@define(eq=False)
class Variant:
    """A shrunk failure. One bug can have several variants that do not shrink into each other."""

    shrunk: Reproducer
    shape: tuple[Any, ...]
    features: Features
    trigger: Trigger
    allocations: frozenset[str]  # those under which its flow fails
    ignored: tuple[str, ...] = ()
    """The fields that must be left uncompared for it to show, since another bug comes first."""
    sightings: int = 1
    words: str = ""  # how it is listed under its finding, once that has been worked out

    @property
    def magnitudes(self) -> tuple[Magnitude, ...]:
        return self.shrunk.magnitudes

    @property
    def is_long(self) -> bool:
        return len(self.features) > LONG_CASE

    @property
    def actions(self) -> int:
        """What its commands do, beyond placing plain orders."""
        return int(np.bitwise_or.reduce(self.features)) & _ACTIONS

    def seen_in(self, features: Features, *passed: Features) -> None:
        """Learn from a flow that ends in this failure, and from commands that have `passed`."""
        self.sightings += 1
        self.trigger.add_passes(np.concatenate([features[:-1][:WHOLLY_COMPARED], *passed]))
        self.trigger.widen(features)

    def ignores(self, other: "Variant") -> bool:
        """Whether it shows only when a field that the other makes wrong is left uncompared."""
        return not fields_named(*other.shrunk.fields).isdisjoint(self.ignored)

    def is_immediate_form_of(self, other: "Variant") -> bool:
        """Whether it is the other failure with an immediate-or-cancel order as its last command."""
        *earlier, last = self.shrunk.flow
        if not isinstance(last, Order) or last.tif != TimeInForce.IOC:
            return False
        resting = evolve(last, tif=TimeInForce.GTC, price=last.price or 1)
        is_alike = self.shrunk.symptom == other.shrunk.symptom and self.shrunk.kind.is_distinctive
        is_small = not (self.magnitudes or other.magnitudes)
        return is_alike and is_small and shape([*earlier, resting]) == other.shape

    def is_met_in(self, features: Features) -> bool:
        return any(map(self.trigger.holds_for, features.tolist()))

    def looks_like(self, failure: Reproducer) -> bool:
        """A failure looks like a flaky variant only if it has been seen to pass as well."""
        ours = self.shrunk
        if ours.is_flaky:
            return failure.is_flaky and ours.symptom[:2] == failure.symptom[:2]
        return not failure.is_flaky and ours.symptom.is_like(failure.symptom)

    def could_be_in(self, failure: Reproducer, features: Features) -> bool:
        """Whether a failure that is yet to be shrunk has everything that this variant needs."""
        if self.shrunk.is_flaky:
            return self.looks_like(failure)
        return (
            self.looks_like(failure)
            and (self.trigger.holds_for(int(features[-1])) or self.trigger.is_blind_to(features))
            and (self.trigger.is_sufficient or self.trigger.has_precursors_in(features))
            and failure.rules.allocation in self.allocations
            and len(self.features) <= 2 * len(features)
            and all(
                any(
                    value < 1 if each.value < 1 else value * len(features) >= each.value
                    for value in values_of(failure.flow, each.column)
                )
                for each in self.magnitudes
            )
        )

    def is_same_as(self, other: "Variant") -> bool:
        if not self.looks_like(other.shrunk):
            return False
        if self.shrunk.is_flaky:
            return True
        if self.allocations.isdisjoint(other.allocations):
            return False
        if [m.column for m in self.magnitudes] != [m.column for m in other.magnitudes]:
            return False
        if min(len(self.features), len(other.features)) > _MANY_COMMANDS:
            # A long case is about a threshold, and its length says more than its shape.
            shorter, longer = sorted((len(self.features), len(other.features)))
            ends_alike = self.shrunk.kind.is_distinctive or self.shape[-1] == other.shape[-1]
            are_minimal = self.shrunk.minimal and other.shrunk.minimal
            return (2 * shorter > longer and ends_alike) or not are_minimal
        if self._reuses_an_id_like(other):
            return True
        if self.shape != other.shape or self.shrunk.kind.is_distinctive or self.magnitudes:
            return self.shape == other.shape
        # All hangs look alike, and so do crashes, so their numbers or triggers must agree too.
        is_sufficient = self.trigger.is_sufficient and other.trigger.is_sufficient
        return numbers_of(self.shrunk.flow) == numbers_of(other.shrunk.flow) or (
            is_sufficient and self.trigger.could_cover(other.trigger)
        )

    def _reuses_an_id_like(self, other: "Variant") -> bool:
        """Whether both reuse an id in the same way, however that id's first order finished."""
        actions = {each.actions & ~(Feature.CANCEL | Feature.CROSSES) for each in (self, other)}
        is_alike = len(actions) == 1 and self.shape[-1] == other.shape[-1]
        return (
            is_alike and bool(self.actions & Feature.REUSED_ID) and self.shrunk.kind.is_distinctive
        )

    def differs_only_in_numbers(self, other: "Variant") -> bool:
        """Whether the same commands, in an unusual situation, fail in two ways. That is probably
        one bug, since two bugs in the same commands would both show each time."""
        ours, theirs = self.shrunk, other.shrunk
        is_pro_rata = self.allocations == other.allocations == {Allocation.PRO_RATA}
        return (
            (self.shape, self.actions, ours.is_flaky)
            == (other.shape, other.actions, theirs.is_flaky)
            and (is_pro_rata or bool(self.features[-1] & other.features[-1] & _UNUSUAL))
            and ours.symptom != theirs.symptom
            and not (self.magnitudes or other.magnitudes)
            and not (self.ignores(other) or other.ignores(self))
            and (ours.kind.component is Component.STOPS)
            == (theirs.kind.component is Component.STOPS)
        )


@define(eq=False)
class Bug:
    finding: Finding
    variants: list[Variant]  # the first is the finding's own
    ignorable: tuple[str, ...] = ()
    """The fields that it makes wrong, if all else is right so that a stream can go on past it."""
    exposures: int = 1  # streams that did not avoid it
    avoided: int = 0  # streams that did
    escapes: int = 0  # streams that avoided it, but that it ended anyway
    is_new: bool = True  # False if another run saved it
    is_studied: bool = True  # False until the experiments have been run on such a case
    convention: str = ""  # the rule, if this is a change of convention

    @property
    def first(self) -> Variant:
        return self.variants[0]

    def add_variants(self, variants: list[Variant]) -> None:
        for new in variants:
            if not any(each.is_same_as(new) for each in self.variants):
                self.variants.append(new)

    @property
    def is_expensive(self) -> bool:
        """Whether each sighting is slow, as a hang is, or must be shrunk to count as known."""
        is_in_doubt = not all(variant.trigger.is_sufficient for variant in self.variants)
        return self.is_slow or (self.finding.case.known and is_in_doubt)

    @property
    def is_slow(self) -> bool:
        return any(variant.shrunk.kind.is_slow for variant in self.variants)

    @property
    def escapes_often(self) -> bool:
        """A few escapes are to be expected while its trigger is being learned."""
        return self.escapes >= 4 + self.avoided / 10

    @property
    def hit_rate(self) -> float:
        """Roughly, the share of streams that it ends if it is not avoided."""
        return sum(variant.sightings for variant in self.variants) / self.exposures
