"""The driver that runs in the child, beside the library."""

import numpy as np

from twinbook.engines.adapters.isolation import usage
from twinbook.engines.adapters.native import runner
from twinbook.engines.adapters.native.abi import (
    MAX_QTY,
    NO_ASK,
    NO_BID,
    Entries,
    ExecutionReport,
    Message,
    MessageKind,
    ReportKind,
)
from twinbook.engines.adapters.native.delivery import DeliveryMode, deliver, encode
from twinbook.engines.adapters.native.hosted import HostedLibrary
from twinbook.engines.adapters.native.inbox import Inbox, drain, push_address
from twinbook.engines.adapters.native.library import LocalLibrary
from twinbook.engines.adapters.native.numbering import Renumberer
from twinbook.engines.adapters.native.queries import (
    MAX_STALE_LEVELS,
    QueryHints,
    QueryState,
    in_book_order,
)
from twinbook.engines.adapters.native.reports import (
    ReportError,
    failure_of_inbox,
    failure_of_report,
    read_reports,
)
from twinbook.engines.adapters.native.traits import Flush, Numbering, Reset, Traits
from twinbook.engines.compiled.clock import UNTIMED, Pace, now, pace_for
from twinbook.engines.compiled.records import Rows, zeroed
from twinbook.engines.driver import Driver, Hints, QueryRow, SnapshotMask, TargetRow, Timed
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import DuplicateId, Rules
from twinbook.engines.model.scope import AMENDMENTS, ORDER_FEATURES, Limits, Scope, fields_named
from twinbook.engines.model.transcript import LevelRow, Recorder, Transcript

_LIMITS = Limits(
    min_id=1,
    max_id=2**21 - 1,
    min_price=1,
    max_price=99_999,
    max_qty=MAX_QTY,
    without=frozenset({*AMENDMENTS, *ORDER_FEATURES} - {"cancel", "replace", "ioc"})
    | {"amend_owner", "invalid", "duplicate_ids", "replace_to_zero"},
)
_REPORTED = fields_named(
    "outcome.accepted", "trade", "cancelled.id", "level.price", "level.total", "best"
)
_SPARE_REPORTS = 4096  # so that a few too many are shown as they are, not as a flood
_FEW_PRICES = 256
_KINDS = len(ReportKind)
_NO_QUERIES = zeroed(QueryRow, 0)
_SLOW_END_SECONDS = 2e-4


def scope_of(traits: Traits) -> Scope:
    unknown = frozenset() if traits.takes_unknown_ids else frozenset({"unknown_ids"})
    # A longer stream spreads the cost of a new process, or of the queries that end it.
    is_slow = traits.reset == Reset.PROCESS or traits.query_costs.depth > _SLOW_END_SECONDS
    return Scope(
        limits=_LIMITS.then(Limits(max_id=traits.max_id, without=unknown)),
        reported=_REPORTED,
        top_levels=traits.top_levels,
        takes_rules=False,
        is_slow_to_reset=is_slow or traits.query_costs.best > _SLOW_END_SECONDS,
        is_compiled=not traits.is_hosted,
        notes=traits.notes(),
        optional=unknown | {"duplicate_ids"},
        query_costs=traits.query_costs,
        replays=traits.replays,
    )


class NativeDriver(Driver):
    hints_used = ("targets", "levels")

    def __init__(self, path: str, is_hosted: bool) -> None:
        self._library = HostedLibrary(path) if is_hosted else LocalLibrary(path)
        self._recorder = Recorder()
        self._query_state, self._report_error = zeroed(QueryState, 1), zeroed(ReportError, 1)
        self._log = zeroed(ExecutionReport, 0)
        self._seq, self._renumberer = 0, Renumberer(False)
        self.configure(Traits(is_hosted=is_hosted))
        self.scope = scope_of(self._traits)
        self.reset(Rules())

    def configure(self, traits: Traits) -> None:
        self._traits, self._top_levels = traits, traits.top_levels
        barrier = "query_best_bid" if traits.flush == Flush.NEVER else "flush"
        self._library.entries["flush"] = self._library.symbols[barrier]

    def reset(self, rules: Rules) -> None:
        """If the book is emptied by cancelling, that is the caller's job."""
        traits, numbers_used = self._traits, self._renumberer.used
        if self._seq and traits.reset != Reset.CANCEL:
            self._library.restart(checks=traits.query_costs.affords_bests(0))
            self._seq = numbers_used = 0
        self._renumberer = Renumberer(traits.numbering == Numbering.PER_ORDER, numbers_used)
        self._duplicates_match = rules.duplicate_id == DuplicateId.MATCH_ONLY
        self._in_batches, self._sent = False, 0
        self._prices = np.zeros(0, np.int64)
        self._query_state["lowest"], self._query_state["highest"] = NO_ASK, NO_BID

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        return self._play(flow, snapshots, hints, None)[0]

    def timed(self, flow: Flow, hints: Hints, interval: float | None) -> Timed:
        """Any queries in the hints are asked, and timed with the rest."""
        snapshots = np.full(len(flow), hints.queries is not None)
        return self._play(flow, snapshots, hints, pace_for(len(flow), interval))

    def _play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints, pace: Pace | None) -> Timed:
        library, recorder, state = self._library, self._recorder, self._query_state[0]
        messages = sent = self._encoded(flow, hints.targets)
        if self._traits.numbering != Numbering.AS_GIVEN:
            sent = self._renumberer.renumbered(messages, hints.targets)
        self._open_log(len(flow))
        queries = _NO_QUERIES if hints.queries is None else hints.queries
        recorder.rewind(len(flow))
        recorder.make_room(0, len(hints.levels) + len(queries) + MAX_STALE_LEVELS + 2 * len(flow))
        query_hints = QueryHints(
            sent, hints.targets, hints.levels, self._closing_prices(flow), queries
        )
        state["top_levels"] = 0 if "level" in hints.uncompared else self._top_levels or 2**62
        state["asks_bests"] = "best" not in hints.uncompared
        mode = self._delivery_mode(hints, pace)
        sent_range = state["lowest"], state["highest"]
        if pace:
            self._log[: 2 * len(flow)].view(np.uint8)[::4096] = 0  # no page faults while timing

        def run(address: int) -> None:
            recorder.rewind(len(flow))
            state["lowest"], state["highest"] = sent_range
            arguments = (
                snapshots,
                mode,
                self._query_state,
                query_hints,
                recorder.tape,
                pace or UNTIMED,
            )
            deliver(library.entries, library.inbox_address, address, *arguments)

        started = now()
        library.deliver(sent, run)
        stamps = pace.stamps if pace and len(pace.stamps) else np.array([started, now()])
        self._read_reports(messages, sent, hints.targets)
        transcript = recorder.transcript(len(flow))
        levels = in_book_order(transcript.levels) if state["stale_levels"] else transcript.levels
        return transcript._replace(levels=levels, totals=transcript.totals[:0]), stamps

    def _encoded(self, flow: Flow, targets: Rows) -> Rows:
        messages: Rows = zeroed(Message, len(flow))
        if (unfit := encode(flow.rows, targets, self._seq, messages)) >= 0:
            raise InputError(
                f"the native interface cannot carry {flow[unfit]!r}. It has limit and IOC orders, "
                "cancels and replaces, for one symbol, with quantities up to 2^32-1 and "
                "prices below 2^63-1"
            )
        if not self._sent and len(flow):
            # Half of all streams go in batches. The first id decides, as it survives a cut.
            self._in_batches = bool(self._library.symbols["on_batch"] and messages["id"][0] % 2)
        count = int(np.count_nonzero(messages["kind"] != MessageKind.NONE.value))
        self._sent, self._seq = self._sent + count, self._seq + count
        return messages

    def _delivery_mode(self, hints: Hints, pace: Pace | None) -> DeliveryMode:
        traits, in_batches = self._traits, self._in_batches
        # An engine with threads is left to run ahead between snapshots, as it would in production.
        always_flush = traits.flush == Flush.OFTEN and usage.own_threads() <= 1
        if pace:
            always_flush = bool(len(pace.stamps))
            in_batches = bool(self._library.symbols["on_batch"]) and not always_flush
        flushes_last, has_queries = traits.flush == Flush.ONCE, hints.queries is not None
        return DeliveryMode(
            in_batches, always_flush, flushes_last, traits.prebuilds_first, has_queries
        )

    def _open_log(self, steps: int) -> None:
        # A message has at most two acks. A trade finishes its taker or an order sent earlier.
        capacity = 3 * steps + self._sent + _SPARE_REPORTS
        if capacity > len(self._log):
            self._log = zeroed(ExecutionReport, 2 * capacity)
            self._library.inbox["log"] = self._log.ctypes.data
        inbox = self._library.inbox
        inbox["capacity"], inbox["count"], inbox["error"] = capacity, 0, 0

    def _closing_prices(self, flow: Flow) -> Rows:
        """Every price sent so far or, if queries are slow, those nearest the last."""
        prices = flow.rows["price"][flow.rows["has_price"]]
        self._prices = np.concatenate([self._prices, prices])
        if len(self._prices) > _FEW_PRICES or self._top_levels:
            ranked = np.sort(self._prices)
            self._prices = ranked[np.diff(ranked, prepend=NO_BID) != 0]
        if self._top_levels is None:
            return self._prices
        middle = int(np.searchsorted(self._prices, prices[-1])) if len(prices) else 0
        return self._prices[max(0, middle - _FEW_PRICES // 2) :][:_FEW_PRICES]

    def _read_reports(self, messages: Rows, sent: Rows, targets: Rows) -> None:
        inbox, report_error = self._library.inbox[0], self._report_error[0]
        reports = self._log[: inbox["count"]]
        if sent is not messages:
            self._renumberer.restore(reports, messages, sent)
        order = np.argsort(reports["seq"] * _KINDS + reports["kind"], kind="stable")
        self._recorder.make_room(len(reports) + len(messages), 0)
        tape, duplicates_match = self._recorder.tape, self._duplicates_match
        is_valid = read_reports(
            messages, targets, reports, order, duplicates_match, self._report_error, tape
        )
        if inbox["error"] and (is_valid or inbox["error_step"] <= report_error["step"]):
            raise failure_of_inbox(inbox, messages)
        if not is_valid:
            raise failure_of_report(report_error, messages)


def load_kernels(is_hosted: bool) -> None:
    """Run each kernel on nothing, before the library is loaded, so that no restart repeats this."""
    messages, targets, nothing = zeroed(Message, 0), zeroed(TargetRow, 0), np.zeros(0, np.int64)
    inbox, tape = zeroed(Inbox, 1), Recorder().tape
    push_address()
    if is_hosted:
        runner.program()
    drain(inbox.ctypes.data)
    encode(zeroed(CommandRow, 0), targets, 0, messages)
    query_hints = QueryHints(messages, targets, zeroed(LevelRow, 0), nothing, _NO_QUERIES)
    engine, state = zeroed(Entries, 1), zeroed(QueryState, 1)
    snapshots = np.zeros(0, np.bool_)
    inbox["last_seq"] = -1  # so that there is nothing to flush
    deliver(
        engine, inbox.ctypes.data, 0, snapshots, DeliveryMode(), state, query_hints, tape, UNTIMED
    )
    read_reports(
        messages, targets, zeroed(ExecutionReport, 0), nothing, False, zeroed(ReportError, 1), tape
    )
