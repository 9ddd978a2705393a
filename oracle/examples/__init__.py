"""Worked examples of the rulebook, for any engine. No expected value comes from an engine."""

from twinbook.oracle.examples import (
    amending,
    cascades,
    duplicates,
    expiry,
    extremes,
    fill_or_kill,
    icebergs,
    matching,
    pro_rata,
    rejections,
    replacing,
    reported,
    self_trade,
    stops,
    symbols,
)
from twinbook.oracle.examples.notation import Example

__all__ = ["EXAMPLES", "Example"]

EXAMPLES: tuple[Example, ...] = (
    *matching.EXAMPLES,
    *fill_or_kill.EXAMPLES,
    *amending.EXAMPLES,
    *replacing.EXAMPLES,
    *rejections.EXAMPLES,
    *self_trade.EXAMPLES,
    *duplicates.EXAMPLES,
    *symbols.EXAMPLES,
    *extremes.EXAMPLES,
    *reported.EXAMPLES,
    *icebergs.EXAMPLES,
    *stops.EXAMPLES,
    *cascades.EXAMPLES,
    *expiry.EXAMPLES,
    *pro_rata.EXAMPLES,
)
