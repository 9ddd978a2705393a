"""The last step of a run: pointing each finding at lines of the engine."""

import contextlib
import math
from collections.abc import Callable, Sequence

from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.locating.locator import Locator
from twinbook.oracle.verdict.result import RunResult

LOCATING = "looking for the lines at fault"
_SECONDS_AFTER_A_SIGNAL = 3


def with_suspects(
    harness: Harness, findings: Sequence[Finding], seconds: float = math.inf
) -> tuple[list[Finding], str]:
    """The findings with their suspects, and a hint if some can have none. Ctrl-C ends only this."""
    located = list(findings)
    locator = Locator(harness.subject, harness.maker.folder, seconds)
    with contextlib.suppress(KeyboardInterrupt), locator:
        locator.locate_each(located)
    return located, locator.hint


def add_suspects(
    harness: Harness, result: RunResult, timer: RunTimer, say: Callable[..., None]
) -> None:
    is_stopped = result.shortfall and result.shortfall.reason == "interrupted"
    with timer.doing(LOCATING):
        seconds = _SECONDS_AFTER_A_SIGNAL if is_stopped else math.inf
        result.findings, hint = with_suspects(harness, result.findings, seconds)
    say(*filter(None, [hint]))
