"""The one error that means "the input is wrong", as opposed to "the engine is wrong"."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """Bad usage or input. The message names the place and the cause."""


@contextlib.contextmanager
def writing(place: object) -> Iterator[None]:
    """A failure to write is an `InputError` that names the file, or else `place`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or place}: cannot write it: {error.strerror}") from None
