"""Runs the passes, the cheap and coarse ones first, until none of them helps."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

from twinbook.engines.compiled.tiering import TIERING
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.oracle.shrinking import (
    fewer_commands as fewer,
    overflows,
    plainer_commands as plainer,
    smaller_numbers as smaller,
    stale_ids,
)
from twinbook.oracle.shrinking.attempts import Admit, Attempts, FailsAt, ShrinkTimeout

_LONG, _MANY = 1000, 128


def _simplify_a_long_flow(best: Attempts) -> None:
    """Each attempt on a long flow is slow, so start with passes that need only a few."""
    for cheap_pass in (
        fewer.drop_the_oldest,
        plainer.drop_terms,
        smaller.renumber,
        smaller.set_quantities_to_one,
    ):
        if len(best.rows) > _LONG:
            cheap_pass(best)


def _merge_before_dropping(best: Attempts) -> None:
    """Where a sum matters, few of the many attempts to drop commands would succeed."""
    for cheap_pass in (
        smaller.set_quantities_to_one,
        overflows.merge_orders,
        overflows.merge_trades,
        overflows.enlarge_orders,
    ):
        if len(best.rows) > _MANY and overflows.may_overflow(best.rows):
            cheap_pass(best)


_COARSE = (
    fewer.keep_the_last_symbol,
    fewer.keep_the_orders_involved,
    fewer.start_from_the_book,
    fewer.drop_the_rejected,
    stale_ids.drop_makers,
    stale_ids.reuse_one_slot,
    _simplify_a_long_flow,
    _merge_before_dropping,
    fewer.drop_orders,
    fewer.drop_runs,
    plainer.number_the_symbols,
    plainer.drop_terms,
    plainer.make_orders_plain,
    plainer.make_amendments_plain,
    plainer.use_each_id_once,
    smaller.renumber,
    smaller.set_quantities_to_one,
    overflows.merge_orders,
    overflows.merge_trades,
    overflows.enlarge_orders,
    overflows.raise_prices,
    overflows.trim_packed_orders,
)
_FINE = (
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
_SMALL_STEPS = {*_FINE, *_EXHAUSTIVE} - {plainer.swap_the_sides}


def _is_a_waste(shrink_pass: Callable[[Attempts], None], best: Attempts) -> bool:
    """Some long flows are long for a known reason, and would take thousands of futile attempts."""
    if shrink_pass in (fewer.drop_orders, fewer.drop_runs):
        return overflows.is_packed(best)
    return shrink_pass in _SMALL_STEPS and (
        overflows.is_packed(best) or stale_ids.is_one_slot_reused(best)
    )


class Shrunk(NamedTuple):
    flow: Flow
    rules: Rules
    minimal: bool  # False if time ran out while passes were still to be tried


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
    best = Attempts(flow, rules, fails_at, admit, TIERING.clock() + seconds, limits)
    coarse = (*_COARSE, plainer.restore_default_rules) if rules_may_change else _COARSE
    stages, stage = (coarse, _FINE, _EXHAUSTIVE), 0
    with contextlib.suppress(ShrinkTimeout):
        while stage < len(stages):
            improvements = best.improvements
            for shrink_pass in stages[stage]:
                if not _is_a_waste(shrink_pass, best):
                    shrink_pass(best)
            # Any gain may open the way for an earlier, cheaper pass.
            stage = stage + 1 if best.improvements == improvements else 0
    return Shrunk(best.flow, best.rules, minimal=stage == len(stages))
