"""Compares exchanges, and saves a trading session on which they differ as a case."""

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
from twinbook.oracle.compare.failure import Failure
from twinbook.oracle.exchange.audit import audit
from twinbook.oracle.kinds.catalogue import WrongExchange
from twinbook.oracle.shrinking.shrinker import shrink

KIND = WrongExchange.name
_RUNS_TO_SHOW_A_RACE = 8
_RUNS_TO_CONFIRM = 40


@frozen
class Setup:
    """What an exchange case holds beside its flow. Symbol n trades in market n % len(markets)."""

    markets: tuple[Market, ...]
    balances: tuple[tuple[int, int, int], ...]  # user, asset, avail
    rounding: Rounding

    def day(self, flow: Flow, rules: Rules) -> TradingSession:
        numbers = (symbol if isinstance(symbol, int) else 0 for symbol in flow.symbols)
        markets = [self.markets[number % len(self.markets)] for number in numbers]
        balances = np.array([(*row, 0) for row in self.balances], dtype_of(BalanceRow))
        return TradingSession(flow, rules, markets, balances, self.rounding)

    def as_json(self) -> dict[str, Any]:
        markets, balances = list(map(attrs.asdict, self.markets)), list(map(list, self.balances))
        return {"rounding": str(self.rounding), "markets": markets, "balances": balances}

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
        is_open = (positions["qty"] | positions["cost_high"] | positions["cost_low"]) != 0
        return {
            "outcome of command": map(_outcome_words, closing.reasons.tolist()),
            "trade ledger line": result.trades,
            "balance ledger line": result.events,
            "balance": balances[(balances["avail"] | balances["frozen"]) != 0].tolist(),
            "position": positions[is_open].tolist(),
            "resting order": closing.orders.tolist(),
            "waiting stop": closing.waiting.tolist(),
        }

    for (part, one), other in zip(parts(ours).items(), parts(theirs).values(), strict=True):
        for number, pair in enumerate(itertools.zip_longest(one, other, fillvalue="none"), 1):
            if pair[0] != pair[1]:
                shown = [v.decode().strip() if isinstance(v, bytes) else v for v in pair]
                yield f"{part} {number}: {names[0]}={shown[0]}, {names[1]}={shown[1]}"
                break


def _run(exchange: Any, session: TradingSession, **options: Any) -> tuple[Result, list[str]]:
    trades, events = io.BytesIO(), io.BytesIO()
    closing = exchange(session, Ledgers(trades, events), **options).run()
    faults = audit(session, closing, io.BytesIO(events.getvalue())).faults
    return Result(closing, trades.getvalue().splitlines(), events.getvalue().splitlines()), faults


class Judge:
    """Compares our serial and threaded exchanges, or one planted fault, with the naive one."""

    def __init__(self, engine: Any, folder: CaseFolder, shrink_seconds: float) -> None:
        fault = EXCHANGE_FAULTS.get(str(engine).removeprefix("fault:"))
        own: dict[str, Any] = {"serial": SerialExchange, "threaded": ThreadedExchange}
        self._name, self._subjects = (str(engine), {"engine": fault}) if fault else ("fast", own)
        self._folder, self._shrink_seconds = folder, shrink_seconds
        self.last: SessionClose

    def mismatches(self, day: TradingSession, seeds: Iterable[int]) -> list[str]:
        """A threaded exchange is run once for each seed, which sets its ring sizes and stalls."""
        expected, faults = _run(NaiveExchange, day)
        self.last = expected.closing
        if faults:
            return [f"audit of naive: {fault}" for fault in faults]
        for attempt, seed in enumerate(seeds):
            tuning = Tuning(ring=(1, 2, 8, 64)[seed % 4], batch=(1, 3, 50)[seed % 3], stalls=seed)
            for name, exchange in self._subjects.items():
                if attempt and not issubclass(exchange, ThreadedExchange):
                    continue
                options = {} if issubclass(exchange, NaiveExchange) else {"tuning": tuning}
                try:
                    actual, faults = _run(exchange, day, **options)
                except PipelineHalted as error:
                    return [str(error)]
                audited = [f"audit of {name}: {fault}" for fault in faults]
                if found := [*differences(actual, expected, (name, "naive")), *audited]:
                    return found
        return []

    def save(
        self, flow: Flow, rules: Rules, setup: Setup, found: list[str], origin: Mapping[str, Any]
    ) -> Finding:
        def case(minimal: bool) -> Case:
            failure, named = Failure(flow, rules, KIND, found), {"engine": self._name, **origin}
            return attrs.evolve(case_of(failure, named, minimal), exchange=setup.as_json())

        def fails_at(flow: Flow, rules: Rules, other: Setup | None = None) -> int | None:
            nonlocal found
            now = self.mismatches((other or setup).day(flow, rules), range(_RUNS_TO_SHOW_A_RACE))
            found = now or found
            return len(flow) - 1 if now else None

        draft = self._folder.save_draft(case(minimal=False))
        plainer = (attrs.evolve(setup, markets=(market,)) for market in (Market(), *setup.markets))
        setup = next((each for each in plainer if fails_at(flow, rules, each) is not None), setup)
        flow, rules, minimal = shrink(flow, rules, fails_at, self._shrink_seconds, True)
        owners = set(flow.rows["owner"].tolist())
        setup = attrs.evolve(setup, balances=tuple(b for b in setup.balances if b[0] in owners))
        path, kept = self._folder.keep(case(minimal), draft, self._is_twin)
        return Finding(kept, path, "engine")

    def _is_twin(self, saved: Case) -> bool:
        """One exchange finding at a time: while a saved one fails, it stands for the new one."""
        return bool(saved.exchange) and saved.minimal and bool(self.replay(saved))

    def replay(self, case: Case) -> list[str]:
        day = Setup.of_json(case.exchange or {}).day(Flow.of(case.commands), case.rules)
        return self.mismatches(day, range(_RUNS_TO_CONFIRM))
