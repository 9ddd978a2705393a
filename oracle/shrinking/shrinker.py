"""Runs the passes, the cheap and bold ones first, until none of them helps."""

import time
from typing import NamedTuple

from twinbook.engines.flow import Flow
from twinbook.engines.rules import Rules
from twinbook.oracle.shrinking import (
    fewer_commands as fewer,
    plainer_commands as plainer,
    smaller_numbers as smaller,
)
from twinbook.oracle.shrinking.attempts import Admit, Attempts, FailsAt, OutOfTime

_LONG = 1000


def _level_a_long_flow(best: Attempts) -> None:
    """Each attempt is dear here, so time may run out. First take what a few attempts can give."""
    for cheap_pass in (
        fewer.drop_the_oldest,
        plainer.drop_flags,
        smaller.renumber,
        smaller.shrink_the_crowd,
    ):
        if len(best.rows) > _LONG:
            cheap_pass(best)


_BOLD = (
    fewer.keep_the_last_symbol,
    fewer.keep_the_orders_involved,
    fewer.start_from_the_book,
    fewer.drop_the_rejected,
    _level_a_long_flow,
    fewer.drop_orders,
    fewer.drop_runs,
    plainer.number_the_symbols,
    plainer.drop_flags,
    plainer.make_orders_plain,
    plainer.make_amendments_plain,
    plainer.use_each_id_once,
    smaller.renumber,
    smaller.shrink_the_crowd,
)
_CAREFUL = (
    smaller.divide,
    smaller.close_gaps,
    smaller.lower_equal_values,
    smaller.lower_each,
    smaller.lower_pairs,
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
) -> Shrunk:
    """`flow` must fail at its last command."""
    best = Attempts(flow, rules, fails_at, admit, time.monotonic() + seconds)
    bold = (*_BOLD, plainer.restore_default_rules) if rules_may_change else _BOLD
    stages, stage = (bold, _CAREFUL, _EXHAUSTIVE), 0
    try:
        while stage < len(stages):
            improvements = best.improvements
            for shrink_pass in stages[stage]:
                shrink_pass(best)
            # Any gain may open the way for an earlier, cheaper pass.
            stage = stage + 1 if best.improvements == improvements else 0
    except OutOfTime:
        return Shrunk(best.flow, best.rules, minimal=False)
    return Shrunk(best.flow, best.rules, minimal=True)
