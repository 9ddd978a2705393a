"""The driver that runs in the child, beside the library."""

import numpy as np

from twinbook.engines.adapters.isolation import usage
from twinbook.engines.adapters.native.abi import (
    MAX_QTY,
    NO_ASK,
    NO_BID,
    Entries,
    Message,
    MessageKind,
    Report,
    ReportKind,
)
from twinbook.engines.adapters.native.delivery import deliver, encode
from twinbook.engines.adapters.native.inbox import Inbox, drain, push_address
from twinbook.engines.adapters.native.library import Library
from twinbook.engines.adapters.native.questions import MOST_GHOSTS, Guide, Survey, in_book_order
from twinbook.engines.adapters.native.reports import (
    Complaint,
    breakdown_of_complaint,
    breakdown_of_mishap,
    read_reports,
)
from twinbook.engines.compiled.clock import UNTIMED, Pace, now, pace_for
from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.driver import Driver, Hints, Looks, TargetRow, Timed
from twinbook.engines.errors import InputError
from twinbook.engines.flow import CommandRow, Flow
from twinbook.engines.rules import Rules
from twinbook.engines.scope import (
    AMENDMENTS,
    FURTHER_FEATURES,
    ORDER_FEATURES,
    Limits,
    Scope,
    fields_named,
)
from twinbook.engines.transcript import LevelRow, Recorder, Transcript

_LIMITS = Limits(
    min_id=1,
    max_id=2**21 - 1,
    min_price=1,
    max_price=99_999,
    max_qty=MAX_QTY,
    without=frozenset(
        {*AMENDMENTS, *ORDER_FEATURES, *FURTHER_FEATURES} - {"cancel", "replace", "ioc"}
    )
    | {"amend_owner", "invalid", "duplicate_ids", "replace_to_zero"},
)
_REPORTED = fields_named(
    "outcome.accepted", "trade", "cancelled.id", "level.price", "level.total", "best"
)
_SPARE_REPORTS = 4096  # so that a few too many are shown as they are, not as a flood
_FEW_PRICES = 256
_KINDS = len(ReportKind)


class NativeDriver(Driver):
    """With `top_levels`, for an engine whose queries are slow, few questions are asked."""

    hints_used = ("targets", "levels")

    def __init__(self, path: str, top_levels: int | None) -> None:
        self.scope = Scope(
            limits=_LIMITS,
            reported=_REPORTED,
            top_levels=top_levels,
            takes_rules=False,
            is_compiled=True,
            optional=frozenset({"duplicate_ids"}),
        )
        self._library = Library(path)
        self._recorder = Recorder()
        self._survey, self._complaint = zeroed(Survey, 1), zeroed(Complaint, 1)
        self._survey["top_levels"] = top_levels or 2**62
        self._log = zeroed(Report, 0)
        self._is_used = False
        self.reset(Rules())

    def reset(self, rules: Rules) -> None:
        if self._is_used:
            self._library.restart()
        self._is_used = self._in_batches = False
        self._sent = 0
        self._prices = np.zeros(0, np.int64)
        self._survey["lowest"], self._survey["highest"] = NO_ASK, NO_BID

    def play(self, flow: Flow, looks: Looks, hints: Hints) -> Transcript:
        return self._play(flow, looks, hints, None)[0]

    def timed(self, flow: Flow, hints: Hints, interval: float | None) -> Timed:
        return self._play(flow, np.zeros(len(flow), np.bool_), hints, pace_for(len(flow), interval))

    def _play(self, flow: Flow, looks: Looks, hints: Hints, pace: Pace | None) -> Timed:
        library, recorder = self._library, self._recorder
        messages = zeroed(Message, len(flow))
        if (unfit := encode(flow.rows, hints.targets, self._sent, messages)) >= 0:
            raise InputError(
                f"the native interface cannot carry {flow[unfit]!r}. It has limit and IOC orders, "
                "cancels and replaces, for one symbol, with quantities up to 2^32-1 and "
                "prices below 2^63-1"
            )
        if not self._sent and len(flow):
            # Any rule would do that depends only on the flow and survives cutting off its end.
            self._in_batches = bool(library.entries["on_batch"][0] and messages["id"][0] % 2)
        self._is_used = True
        self._sent += int(np.count_nonzero(messages["kind"] != MessageKind.NONE.value))
        self._open_log(len(flow))
        recorder.rewind(len(flow))
        recorder.make_room(0, len(hints.levels) + MOST_GHOSTS + 2 * len(flow))
        guide = Guide(messages, hints.targets, hints.levels, self._closing_prices(flow))
        # An engine with threads is left to run ahead between looks, as it would in production.
        always_settle = usage.own_threads() <= 1
        in_batches, is_paced = self._in_batches, bool(pace and len(pace.stamps))
        if pace:
            in_batches, always_settle = (
                bool(library.entries["on_batch"][0]) and not is_paced,
                is_paced,
            )
            self._log[: 2 * len(flow)].view(np.uint8)[::4096] = 0  # so that no page is new to it
        with library.relieved():
            started = now()
            deliver(
                library.entries,
                library.inbox_address,
                messages.ctypes.data,
                looks,
                in_batches,
                always_settle,
                self._survey,
                guide,
                recorder.tape,
                pace or UNTIMED,
            )
            stamps = pace.stamps if pace and is_paced else np.array([started, now()])
        self._read_reports(messages, hints.targets)
        said = recorder.transcript(len(flow))
        levels = in_book_order(said.levels) if self._survey["ghosts"][0] else said.levels
        return said._replace(levels=levels, totals=said.totals[:0]), stamps

    def _open_log(self, steps: int) -> None:
        # A message has at most two acks. A trade finishes its taker or an order sent earlier.
        capacity = 3 * steps + self._sent + _SPARE_REPORTS
        if capacity > len(self._log):
            self._log = zeroed(Report, 2 * capacity)
            self._library.inbox["log"] = self._log.ctypes.data
        inbox = self._library.inbox
        inbox["capacity"], inbox["count"], inbox["mishap"] = capacity, 0, 0

    def _closing_prices(self, flow: Flow) -> Rows:
        """Every price sent so far or, if queries are slow, those nearest the last."""
        prices = flow.rows["price"][flow.rows["has_price"]]
        self._prices = np.concatenate([self._prices, prices])
        if len(self._prices) > _FEW_PRICES or self.scope.top_levels:
            ranked = np.sort(self._prices)
            self._prices = ranked[np.diff(ranked, prepend=NO_BID) != 0]
        if self.scope.top_levels is None:
            return self._prices
        middle = int(np.searchsorted(self._prices, prices[-1])) if len(prices) else 0
        return self._prices[max(0, middle - _FEW_PRICES // 2) :][:_FEW_PRICES]

    def _read_reports(self, messages: Rows, targets: Rows) -> None:
        inbox, complaint = self._library.inbox[0], self._complaint[0]
        reports = self._log[: inbox["count"]]
        order = np.argsort(reports["seq"] * _KINDS + reports["kind"], kind="stable")
        self._recorder.make_room(len(reports), 0)
        tape = self._recorder.tape
        is_sound = read_reports(messages, targets, reports, order, self._complaint, tape)
        if inbox["mishap"] and (is_sound or inbox["mishap_step"] <= complaint["step"]):
            raise breakdown_of_mishap(inbox, messages)
        if not is_sound:
            raise breakdown_of_complaint(complaint, messages)


def load_kernels() -> None:
    """Run each kernel on nothing, before the library is loaded, so that no restart repeats this."""
    messages, targets, nothing = zeroed(Message, 0), zeroed(TargetRow, 0), np.zeros(0, np.int64)
    inbox, tape = zeroed(Inbox, 1), Recorder().tape
    push_address()
    drain(inbox.ctypes.data)
    encode(zeroed(CommandRow, 0), targets, 0, messages)
    guide = Guide(messages, targets, zeroed(LevelRow, 0), nothing)
    engine, survey, looks = zeroed(Entries, 1), zeroed(Survey, 1), np.zeros(0, np.bool_)
    deliver(engine, inbox.ctypes.data, 0, looks, False, False, survey, guide, tape, UNTIMED)
    read_reports(messages, targets, zeroed(Report, 0), nothing, zeroed(Complaint, 1), tape)
