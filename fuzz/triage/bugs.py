"""What a search knows of one bug: the finding that it reported, and each way it has shown."""

from typing import Any

import numpy as np
from attrs import define, evolve

from twinbook.engines.model.commands import Order, TimeInForce
from twinbook.engines.model.rules import Allocation
from twinbook.engines.model.scope import fields_named
from twinbook.fuzz.triage.triggers import Features, Trigger
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.cases.suspects import Suspect, numbers_of, shape
from twinbook.oracle.compare.failure import SLOW_TO_SHOW
from twinbook.oracle.coverage.features import Feature
from twinbook.oracle.explain.magnitudes import Magnitude, values_of

LONG_CASE = 16
WHOLLY_COMPARED = 256
"""Up to this length the book is compared after every command, so each that passed was right."""

_MANY_COMMANDS = 9
_UNUSUAL = (
    Feature.DUPLICATE_ID | Feature.REUSED_ID | Feature.FILLED_ID | Feature.CANCELLED_ID
    | Feature.PART_FILLED | Feature.OWN_ORDER | Feature.TAIL | Feature.MIDDLE | Feature.TO_ZERO
    | Feature.SEVERAL_LEVELS | Feature.FIRES
)  # fmt: skip
_ACTS = (
    Feature.CANCEL | Feature.REDUCE | Feature.REPLACE | Feature.MOVE | Feature.CLEAR | Feature.IOC
    | Feature.FOK | Feature.MARKET | Feature.CROSSES | Feature.DEAD_ID | Feature.UNKNOWN_ID
    | Feature.DUPLICATE_ID | Feature.REUSED_ID | Feature.ICEBERG | Feature.STOP | Feature.EXPIRY
    | Feature.CLOCK
)  # fmt: skip


@define(eq=False)
class Variant:
    """A shrunk failure. One bug can have several that do not shrink into each other."""

    shrunk: Suspect
    shape: tuple[Any, ...]
    features: Features
    magnitudes: tuple[Magnitude, ...]
    trigger: Trigger
    allocations: frozenset[str]  # those under which its flow fails
    ignored: tuple[str, ...] = ()
    """The fields that must be left uncompared for it to show, since another bug comes first."""
    sightings: int = 1

    @property
    def is_slow(self) -> bool:
        return self.shrunk.symptom.kind in SLOW_TO_SHOW

    @property
    def is_long(self) -> bool:
        return len(self.features) > LONG_CASE

    @property
    def acts(self) -> int:
        """What its commands do, beyond placing plain orders."""
        return int(np.bitwise_or.reduce(self.features)) & _ACTS

    def seen_in(self, features: Features, *passed: Features) -> None:
        """Learn from a flow that ends in this failure, and from commands that have `passed`."""
        self.sightings += 1
        self.trigger.add_passes(np.concatenate([features[:-1][:WHOLLY_COMPARED], *passed]))
        self.trigger.widen(features)

    def ignores(self, other: "Variant") -> bool:
        """Whether it shows only with something that the other spoils left uncompared."""
        return not fields_named(*other.shrunk.fields).isdisjoint(self.ignored)

    def is_immediate_form_of(self, other: "Variant") -> bool:
        """The same failure, but with a last order that may not rest."""
        *earlier, last = self.shrunk.flow
        if not isinstance(last, Order) or last.tif != TimeInForce.IOC:
            return False
        resting = evolve(last, tif=TimeInForce.GTC, price=last.price or 1)
        is_alike = self.shrunk.symptom == other.shrunk.symptom and self.shrunk.symptom.is_telling
        return (
            is_alike
            and not (self.magnitudes or other.magnitudes)
            and shape([*earlier, resting]) == other.shape
        )

    def is_met_in(self, features: Features) -> bool:
        return any(map(self.trigger.holds_for, features.tolist()))

    def looks_like(self, suspect: Suspect) -> bool:
        """A failure that has not been seen to pass as well is never taken for a flake."""
        ours = self.shrunk
        if not ours.is_steady:
            return not suspect.is_steady and ours.symptom[:2] == suspect.symptom[:2]
        return suspect.is_steady and ours.symptom.is_like(suspect.symptom)

    def could_be_in(self, suspect: Suspect, features: Features) -> bool:
        """Whether a flow that is yet to be shrunk has all that this is known to need."""
        if not self.shrunk.is_steady:
            return self.looks_like(suspect)
        return (
            self.looks_like(suspect)
            and (self.trigger.holds_for(int(features[-1])) or self.trigger.is_blind_to(features))
            and (self.trigger.is_sufficient or self.trigger.is_led_up_to(features))
            and suspect.rules.allocation in self.allocations
            and len(self.features) <= 2 * len(features)
            and all(
                any(
                    value < 1 if each.value < 1 else value * len(features) >= each.value
                    for value in values_of(suspect.flow, each.column)
                )
                for each in self.magnitudes
            )
        )

    def is_same_as(self, other: "Variant") -> bool:
        if not self.looks_like(other.shrunk):
            return False
        if not self.shrunk.is_steady:
            return True
        if self.allocations.isdisjoint(other.allocations):
            return False
        if [m.column for m in self.magnitudes] != [m.column for m in other.magnitudes]:
            return False
        if min(len(self.features), len(other.features)) > _MANY_COMMANDS:
            # A long case is about a threshold, and its length says more than its shape.
            shorter, longer = sorted((len(self.features), len(other.features)))
            ends_alike = self.shrunk.symptom.is_telling or self.shape[-1] == other.shape[-1]
            are_minimal = self.shrunk.minimal and other.shrunk.minimal
            return (2 * shorter > longer and ends_alike) or not are_minimal
        if self._reuses_an_id_like(other):
            return True
        if self.shape != other.shape or self.shrunk.symptom.is_telling or self.magnitudes:
            return self.shape == other.shape
        # One hang or crash looks like any other, so more must agree.
        is_sufficient = self.trigger.is_sufficient and other.trigger.is_sufficient
        return numbers_of(self.shrunk.flow) == numbers_of(other.shrunk.flow) or (
            is_sufficient and self.trigger.could_cover(other.trigger)
        )

    def _reuses_an_id_like(self, other: "Variant") -> bool:
        """How the id's first order came to an end is of no account."""
        acts = {each.acts & ~(Feature.CANCEL | Feature.CROSSES) for each in (self, other)}
        is_alike = len(acts) == 1 and self.shape[-1] == other.shape[-1]
        return is_alike and bool(self.acts & Feature.REUSED_ID) and self.shrunk.symptom.is_telling

    def differs_only_in_numbers(self, other: "Variant") -> bool:
        """Two bugs that struck in the same few commands would show together, and so look alike.
        That says little unless the commands meet some unusual situation."""
        ours, theirs = self.shrunk, other.shrunk
        is_pro_rata = self.allocations == other.allocations == {Allocation.PRO_RATA}
        return (
            (self.shape, self.acts, ours.is_steady) == (other.shape, other.acts, theirs.is_steady)
            and (is_pro_rata or bool(self.features[-1] & other.features[-1] & _UNUSUAL))
            and ours.symptom != theirs.symptom
            and not (self.magnitudes or other.magnitudes)
            and not (self.ignores(other) or other.ignores(self))
            and (ours.symptom.kind == "stops") == (theirs.symptom.kind == "stops")
        )


@define(eq=False)
class Bug:
    finding: Finding
    variants: list[Variant]  # the first is the finding's own
    ignorable: tuple[str, ...] = ()
    """The fields that it spoils, if the engine is right in all else and so can be followed past."""
    exposures: int = 1  # streams that did not avoid it
    avoided: int = 0  # streams that did
    escapes: int = 0  # and how many of those it ended all the same
    is_new: bool = True  # False if another run saved it
    is_studied: bool = True  # False until the experiments have been run on such a case
    convention: str = ""  # the rule, if this is a change of convention

    def add_variants(self, variants: list[Variant]) -> None:
        for new in variants:
            if not any(each.is_same_as(new) for each in self.variants):
                self.variants.append(new)

    @property
    def is_expensive(self) -> bool:
        """Whether each sighting takes long: to wait for, or to be shown to be this known bug."""
        is_in_doubt = not all(variant.trigger.is_sufficient for variant in self.variants)
        return self.is_slow or (self.finding.case.known and is_in_doubt)

    @property
    def is_slow(self) -> bool:
        return any(variant.is_slow for variant in self.variants)

    @property
    def escapes_often(self) -> bool:
        """The first few are to be expected, while its trigger is being learned."""
        return self.escapes >= 4 + self.avoided / 10

    @property
    def nuisance(self) -> float:
        """Roughly, the share of streams that it ends if it is not avoided."""
        return sum(variant.sightings for variant in self.variants) / self.exposures
