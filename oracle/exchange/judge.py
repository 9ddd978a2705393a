"""Holds exchanges to each other, and saves a day on which they differ as a case."""

import io
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
from attrs import frozen

from twinbook.engines.compiled.codes import REASONS
from twinbook.engines.compiled.records import dtype_of
from twinbook.engines.errors import InputError
from twinbook.engines.exchange.faults import EXCHANGE_FAULTS
from twinbook.engines.exchange.model import (
    UNFUNDED,
    BalanceRow,
    Ledgers,
    Market,
    Rounding,
    SessionClose,
    TradingSession,
)
from twinbook.engines.exchange.naive import NaiveExchange
from twinbook.engines.exchange.runs import PipelineHalted, SerialExchange, ThreadedExchange, Tuning
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.making import Finding, case_of
from twinbook.oracle.compare.authority import authoritative_answer
from twinbook.oracle.compare.failure import Failure
from twinbook.oracle.exchange.audit import audit
from twinbook.oracle.shrinking.shrinker import shrink

KIND = "exchange"
_RUNS_TO_SHOW_A_RACE = 8
_RUNS_TO_CONFIRM = 40


@frozen
class Setup:
    """What a case holds beside its flow. Symbol n trades in market n, counting round the list."""

    markets: tuple[Market, ...]
    balances: tuple[tuple[int, int, int], ...]  # user, asset, avail
    rounding: Rounding

    def day(self, flow: Flow, rules: Rules) -> TradingSession:
        numbers = (symbol if isinstance(symbol, int) else 0 for symbol in flow.symbols)
        markets = [self.markets[number % len(self.markets)] for number in numbers]
        balances = np.array([(*row, 0) for row in self.balances], dtype_of(BalanceRow))
        return TradingSession(flow, rules, markets, balances, self.rounding)

    def as_json(self) -> dict[str, Any]:
        markets, balances = map(attrs.asdict, self.markets), map(list, self.balances)
        return {
            "rounding": str(self.rounding),
            "markets": list(markets),
            "balances": list(balances),
        }

    @staticmethod
    def of_json(saved: Mapping[str, Any]) -> "Setup":
        try:
            markets = tuple(Market(**market) for market in saved["markets"])
            balances = tuple(
                (int(user), int(asset), int(avail)) for user, asset, avail in saved["balances"]
            )
            if not markets or any(not 0 <= value < 2**63 for row in balances for value in row):
                raise ValueError("it needs a market, and balances from 0 to 2^63-1")
            return Setup(markets, balances, Rounding(saved["rounding"]))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"'exchange' is malformed: {error}") from None


class Result(NamedTuple):
    closing: SessionClose
    trades: Iterable[bytes]
    events: Iterable[bytes]


def _outcome_words(code: int) -> str:
    return "unfunded" if code == UNFUNDED else str(REASONS[code] or "accepted")


def differences(ours: Result, theirs: Result, names: tuple[str, str]) -> Iterator[str]:
    """The first difference in each part."""

    def parts(result: Result) -> dict[str, Iterable[Any]]:
        closing = result.closing
        balances, positions = closing.balances, closing.positions
        return {
            "outcome of command": map(_outcome_words, closing.reasons.tolist()),
            "trade ledger line": result.trades,
            "balance ledger line": result.events,
            "balance": balances[(balances["avail"] | balances["frozen"]) != 0].tolist(),
            "position": positions[
                (positions["qty"] | positions["cost_high"] | positions["cost_low"]) != 0
            ].tolist(),
            "resting order": closing.orders.tolist(),
            "waiting stop": closing.waiting.tolist(),
        }

    for (part, one), other in zip(parts(ours).items(), parts(theirs).values(), strict=True):
        for number, pair in enumerate(itertools.zip_longest(one, other, fillvalue="none"), 1):
            if pair[0] != pair[1]:
                said = [
                    value.decode().strip() if isinstance(value, bytes) else value for value in pair
                ]
                yield f"{part} {number}: {names[0]}={said[0]}, {names[1]}={said[1]}"
                break


def _run(exchange: Any, day: TradingSession, **options: Any) -> tuple[Result, list[str]]:
    trades, events = io.BytesIO(), io.BytesIO()
    closing = exchange(day, Ledgers(trades, events), **options).run()
    faults = audit(day, closing, io.BytesIO(events.getvalue())).faults
    return Result(closing, trades.getvalue().splitlines(), events.getvalue().splitlines()), faults


class Judge:
    """Holds our serial and threaded exchanges, or one planted fault, to the naive one."""

    def __init__(self, engine: Any, folder: CaseFolder, shrink_seconds: float) -> None:
        fault = EXCHANGE_FAULTS.get(str(engine).removeprefix("fault:"))
        self._name, self._folder, self._shrink_seconds = (
            str(engine) if fault else "fast",
            folder,
            shrink_seconds,
        )
        self._subjects = (
            {"engine": fault} if fault else {"serial": SerialExchange, "threaded": ThreadedExchange}
        )
        self.last: SessionClose

    def mismatches(self, day: TradingSession, seeds: Iterable[int]) -> list[str]:
        """Threads run once for each seed, with its own rings and stalls, until a run differs."""
        expected, faults = _run(NaiveExchange, day)
        self.last = expected.closing
        if faults:
            return [f"audit of naive: {fault}" for fault in faults]
        for attempt, seed in enumerate(seeds):
            tuning = Tuning(ring=(1, 2, 8, 64)[seed % 4], batch=(1, 3, 50)[seed % 3], stalls=seed)
            for name, exchange in self._subjects.items():
                if attempt and not issubclass(exchange, ThreadedExchange):
                    continue
                try:
                    actual, faults = _run(
                        exchange,
                        day,
                        **({} if issubclass(exchange, NaiveExchange) else {"tuning": tuning}),
                    )
                except PipelineHalted as error:
                    return [str(error)]
                found = [
                    *differences(actual, expected, (name, "naive")),
                    *(f"audit of {name}: {f}" for f in faults),
                ]
                if found:
                    return found
        return []

    def _case(
        self, flow: Flow, rules: Rules, setup: Setup, found: list[str], origin: Any, minimal: bool
    ) -> Case:
        failure = Failure(flow, rules, KIND, found, authoritative_answer(flow, rules), None)
        return attrs.evolve(
            case_of(failure, {"engine": self._name, **origin}, minimal), exchange=setup.as_json()
        )

    def save(
        self, flow: Flow, rules: Rules, setup: Setup, found: list[str], origin: Mapping[str, Any]
    ) -> Finding:
        first = self._case(flow, rules, setup, found, origin, minimal=False)
        draft, best = self._folder.save_draft(first), [found]

        def fails(flow: Flow, rules: Rules, setup: Setup) -> bool:
            found = self.mismatches(setup.day(flow, rules), range(_RUNS_TO_SHOW_A_RACE))
            best[:] = [found] if found else best
            return bool(found)

        for market in (Market(), *setup.markets):
            plainer = attrs.evolve(setup, markets=(market,))
            if fails(flow, rules, plainer):
                setup = plainer
                break
        flow, rules, minimal = shrink(
            flow,
            rules,
            lambda flow, rules: len(flow) - 1 if fails(flow, rules, setup) else None,
            self._shrink_seconds,
            True,
        )
        owners = set(flow.rows["owner"].tolist())
        setup = attrs.evolve(
            setup, balances=tuple(row for row in setup.balances if row[0] in owners)
        )
        path, kept = self._folder.keep(
            self._case(flow, rules, setup, best[0], origin, minimal), draft, self._is_twin
        )
        return Finding(kept, path, "engine")

    def _is_twin(self, saved: Case) -> bool:
        """One exchange finding at a time: while a saved one fails, it stands for the new one."""
        return saved.kind == KIND and saved.minimal and bool(self.replay(saved))

    def replay(self, case: Case) -> list[str]:
        day = Setup.of_json(case.exchange or {}).day(Flow.of(case.commands), case.rules)
        return self.mismatches(day, range(_RUNS_TO_CONFIRM))
