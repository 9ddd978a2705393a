"""Runs the passes, the cheap and bold ones first, until none of them helps."""

import contextlib
import time
from collections.abc import Callable
from typing import NamedTuple

from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.oracle.shrinking import (
    fewer_commands as fewer,
    old_ids,
    overflows,
    plainer_commands as plainer,
    smaller_numbers as smaller,
)
from twinbook.oracle.shrinking.attempts import Admit, Attempts, FailsAt, ShrinkTimeout

_LONG, _MANY = 1000, 128


def _level_a_long_flow(best: Attempts) -> None:
    """Each attempt is dear here, so time may run out. First take what a few attempts can give."""
    for cheap_pass in (
        fewer.drop_the_oldest,
        plainer.drop_terms,
        smaller.renumber,
        smaller.shrink_the_crowd,
    ):
        if len(best.rows) > _LONG:
            cheap_pass(best)


def _merge_before_dropping(best: Attempts) -> None:
    """Where a sum matters, few of the many attempts to drop commands would succeed."""
    for cheap_pass in (
        smaller.shrink_the_crowd,
        overflows.merge_orders,
        overflows.merge_trades,
        overflows.enlarge_orders,
    ):
        if len(best.rows) > _MANY and overflows.may_overflow(best.rows):
            cheap_pass(best)


_BOLD = (
    fewer.keep_the_last_symbol,
    fewer.keep_the_orders_involved,
    fewer.start_from_the_book,
    fewer.drop_the_rejected,
    old_ids.drop_makers,
    old_ids.reuse_one_slot,
    _level_a_long_flow,
    _merge_before_dropping,
    fewer.drop_orders,
    fewer.drop_runs,
    plainer.number_the_symbols,
    plainer.drop_terms,
    plainer.make_orders_plain,
    plainer.make_amendments_plain,
    plainer.use_each_id_once,
    smaller.renumber,
    smaller.shrink_the_crowd,
    overflows.merge_orders,
    overflows.merge_trades,
    overflows.enlarge_orders,
    overflows.raise_prices,
    overflows.trim_packed_orders,
)
_CAREFUL = (
    smaller.divide,
    smaller.close_gaps,
    smaller.lower_equal_values,
    smaller.lower_each,
    smaller.lower_pairs,
    overflows.shift_quantities,
    plainer.place_instead,
    plainer.swap_the_sides,
    plainer.swap_neighbours,
)
_EXHAUSTIVE = (
    fewer.drop_each_command,
    fewer.drop_pairs,
    fewer.merge_pairs,
    fewer.merge_neighbours,
    fewer.drop_and_swap,
    fewer.cancel_for_a_pair,
)
_SMALL_STEPS = {*_CAREFUL, *_EXHAUSTIVE} - {plainer.swap_the_sides}


def _is_a_waste(shrink_pass: Callable[[Attempts], None], best: Attempts) -> bool:
    """Some long flows are long for a known reason, and would take thousands of futile attempts."""
    if shrink_pass in (fewer.drop_orders, fewer.drop_runs):
        return overflows.is_packed(best)
    return shrink_pass in _SMALL_STEPS and (
        overflows.is_packed(best) or old_ids.is_one_slot_reused(best)
    )


class _Result(NamedTuple):
    flow: Flow
    rules: Rules
    minimal: bool  # False if time ran out while passes were still to be tried


class Shrunk(_Result):
    """Unpacks as `flow, rules, minimal`. Like `os.stat_result`, it has more by name only."""

    limited_by: str = ""
    """The range that keeps the flow long, such as "max_qty", or "" if none does."""


def shrink(
    flow: Flow,
    rules: Rules,
    fails_at: FailsAt,
    seconds: float,
    rules_may_change: bool = False,
    admit: Admit = lambda flow, rules: flow,
    limits: Limits | None = None,
) -> Shrunk:
    """`flow` must fail at its last command. Merged orders are kept within `limits`."""
    best = Attempts(flow, rules, fails_at, admit, time.monotonic() + seconds, limits)
    bold = (*_BOLD, plainer.restore_default_rules) if rules_may_change else _BOLD
    stages, stage = (bold, _CAREFUL, _EXHAUSTIVE), 0
    with contextlib.suppress(ShrinkTimeout):
        while stage < len(stages):
            improvements = best.improvements
            for shrink_pass in stages[stage]:
                if not _is_a_waste(shrink_pass, best):
                    shrink_pass(best)
            # Any gain may open the way for an earlier, cheaper pass.
            stage = stage + 1 if best.improvements == improvements else 0
    shrunk = Shrunk(best.flow, best.rules, minimal=stage == len(stages))
    shrunk.limited_by = overflows.limiting_range(best.flow, best.rules, best.limits)
    return shrunk
