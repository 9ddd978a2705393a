"""The tests that pytest runs on an engine."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import attrs
import pytest

from twinbook.engines.compiled.activity import is_compiling
from twinbook.engines.errors import InputError
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher, SearchResult
from twinbook.fuzz.campaign.startup import RECALLING
from twinbook.fuzz.settings import Settings, load_settings
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.testing.machine import run_machine
from twinbook.fuzz.testing.plugin import REPORTS, SEED
from twinbook.fuzz.testing.suite_run import SuiteRun
from twinbook.fuzz.testing.suite_summary import LATE, OUTSIDE_LIMITS
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.replay import Replay
from twinbook.oracle.explain.display import finding_text
from twinbook.oracle.explain.wording import fixed_words, left_out_lines
from twinbook.oracle.verdict.closing import ListedFinding
from twinbook.oracle.verdict.notes import Detail

_MACHINE_SHARE = 0.1
_NO_TIME = "the time given to twinbook has run out"


def workers() -> int:
    return int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))


@functools.cache
def _run_of(settings: Settings) -> SuiteRun:
    """One for each process, so that what one test learns of a bug helps the next avoid it."""
    return SuiteRun(settings)


@contextlib.contextmanager
def _uncaptured(config: pytest.Config) -> Iterator[None]:
    capture: Any = config.pluginmanager.getplugin("capturemanager")
    with capture.global_and_fixture_disabled() if capture else contextlib.nullcontext():
        yield


def _say(descriptor: int, line: str) -> None:
    # On a terminal, pytest's own dots show progress, but none comes while the kernels compile.
    is_first_worker = os.environ.get("PYTEST_XDIST_WORKER", "gw0") == "gw0"
    if os.isatty(descriptor) and not (is_first_worker and is_compiling()):
        return
    os.write(descriptor, f"\ntwinbook: {line}\n".encode(errors="backslashreplace"))


class EngineSuite:
    """Subclass it in a test file to fuzz an engine, run the worked examples and replay its cases.

    An attribute that is None comes from `[tool.twinbook]` or the defaults. The `--twinbook-*`
    options override both.
    """

    engine: ClassVar[Any] = None
    rules: ClassVar[Rules | str | None] = None
    limits: ClassVar[Limits | None] = None
    time: ClassVar[str | float | None] = None
    cases: ClassVar[str | Path | None] = None

    @classmethod
    def _settings(cls, config: pytest.Config) -> Settings:
        flags = {name: getattr(cls, name) for name in ("engine", "rules", "time", "cases")}
        for name in (*flags, "seed", "rule"):
            if config.getoption(f"twinbook_{name}") is not None:
                flags[name] = config.getoption(f"twinbook_{name}")
        try:
            settings = load_settings(flags, config.rootpath, fresh_seed=config.stash[SEED])
        except InputError as error:
            raise pytest.fail.Exception(f"twinbook: {error}", pytrace=False) from None
        return attrs.evolve(settings, limits=settings.limits.then(cls.limits or Limits()))

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        # The search is cut into slices, a set for each worker, for xdist to hand out.
        if "share" in metafunc.fixturenames:
            metafunc.parametrize("share", range(workers()))
        if "profile" in metafunc.fixturenames:
            metafunc.parametrize("profile", PROFILES)
        if "case_path" in metafunc.fixturenames:
            paths = CaseFolder(self._settings(metafunc.config).cases).paths()
            metafunc.parametrize("case_path", paths, ids=[path.stem for path in paths])

    @pytest.fixture
    def twinbook_run(self, pytestconfig: pytest.Config) -> Iterator[SuiteRun]:
        run = _run_of(self._settings(pytestconfig))
        with _uncaptured(pytestconfig):
            errors = os.dup(2)
        run.timer.say = functools.partial(_say, errors)
        try:
            with run.timer:
                yield run
        finally:
            os.close(errors)

    @pytest.fixture
    def searcher(self, request: pytest.FixtureRequest, twinbook_run: SuiteRun) -> Searcher:
        try:
            # Capture is off, so that the notice about compiling is seen at once.
            with _uncaptured(request.config):
                searcher = twinbook_run.searcher()
        except InputError as error:
            raise pytest.fail.Exception(f"twinbook: {error}", pytrace=False) from None
        if searcher is None:
            _report(request, twinbook_run, SearchResult(), skipped=LATE)
            pytest.skip(_NO_TIME)
        return searcher

    def test_saved_case(
        self, request: pytest.FixtureRequest, searcher: Searcher, case_path: Path
    ) -> None:
        run: SuiteRun = request.getfixturevalue("twinbook_run")
        harness = searcher.harness
        replay = Replay(harness.maker, harness.rules, run.settings.engine)
        with run.timer.starting(RECALLING, math.inf):
            replay.case(case_path)
        if replay.skipped and not replay.findings:
            _report(request, run, SearchResult(), skipped=OUTSIDE_LIMITS)
            pytest.skip(replay.skipped[0])
        searched = SearchResult(tally=replay.tally, findings=replay.findings)
        conclude(request, harness, searched, run, fixed=replay.fixed, notes=replay.notes)

    def test_worked_examples(self, request: pytest.FixtureRequest, searcher: Searcher) -> None:
        _search(request, lambda _: searcher.run_examples(), 0)

    @pytest.mark.twinbook_slice
    def test_streams(
        self, request: pytest.FixtureRequest, searcher: Searcher, profile: str, share: int
    ) -> None:
        first = list(PROFILES).index(profile) * workers() + share
        streams = range(first, 2**62, len(PROFILES) * workers())
        part = functools.partial(searcher.search, streams, profile=profile)
        _search(request, part, (1 - _MACHINE_SHARE) / len(PROFILES))

    @pytest.mark.twinbook_slice
    def test_state_machine(
        self, request: pytest.FixtureRequest, searcher: Searcher, share: int
    ) -> None:
        seed = searcher.harness.settings.seed * workers() + share
        _search(request, functools.partial(run_machine, searcher, seed), _MACHINE_SHARE)


def _search(
    request: pytest.FixtureRequest, part: Callable[[float], SearchResult], share: float
) -> None:
    run: SuiteRun = request.getfixturevalue("twinbook_run")
    searched = run.search(part, share)
    if searched is None:
        _report(request, run, SearchResult(), share, skipped=LATE)
        pytest.skip(_NO_TIME)
    conclude(request, request.getfixturevalue("searcher").harness, searched, run, share)


def _report(
    request: pytest.FixtureRequest,
    run: SuiteRun,
    searched: SearchResult,
    share: float = 0,
    fixed: Sequence[Path] = (),
    notes: Sequence[str] = (),
    skipped: str = "",
) -> None:
    settings, findings = run.settings, [*searched.findings, *run.findings()]
    run.printed |= {finding.path: finding for finding in searched.findings}
    remarks, omissions = [*run.notes(), *notes], attrs.evolve(run.omissions)
    omissions.add_notes(remarks)
    listed = [ListedFinding.of(f, run.printed[f.path]) for f in findings if f.path in run.printed]
    report = {
        "engine": settings.engine_name,
        "tally": attrs.asdict(searched.tally),
        "seed": settings.seed,
        "unreached": searched.unreached,
        "situations": searched.situations,
        "findings": {str(finding.path): finding.case.known for finding in searched.findings},
        "symptoms": {str(each.path): list(each.symptoms) for each in findings if each.symptoms},
        "fixed": [str(path) for path in fixed],
        "listed": list(map(list, listed)),
        "remarks": list(map(str, remarks)),
        "omissions": attrs.asdict(omissions),
        "skipped": skipped,
        "share": share / workers(),
        "seconds": share / workers() * settings.seconds,
        "startup": run.timer.startup_seconds or 0,
        "cut_off": list(run.cut_off) if run.cut_off else None,
    }
    request.node.stash.setdefault(REPORTS, []).append(report)
    request.node.user_properties += [
        ("twinbook_engine", settings.engine_name),
        ("twinbook_seed", settings.seed),
        ("twinbook_commands", searched.tally.commands),
    ]


def conclude(
    request: pytest.FixtureRequest,
    harness: Harness,
    searched: SearchResult,
    run: SuiteRun,
    share: float = 0,
    fixed: Sequence[Path] = (),
    notes: Sequence[str] = (),
) -> None:
    """Reports a test's result, and fails or skips it. `share` is its part of the run's time."""
    scope = harness.subject.scope
    notes = [*scope.notes, *notes, *map(Detail, left_out_lines(scope.left_out()))]
    is_late = searched.tally.commands == 0 and run.timer.budget.left() < 0
    searched.findings, hint = run.with_suspects(searched.findings)
    notes += [hint] * bool(hint)
    _report(request, run, searched, share, fixed, notes, LATE if is_late else "")
    if new := [finding for finding in searched.findings if not finding.case.known]:
        texts = [finding_text(finding, harness.settings.replay_flags()) for finding in new]
        pytest.fail("\n\n".join(texts), pytrace=False)
    if fixed:
        pytest.fail("\n".join(map(fixed_words, fixed)), pytrace=False)
    if searched.findings:
        pytest.xfail("known: " + ", ".join(finding.path.name for finding in searched.findings))
    if searched.tally.commands == 0:
        pytest.skip(_NO_TIME if is_late else "none of these commands is inside the engine's limits")
