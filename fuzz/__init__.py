"""What searches: generators, Hypothesis strategies, campaigns, and the pytest plugin."""

import lazy_loader

from twinbook.engines.moved_modules import keep_old_names

keep_old_names()

# The names are listed in __init__.pyi. They load on first use, because pytest imports the plugin in
# every run, and that must bring in neither numba nor Hypothesis.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
