"""The tests that pytest runs on an engine."""

import contextlib
import functools
import os
from pathlib import Path
from typing import Any, ClassVar

import attrs
import pytest

from twinbook.engines.errors import InputError
from twinbook.engines.rules import Rules
from twinbook.engines.scope import Limits
from twinbook.fuzz.machine import run_machine
from twinbook.fuzz.plugin import REPORT_PROPERTY, SEED
from twinbook.fuzz.rig import Rig
from twinbook.fuzz.search import Haul, Searcher
from twinbook.fuzz.settings import Settings, load_settings
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.warming import warm_up
from twinbook.oracle.cases.display import finding_text
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.replay import Replay
from twinbook.oracle.wording import left_out_lines

_MACHINE_SHARE = 0.1


def workers() -> int:
    return int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))


@functools.cache
def _searcher(settings: Settings) -> Searcher:
    """One for each process, so that what one test learns of a bug helps the next around it."""
    return Searcher(Rig(settings))


class EngineSuite:
    """Subclass it in a test file to fuzz an engine, run the worked examples and replay its cases.

    What is left None comes from `[tool.twinbook]` or the defaults. The `--twinbook-*` options go
    before both.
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
    def searcher(self, pytestconfig: pytest.Config) -> Searcher:
        # Uncaptured, so that the notice about compiling is seen while it is true.
        capture: Any = pytestconfig.pluginmanager.getplugin("capturemanager")
        with capture.global_and_fixture_disabled() if capture else contextlib.nullcontext():
            warm_up(self._settings(pytestconfig).engine != "fast")
        try:
            return _searcher(self._settings(pytestconfig))
        except InputError as error:
            raise pytest.fail.Exception(f"twinbook: {error}", pytrace=False) from None

    def test_saved_case(
        self, request: pytest.FixtureRequest, searcher: Searcher, case_path: Path
    ) -> None:
        replay = Replay(searcher.rig.maker, searcher.rig.rules, searcher.rig.settings.engine)
        replay.case(case_path)
        if replay.skipped and not replay.findings:
            pytest.skip(replay.skipped[0])
        conclude(request, searcher.rig, Haul(tally=replay.tally, findings=replay.findings))

    def test_worked_examples(self, request: pytest.FixtureRequest, searcher: Searcher) -> None:
        conclude(request, searcher.rig, searcher.run_examples())

    @pytest.mark.twinbook_slice
    def test_streams(
        self, request: pytest.FixtureRequest, searcher: Searcher, profile: str, share: int
    ) -> None:
        seconds = searcher.rig.settings.seconds * (1 - _MACHINE_SHARE) / len(PROFILES)
        first = list(PROFILES).index(profile) * workers() + share
        streams = range(first, 2**62, len(PROFILES) * workers())
        conclude(request, searcher.rig, searcher.search(streams, seconds, profile))

    @pytest.mark.twinbook_slice
    def test_state_machine(
        self, request: pytest.FixtureRequest, searcher: Searcher, share: int
    ) -> None:
        settings = searcher.rig.settings
        seed, seconds = settings.seed * workers() + share, settings.seconds * _MACHINE_SHARE
        conclude(request, searcher.rig, run_machine(searcher, seed, seconds))


def conclude(request: pytest.FixtureRequest, rig: Rig, haul: Haul) -> None:
    report = {
        "tally": attrs.asdict(haul.tally),
        "seed": rig.settings.seed,
        "unreached": haul.unreached,
        "situations": haul.situations,
        "findings": {str(finding.path): finding.case.known for finding in haul.findings},
        "remarks": [
            *([rig.probed.words()] if rig.probed else []),
            *left_out_lines(rig.subject.scope.left_out()),
        ],
    }
    request.node.user_properties.append((REPORT_PROPERTY, report))
    if new := [finding for finding in haul.findings if not finding.case.known]:
        texts = [finding_text(finding, rig.settings.replay_flags()) for finding in new]
        pytest.fail("\n\n".join(texts), pytrace=False)
    if haul.findings:
        pytest.xfail("known: " + ", ".join(finding.path.name for finding in haul.findings))
    if haul.tally.commands == 0:
        pytest.skip("none of these commands is inside the engine's limits")
