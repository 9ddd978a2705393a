"""Engines in any language, behind JSON lines on stdio. docs/stdio.md describes the protocol."""

import contextlib

from twinbook.engines.adapters.stdio.client import StdioDriver
from twinbook.engines.adapters.stdio.driver import NoHello
from twinbook.engines.adapters.stdio.hello import OtherProtocol
from twinbook.engines.driver import Driver, ResourceLimits
from twinbook.engines.errors import InputError


def open_command(command: str, resource_limits: ResourceLimits) -> Driver:
    """A command that turns our hello down is offered tracebook's."""
    from twinbook.engines.adapters.tracebook import open_tracebook

    driver = StdioDriver(command, resource_limits)
    try:
        driver.start()
    except InputError as error:
        cause = error.__cause__
        if isinstance(cause, NoHello) and cause.is_hang:
            hint = "If it speaks tracebook's protocol, write tracebook: in place of exec:"
            raise InputError(f"{error}\n{hint}") from None
        if isinstance(cause, NoHello | OtherProtocol):
            with contextlib.suppress(InputError):
                return open_tracebook(command, resource_limits)
        raise
    return driver
