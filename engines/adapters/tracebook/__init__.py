"""Both ends of the stdio protocol of tracebook-conformance. See docs/stdio.md."""

from twinbook.engines.adapters.tracebook.client import TracebookDriver
from twinbook.engines.driver import Allowance, Driver


def open_tracebook(command: str, allowance: Allowance) -> Driver:
    driver = TracebookDriver(command, allowance)
    driver.start()
    return driver
