"""The one error that means "the input is wrong", as opposed to "the engine is wrong"."""


class InputError(ValueError):
    """Bad usage or input. The message names the place and the cause."""
