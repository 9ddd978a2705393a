"""Kinds of stream. A profile lists the values of the knobs in which it differs from `Style`."""

from collections.abc import Iterable

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from twinbook.engines.model.scope import AMENDMENTS
from twinbook.fuzz.streams.style import ANY, KNOBS, TERM_KNOBS, StreamEnding, Style

Choices = dict[str, tuple[int, ...]]
CHOICES_PER_KNOB = 24
# These do not come from knobs alone.
EXCHANGE_CORE, LONG_RUN, ID_CHURN = "exchange-core", "long-run", "id-churn"

# The knobs that are held still when a feature or an input is ruled out. This only saves time:
# whatever is drawn is checked against the limits afterwards.
_HELD_WITHOUT: dict[str, Choices] = {
    **{name: {name: (0,)} for name in (*AMENDMENTS, *TERM_KNOBS)},
    **{name: {name: (0,)} for name in ("market", "ioc", "fok", "invalid")},
    "expiry": {"expiry": (0,), "clock": (0,)},
    "owner": {"owners": (0,), "names_owner": (0,)},
    "symbols": {"symbols": (1,)},
    "amend_owner": {"names_owner": (0,)},
    "duplicate_ids": {"duplicate": (0,)},
    "reused_ids": {"reuse": (0,)},
    "unordered_ids": {"reuse": (0,), "duplicate": (0,), "rising_ids": (1,)},
    "dead_ids": {"dead": (0,)},
}


def held_knobs(without: Iterable[str]) -> Choices:
    return {knob: v for name in without for knob, v in _HELD_WITHOUT.get(name, {}).items()}


@frozen
class Profile:
    choices: Choices
    length: int = 200
    weight: int = 12  # its share of the streams
    about: tuple[str, ...] = ()  # it is skipped for an engine that has none of these features

    def table(self, without: Iterable[str], closing: StreamEnding) -> NDArray[np.int64]:
        """A row for each knob of `Style`, with its values repeated to one length."""
        usual = {knob: getattr(Style, knob) for knob in KNOBS}
        choices = usual | self.choices | {"closing": (closing,)} | held_knobs(without)
        return np.array([np.resize(choices[knob], CHOICES_PER_KNOB) for knob in KNOBS], np.int64)


def _profile(
    length: int = 200, weight: int = 12, about: str = "", **choices: tuple[int, ...]
) -> Profile:
    return Profile(choices, length, weight, tuple(about.split()))


PROFILES = {
    "mixed": _profile(),
    "tight-spread": _profile(width=(1, 2, 3), tick=(1,), cross=(25, 40, 55)),
    "wide-spread": _profile(width=(50, 300, 5000), centre=(10_000, 65_536, ANY), reach=(4, 16)),
    "deep-queues": _profile(
        width=(1, 2), cross=(5, 12), cancel=(0, 10, 30), clear=(0,), reach=(3, 40), depth=(40, 200)
    ),
    "cancel-storm": _profile(cancel=(60, 90, 150), reduce=(0, 60), dead=(10, 30), cross=(0, 5, 15)),
    "replace-storm": _profile(replace=(150, 400), move=(0, 150), same_order=(10, 50)),
    "self-trades": _profile(owners=(1, 2, 2, 3), cross=(25, 40), width=(1, 2, 4)),
    "empty-book": _profile(depth=(1, 2, 3), clear=(0, 5), dead=(15, 40), cross=(30, 50)),
    "extreme-values": _profile(
        centre=(ANY, ANY, 2**63 - 1, -(2**63) + 1),
        tick=(1, ANY),
        lot=(1, ANY, ANY, 2**61),
        first_id=(0, ANY, 2**63 - 50),
        id_step=(1, ANY),
        invalid=(0, 5, 15),
        extreme=(0, 10, 40),
    ),
    "many-symbols": _profile(symbols=(2, 3, 5, 12), clear=(0, 4), reuse=(10, 50), dead=(10, 25)),
    "long-lives": _profile(
        lot=(300, 70_000, ANY),
        tiny_qty=(80, 98),
        cross=(40, 70),
        cancel=(0, 3),
        replace=(0, 40, 2000),
        reduce=(0, 60),
        same_order=(50, 99),
        dead=(0, 0, 3),
        aimed=(10, 90),
    ),
    "icebergs": _profile(
        about="iceberg",
        iceberg=(40, 60, 90),
        stop=(0, 0, 0, 15),
        lots=(6, 10, 10, 100),
        owners=(2, 3, 3, 4),
        ownerless=(0,),
        width=(1, 1, 2, 4),
        cross=(15, 30),
        cancel=(0, 15),
        depth=(30, 60),
        fok=(15, 50, 90),
        market=(0, 10),
    ),
    "stops": _profile(
        about="stop",
        stop=(20, 35, 55),
        chain=(0, 0, 30),
        iceberg=(0, 0, 0, 25),
        market=(0, 25, 50),
        width=(2, 4, 8),
        cross=(15, 30),
        clear=(0, 0, 3),
    ),
    "expiry": _profile(
        about="expiry",
        expiry=(30, 60, 95),
        clock=(0, 5, 15, 40),
        lifetime=(2, 4, 10, 50, 5000),
        stop=(0, 0, 25),
        iceberg=(0, 0, 25),
        symbols=(1, 1, 2, 3),
        reuse=(0, 10, 50),
    ),
    "all-types": _profile(
        about="iceberg stop expiry",
        iceberg=(15, 40),
        stop=(15, 40),
        expiry=(0, 30),
        clock=(3, 10),
        symbols=(1, 1, 2),
        centre=(100, ANY, 2**63 - 1, -(2**63) + 1),
        lot=(1, 1, ANY, 2**60),
        duplicate=(0, 5, 20),
        invalid=(0, 5, 15),
        extreme=(0, 0, 15),
    ),
    EXCHANGE_CORE: _profile(length=400, weight=2),
    "deep-book": _profile(
        length=0, weight=10, clear=(0,), drift=(0,), lot=(1, 1, 1, 100), lots=(1, 3, 6)
    ),
    LONG_RUN: _profile(length=0, weight=8),
    "waves": _profile(length=0, weight=12, clear=(0,), drift=(0,)),
    "cascades": _profile(length=0, weight=8, about="iceberg stop expiry", clear=(0,), drift=(0,)),
    ID_CHURN: _profile(length=0, weight=2, about=" ".join(AMENDMENTS[:4])),
}
