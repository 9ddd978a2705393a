"""Both ends of the stdio protocol of tracebook-conformance. See docs/stdio.md."""

from twinbook.engines.adapters.tracebook.client import TracebookDriver
from twinbook.engines.driver import Driver, ResourceLimits


def open_tracebook(command: str, resource_limits: ResourceLimits) -> Driver:
    driver = TracebookDriver(command, resource_limits)
    driver.start()
    return driver
