"""Worked examples of the rulebook, for any engine. No expected value comes from an engine."""

import importlib

from twinbook.oracle.examples.notation import Example

__all__ = ["EXAMPLES", "Example"]

# The modules of this folder, in the order in which their examples are run.
_TOPICS = (
    "matching fill_or_kill amending replacing rejections self_trade duplicates symbols extremes "
    "reported icebergs stops cascades expiry pro_rata"
)
EXAMPLES: tuple[Example, ...] = tuple(
    example
    for topic in _TOPICS.split()
    for example in importlib.import_module(f"{__name__}.{topic}").EXAMPLES
)
