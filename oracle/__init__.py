"""What judges: the validator, diffs, invariants, shrinking, and case and flow files."""

import lazy_loader

from twinbook.engines.moved_modules import keep_old_names

keep_old_names()

# The names are listed in __init__.pyi. They load on first use, because numba is slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
