"""Whether a search that found nothing did enough for that to be a pass."""

import math
from typing import NamedTuple

from twinbook.oracle.explain.wording import NOTHING_COMPARED, counted
from twinbook.oracle.verdict.tally import Tally

_ENOUGH_COMMANDS, _COMMANDS_A_SECOND = 5000, 200
# Ordinary streams make a trade in every few commands, and most of their commands are accepted.
_SAMPLE, _COMMANDS_A_TRADE, _ENOUGH_TRADES, _COMMANDS_AN_ACCEPTED = 2000, 200, 1000, 20


class Shortfall(NamedTuple):
    """Why a run is inconclusive."""

    reason: str  # for programs
    cause: str
    advice: str

    def words(self) -> str:
        return f"{self.cause}. {self.advice}."


class CutOff(Exception):
    """The workers that play the streams are gone."""

    def __init__(self, cause: str, advice: str) -> None:
        super().__init__(cause, advice)
        self.shortfall = Shortfall("workers_lost", cause, advice)


def commands_needed(seconds: float) -> int:
    """How many commands a pass needs, in a search that is given this long."""
    return max(1, int(min(_ENOUGH_COMMANDS, _COMMANDS_A_SECOND * seconds)))


def interruption(tally: Tally) -> Shortfall:
    cause = "A signal stopped the run" + f", and {NOTHING_COMPARED}" * (not tally.commands)
    return Shortfall("interrupted", cause, "Run it again, and let it finish")


def late_start(activity: str, flag: str = "--time") -> Shortfall:
    return Shortfall(
        "slow_start",
        f"The time ran out while {activity}, so the search never began",
        f"Give a longer {flag}, or make the engine start sooner",
    )


def unexamined_failure() -> Shortfall:
    return Shortfall(
        "unexamined_failure",
        "The engine failed a stream, but the time ran out before that was confirmed",
        "Run it again with a longer --time, or a shorter --hang-time",
    )


def stall(seconds: float) -> Shortfall:
    return Shortfall(
        "stalled",
        f"One stream gave no answer for the last {seconds:.0f} s",
        "Keep --hang-time well under --time, so that a hang is seen as one. On a cluster, "
        "look at the workers",
    )


def of_search(
    tally: Tally, seconds: float, startup_seconds: float, is_mixed: bool, flag: str = "--time"
) -> Shortfall | None:
    """Why a search that ran to its end is not enough for a pass, or None if it is enough."""
    too_few = too_few_commands(tally, seconds, startup_seconds, flag)
    return too_few or too_little_matching(tally, is_mixed)


def too_few_commands(
    tally: Tally, seconds: float, startup_seconds: float, flag: str = "--time"
) -> Shortfall | None:
    """`seconds` is infinite if the search ended at another bound, such as `--commands`."""
    needed = commands_needed(seconds)
    if tally.commands >= needed or seconds == math.inf:
        return None
    count = f"only {tally.commands:,} of them" if tally.commands else "none"
    lack = f"a pass in {seconds:g} s needs {counted(needed, 'command')}, and {count} were compared"
    rate = max(tally.commands, 1) / max(seconds - startup_seconds, 1)
    is_fast_enough = rate * seconds >= needed
    if startup_seconds > max(seconds * (0.5 if is_fast_enough else 0.8), 5):
        cause = f"Starting and probing the engine took {startup_seconds:.0f} s: {lack}"
        return late_start("", flag)._replace(cause=cause)
    minutes = math.ceil((startup_seconds + 1.5 * _ENOUGH_COMMANDS / rate) / 60)
    longer = f"{flag} {minutes}m" if tally.commands else f"a longer {flag}"
    return Shortfall(
        "slow_engine",
        f"The engine is slow, or the time went on examining its failures: {lack}",
        f"Give {longer} or more processes, or ask for a short run with fuzz --commands N",
    )


def too_little_matching(tally: Tally, is_mixed: bool = True) -> Shortfall | None:
    """`is_mixed` is False if the user chose the kinds of command, which may then seldom trade."""
    advice = (
        "Loosen the limits and rules that cause it, or fix the known bugs that the streams avoid"
    )
    if not tally.commands:
        return Shortfall("nothing_compared", NOTHING_COMPARED.capitalize(), advice)
    if not is_mixed or tally.commands < _SAMPLE or tally.trades >= _ENOUGH_TRADES:
        return None
    if (tally.commands - tally.rejected) * _COMMANDS_AN_ACCEPTED < tally.commands:
        cause = f"{tally.rejected:,} of {tally.commands:,} commands were rejected"
        return Shortfall("all_rejected", f"{cause}, so the book was hardly tested", advice)
    if tally.trades * _COMMANDS_A_TRADE < tally.commands:
        cause = f"{tally.commands:,} commands made only {counted(tally.trades, 'trade')}"
        return Shortfall("few_trades", f"{cause}, so matching was hardly tested", advice)
    return None
