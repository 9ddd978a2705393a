"""Engines with one planted fault each, which show that the fuzzer finds what it should."""

from twinbook.engines.faults.planted import FAULTS, SLOW_FAULTS
from twinbook.engines.faults.textbook import TextbookBook

__all__ = ["FAULTS", "SLOW_FAULTS", "TextbookBook"]
