"""Engines behind a plain Python class. docs/your-engine.md describes what the class may have."""

import contextlib
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from twinbook.engines.adapters.python.importing import Address

# An adapter imports this package for `Placed`, which should not cost it numba.
if TYPE_CHECKING:
    from twinbook.engines.driver import Driver, ResourceLimits


def open_class(spec_or_class: str | type, resource_limits: "ResourceLimits") -> "Driver":
    """In a child process, unless it is a class that only this process has."""
    from twinbook.engines.adapters.isolation.driver import IsolatedDriver
    from twinbook.engines.adapters.isolation.messages import NotImportable
    from twinbook.engines.adapters.python.driver import driver_at, driver_of_class

    warm = partial(import_module, driver_of_class.__module__)
    if isinstance(spec_or_class, str):
        make = partial(driver_at, Address.of_text(spec_or_class))
        return IsolatedDriver(make, resource_limits, warm)
    if address := Address.of_class(spec_or_class):
        with contextlib.suppress(NotImportable):
            make = partial(driver_at, address, parent_has_it=True)
            return IsolatedDriver(make, resource_limits, warm)
    return driver_of_class(spec_or_class)


def open_instance(adapter: Any) -> "Driver":
    """In this process. It must be empty, and it cannot be started again."""
    from twinbook.engines.adapters.python.driver import driver_of_instance

    return driver_of_instance(adapter)
