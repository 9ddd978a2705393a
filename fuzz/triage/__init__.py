"""Groups failures by their cause, and works out how streams can avoid each bug."""

from twinbook.fuzz.triage.sorting import Triage

__all__ = ["Triage"]
