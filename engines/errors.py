"""The one error that means "the input is wrong", as opposed to "the engine is wrong"."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """Bad usage or input. The message names the place and the cause."""


EVENTS_TO_SPARE = 2**22
"""Icebergs and pro rata can make one command trade almost without end. Our engines then leave room
for this many events beyond the two that each order of the book can account for."""


class EventFlood(InputError):
    """A command made more events than that. It is half done, so its book cannot be used again."""

    step: int  # the command's index in its flow. Compiled code leaves it for its caller to add
    cause = (
        f"makes over {EVENTS_TO_SPARE:,} trades, which is more than twinbook can hold; "
        "is an iceberg's display far too small for its quantity?"
    )

    @staticmethod
    def at(step: int) -> "EventFlood":
        flood = EventFlood(f"command {step + 1:,} {EventFlood.cause}")
        flood.step = step
        return flood


@contextlib.contextmanager
def writing(place: object) -> Iterator[None]:
    """A failure to write is an `InputError` that names the file, or else `place`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or place}: cannot write it: {error.strerror}") from None
