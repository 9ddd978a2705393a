"""Handles the signals that stop a run: Ctrl-C and SIGTERM."""

import contextlib
import signal
from collections.abc import Iterator

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def stop_signals(interrupt: bool = True) -> Iterator[list[int]]:
    """Either signal raises `KeyboardInterrupt`. Each is also added to the list that this gives,
    because an exception that is raised in one of the compiler's callbacks is lost.

    Without `interrupt` the caller watches the list, and only a third Ctrl-C raises. SIGTERM is not
    counted, since `timeout` and some supervisors send it to both the process and its group.
    """
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        if interrupt or received.count(signal.SIGINT) >= 3:
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, stop) for number in STOP_SIGNALS}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
