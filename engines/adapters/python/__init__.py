"""Engines behind a plain Python class. docs/your-engine.md describes what the class may have."""

from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from twinbook.engines.adapters.python.importing import Address
from twinbook.engines.errors import InputError

# An adapter imports this package for `Placed`, which should not cost it numba.
if TYPE_CHECKING:
    from twinbook.engines.driver import Driver, ResourceLimits

_NOT_IMPORTABLE = "a child process cannot import this class"


def open_class(spec_or_class: str | type, resource_limits: "ResourceLimits") -> "Driver":
    """In a child process, unless it is a class that only this process has."""
    from twinbook.engines.adapters.isolation.driver import IsolatedDriver
    from twinbook.engines.adapters.python.driver import driver_of_class

    warm = partial(import_module, driver_of_class.__module__)
    if isinstance(spec_or_class, str):
        return IsolatedDriver(
            partial(_named, Address.of_text(spec_or_class)), resource_limits, warm
        )
    if address := Address.of_class(spec_or_class):
        try:
            return IsolatedDriver(partial(_imported_again, address), resource_limits, warm)
        except InputError as error:
            if str(error) != _NOT_IMPORTABLE:
                raise
    return driver_of_class(spec_or_class)


def open_instance(adapter: Any) -> "Driver":
    """In this process. It must be empty, and it cannot be started again."""
    from twinbook.engines.adapters.python.driver import driver_of_instance

    return driver_of_instance(adapter)


def _named(address: Address) -> "Driver":
    from twinbook.engines.adapters.python.driver import driver_of_class

    return driver_of_class(address.load())


def _imported_again(address: Address) -> "Driver":
    from twinbook.engines.adapters.python.driver import driver_of_class

    try:
        cls = address.load()
    except InputError:
        raise InputError(_NOT_IMPORTABLE) from None
    return driver_of_class(cls)
