"""The pytest plugin: options, one seed for all workers, and the verdict.

pytest loads this in every run of every project, so it imports nothing heavy.
"""

import os
import secrets
from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from twinbook.fuzz.testing.suite_summary import SuiteSummary

_INCONCLUSIVE = 3
SEED = pytest.StashKey[int]()
SLICE_MARK = "twinbook_slice"
REPORTS = pytest.StashKey[list[dict[str, Any]]]()
"""What a test compared, on its way to the main process."""
_CARRIED_AS = "twinbook_reports"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("twinbook", "differential fuzzing of matching engines")
    group.addoption("--twinbook-engine", metavar="ENGINE", help="the engine to test")
    group.addoption("--twinbook-seed", metavar="N", type=int, help="the seed; random by default")
    group.addoption("--twinbook-time", metavar="TIME", help="how long to search, such as 30s or 2h")
    group.addoption("--twinbook-cases", metavar="DIR", help="where cases are saved and read")
    group.addoption("--twinbook-rules", metavar="RULES", help="a preset or a TOML file")
    group.addoption("--twinbook-rule", metavar="NAME=VALUE", action="append", help="set one rule")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", f"{SLICE_MARK}: a timed part of twinbook's search")
    worker_input = getattr(config, "workerinput", {})
    config.stash[SEED] = worker_input.get("twinbook_seed", secrets.randbelow(10**9))
    if not worker_input:
        config.pluginmanager.register(_VerdictPlugin(config))


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: Any) -> None:
    node.workerinput["twinbook_seed"] = node.config.stash[SEED]


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Spread the timed slices evenly among the other tests, since xdist hands out runs of tests."""
    slices = [item for item in items if item.get_closest_marker(SLICE_MARK)]
    others = [item for item in items if not item.get_closest_marker(SLICE_MARK)]
    if slices and "PYTEST_XDIST_WORKER" in os.environ:
        placed = [
            ((i + 0.5) / len(group), item)
            for group in (slices, others)
            for i, item in enumerate(group)
        ]
        items[:] = [item for _, item in sorted(placed, key=lambda pair: pair[0])]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """xdist sends on every attribute of a report. Its `user_properties` would end up in JUnit."""
    report = yield
    if report.when == "teardown" and REPORTS in item.stash:
        setattr(report, _CARRIED_AS, item.stash[REPORTS])
        del item.stash[REPORTS]
    return report


class _VerdictPlugin:
    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._reports: dict[str, list[dict[str, Any]]] = {}
        self._is_only_inconclusive = False

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        for each in getattr(report, _CARRIED_AS, ()):
            self._reports.setdefault(each["engine"], []).append(each)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        """Adds a failed test if the whole search is inconclusive, which no one test can tell."""
        ended = yield
        had_passed = not session.testsfailed
        for summary in self._summaries():
            if shortfall := summary.shortfall():
                words = shortfall.words()
                session.testscollected += 1
                self._fail(f"test_enough_was_compared[{summary.engine}]", f"Inconclusive: {words}")
                self._is_only_inconclusive = had_passed
        return ended

    def _fail(self, name: str, words: str) -> None:
        place = ("twinbook", None, name)
        failed = pytest.TestReport(f"twinbook::{name}", place, {}, "failed", words, "call")
        ended = pytest.TestReport(failed.nodeid, place, {}, "passed", None, "teardown")
        for report in (failed, ended):
            self._config.hook.pytest_runtest_logreport(report=report)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None, None, None]:
        yield
        if self._is_only_inconclusive:
            session.exitstatus = _INCONCLUSIVE
        terminal: Any = self._config.pluginmanager.get_plugin("terminalreporter")
        for summary in self._summaries() if terminal else ():
            if self._config.getoption("verbose", 0) > 0:
                lines = [f"twinbook: {line}" for line in summary.verbose_lines()]
            else:
                terminal.write_sep("-", "twinbook")
                lines = summary.short_lines()
            for line in lines:
                terminal.write_line(line)

    def _summaries(self) -> list["SuiteSummary"]:
        if not self._reports:
            return []
        from twinbook.fuzz.testing.suite_summary import SuiteSummary

        return [SuiteSummary(reports) for reports in self._reports.values()]
