"""The tests that pytest runs on an engine."""

import contextlib
import os
from pathlib import Path
from typing import Any, ClassVar

import attrs
import pytest

from twinbook.engines.errors import InputError
from twinbook.engines.rules import Rules
from twinbook.fuzz.machine import run_machine
from twinbook.fuzz.plugin import REPORT_PROPERTY, SEED
from twinbook.fuzz.search import Haul, Searcher, case_maker, warm_up
from twinbook.fuzz.settings import Settings, load_settings
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.oracle.cases.display import finding_text
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.replay import Replay

_MACHINE_SHARE = 0.1


def _workers() -> int:
    return int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))


class EngineSuite:
    """Subclass it in a test file. What is left None comes from `[tool.twinbook]` or the defaults,
    and the `--twinbook-*` options go before both."""

    engine: ClassVar[Any] = None
    rules: ClassVar[Rules | str | None] = None
    time: ClassVar[str | float | None] = None
    cases: ClassVar[str | Path | None] = None

    @classmethod
    def _settings(cls, config: pytest.Config) -> Settings:
        flags = {name: getattr(cls, name) for name in ("engine", "rules", "time", "cases")}
        for name in (*flags, "seed", "rule"):
            if config.getoption(f"twinbook_{name}") is not None:
                flags[name] = config.getoption(f"twinbook_{name}")
        return load_settings(flags, config.rootpath, fresh_seed=config.stash[SEED])

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        # The search is cut into slices, a set for each worker, for xdist to hand out.
        if "share" in metafunc.fixturenames:
            metafunc.parametrize("share", range(_workers()))
        if "profile" in metafunc.fixturenames:
            metafunc.parametrize("profile", PROFILES)
        if "case_path" in metafunc.fixturenames:
            try:
                paths = CaseFolder(self._settings(metafunc.config).cases).paths()
            except InputError as error:
                pytest.fail(f"twinbook: {error}", pytrace=False)
            metafunc.parametrize("case_path", paths, ids=[path.stem for path in paths])

    @pytest.fixture(scope="session", autouse=True)
    @staticmethod
    def _compiled(pytestconfig: pytest.Config) -> None:
        # Uncaptured, so that the notice about compiling is seen while it is true.
        capture: Any = pytestconfig.pluginmanager.getplugin("capturemanager")
        with capture.global_and_fixture_disabled() if capture else contextlib.nullcontext():
            warm_up()

    def test_streams(self, request: pytest.FixtureRequest, profile: str, share: int) -> None:
        settings = self._settings(request.config)
        searcher = Searcher(attrs.evolve(settings, profiles=(profile,)))
        seconds = settings.seconds * (1 - _MACHINE_SHARE) / len(PROFILES)
        first = list(PROFILES).index(profile) * _workers() + share
        streams = range(first, 2**62, len(PROFILES) * _workers())
        _conclude(request, settings, searcher.search(streams, seconds))

    def test_state_machine(self, request: pytest.FixtureRequest, share: int) -> None:
        settings = self._settings(request.config)
        seed, seconds = settings.seed * _workers() + share, settings.seconds * _MACHINE_SHARE
        _conclude(
            request, settings, run_machine(attrs.evolve(settings, seed=seed, seconds=seconds))
        )

    def test_saved_case(self, request: pytest.FixtureRequest, case_path: Path) -> None:
        settings = self._settings(request.config)
        replay = Replay(case_maker(settings))
        replay.case(case_path)
        _conclude(request, settings, Haul(tally=replay.tally, findings=replay.findings))


def _conclude(request: pytest.FixtureRequest, settings: Settings, haul: Haul) -> None:
    report = {
        "tally": attrs.asdict(haul.tally),
        "seed": settings.seed,
        "findings": [str(finding.path) for finding in haul.findings],
    }
    request.node.user_properties.append((REPORT_PROPERTY, report))
    texts = [finding_text(finding, settings.replay_flags()) for finding in haul.findings]
    if texts:
        pytest.fail("\n\n".join(texts), pytrace=False)
    assert haul.tally.commands > 0, "nothing was compared"
