"""Searches the exchange: compares its naive, serial and threaded forms, with scarce funds."""

import itertools
import random
from pathlib import Path

import numpy as np

from twinbook.engines.compiled.codes import Op
from twinbook.engines.errors import InputError
from twinbook.engines.exchange.faults import EXCHANGE_FAULTS
from twinbook.engines.exchange.model import Market, Rounding
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import LARGEST
from twinbook.fuzz.campaign.search import SearchResult
from twinbook.fuzz.campaign.startup import recording_stop
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.exchange.judge import Judge, Setup
from twinbook.oracle.explain.wording import counted
from twinbook.oracle.verdict import sufficiency
from twinbook.oracle.verdict.budget import GRACE_SECONDS
from twinbook.oracle.verdict.result import RunResult
from twinbook.oracle.verdict.sufficiency import Shortfall

_PROFILES = (
    "mixed",
    "tight-spread",
    "self-trades",
    "replace-storm",
    "many-symbols",
    "extreme-values",
    "icebergs",
    "stops",
    "expiry",
    "all-types",
)
_MOST_PARTS = 100
_USERS, _ASSETS = (1, 2, 3), (1, 2, 3)
_MOST_BALANCE = LARGEST // len(_USERS)


def _market(rng: random.Random) -> Market:
    base, quote = rng.sample(_ASSETS, 2)
    maker_fee = rng.choice((0, 0, 1, 50))
    return Market(
        base=base,
        quote=quote,
        unit=rng.choice((1, 1, 7, 100, 10**8)),
        base_scale=rng.choice((1, 1, 100)),
        quote_scale=rng.choice((1, 1, 10)),
        maker_fee=maker_fee,
        taker_fee=maker_fee + rng.choice((0, 0, 3)),
        margin=rng.choice((0, 1, 40)),
        is_futures=rng.random() < 0.3,
    )


def _setup(rng: random.Random, flow: Flow) -> Setup:
    """Each user can afford anything from nothing to some dozens of a typical order."""
    markets = tuple(_market(rng) for _ in range(rng.choice((1, 2))))
    places = flow.rows[(flow.rows["op"] == Op.PLACE) & flow.rows["has_price"]]
    qty, price = (
        max(1, int(np.median(np.append(places[column], 1)))) for column in ("qty", "price")
    )
    first = markets[0]
    value = 0 if first.is_futures else price * qty // first.unit * first.quote_scale
    in_quote = value + (first.taker_fee + first.margin) * qty
    typical = dict.fromkeys(_ASSETS, max(1, in_quote)) | {first.base: qty * first.base_scale}
    balances = tuple(
        (user, asset, min(int(typical[asset] * rng.choice((0, 1, 2, 4, 8, 30))), _MOST_BALANCE))
        for user, asset in itertools.product(_USERS, _ASSETS)
    )
    return Setup(markets, balances, rng.choice(list(Rounding)))


def _with_funded_owners(rng: random.Random, flow: Flow) -> Flow:
    rows = flow.rows
    ownerless = (rows["op"] == Op.PLACE) & ~rows["has_owner"] & (np.arange(len(rows)) % 16 > 0)
    rows["owner"][ownerless] = rng.choices(_USERS, k=ownerless.sum())
    rows["has_owner"][ownerless] = True
    rows["owner"] = np.where(rows["owner"] > 0, 1 + rows["owner"] % len(_USERS), rows["owner"])
    return flow


def _with_few_parts(flow: Flow) -> Flow:
    """Unfunded orders change the book, so a replace may enlarge an iceberg not meant for it."""
    rows = flow.rows
    for replace in rows[rows["op"] == Op.REPLACE]:
        icebergs = (rows["id"] == replace["id"]) & (rows["display"] > 0)
        np.maximum(
            rows["display"], replace["qty"] // _MOST_PARTS, out=rows["display"], where=icebergs
        )
    return flow


def run_exchange_search(settings: Settings, timer: RunTimer) -> RunResult:
    result = RunResult(settings.engine_name)
    with recording_stop(result, timer), timer.doing("searching the exchange"):
        _search(settings, result, 0, 1, timer)
        result.fixed = _fixed_cases(settings)
        tally, startup = result.tally, timer.startup_seconds or 0
        if tally.commands < settings.commands and len(result.findings) < settings.findings:
            result.shortfall = sufficiency.too_few_commands(tally, settings.seconds, startup)
        if result.shortfall and result.findings:
            cause = f"A finding ended the search after {counted(tally.commands, 'command')}"
            result.shortfall = Shortfall("early_finding", cause, "Fix it, and search again")
    return result


def _fixed_cases(settings: Settings) -> list[Path]:
    folder = CaseFolder(settings.cases)
    judge = Judge(settings.engine, folder, 0)
    return [
        path
        for path, case in folder.read_all().items()
        if case.known and case.exchange and case.was_found_in(settings.engine_name)
        if not judge.replay(case)
    ]


def search_exchange(settings: Settings, first: int = 0, stride: int = 1) -> SearchResult:
    """Searches until the time or the commands run out, or the first finding."""
    searched = SearchResult()
    with RunTimer(settings.seconds) as timer:
        _search(settings, searched, first, stride, timer)
    return searched


def _search(
    settings: Settings, searched: SearchResult | RunResult, first: int, stride: int, timer: RunTimer
) -> None:
    if settings.engine not in ("fast", *(f"fault:{name}" for name in EXCHANGE_FAULTS)):
        faults = ", ".join(f"fault:{name}" for name in EXCHANGE_FAULTS)
        raise InputError(f"the exchange is searched with fast, or with one of {faults}")
    folder, budget = CaseFolder(settings.cases), timer.budget
    folder.check_writable()
    judge = Judge(settings.engine, folder, 0)
    schedule = Schedule(settings.seed, settings.rules, _PROFILES)
    for number in itertools.count(first, stride):
        flow, rules, profile, _ = schedule.stream(number)
        if rules.min_price < 1 and not settings.rules:
            continue
        rng = random.Random(f"{settings.seed} {number}")
        flow = _with_few_parts(_with_funded_owners(rng, flow[: rng.choice((30, 200))]))
        setup = _setup(rng, flow)
        found = judge.mismatches(setup.day(flow, rules), [rng.getrandbits(30)])
        searched.tally.count_session(judge.last)
        timer.begin_search()  # the first session loads the kernels
        if searched.tally.commands < sufficiency.commands_needed(settings.seconds):
            timer.extend_short_run(0.1)
        if found:
            origin = {"seed": settings.seed, "profile": profile, "stream": number}
            seconds = min(settings.shrink_seconds, budget.left() + GRACE_SECONDS)
            shrinker = Judge(settings.engine, folder, seconds)
            searched.findings.append(shrinker.save(flow, rules, setup, found, origin))
        if found or budget.left() <= 0 or searched.tally.commands >= settings.commands:
            return
