"""What surrounds every long command: signs of life, and the signals that stop it."""

import contextlib
import signal
from collections.abc import Iterator

from twinbook.cli.common.output import notice
from twinbook.fuzz.campaign.timer import RunTimer


def timed() -> RunTimer:
    """Enter it before the slow imports."""
    import twinbook.oracle.explain.wording  # noqa: F401  (for `notice`, which must not wait on an import)

    return RunTimer(say=notice)


@contextlib.contextmanager
def stop_signals() -> Iterator[list[int]]:
    """SIGTERM acts as Ctrl-C. Each is also noted, since the compiler's callbacks swallow errors."""
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    usual = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
