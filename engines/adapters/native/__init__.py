"""A shared library with the interface in docs/native.md, driven from compiled code."""

from twinbook.engines.adapters.native.opening import open_library

__all__ = ["open_library"]
