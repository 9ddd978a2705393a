"""The pytest plugin: options, one seed for all workers, and a closing line.

pytest loads this in every run of every project, so it imports nothing heavy.
"""

import functools
import os
import secrets
from collections.abc import Generator
from typing import Any

import pytest

SEED = pytest.StashKey[int]()
SLICE_MARK = "twinbook_slice"
REPORT_PROPERTY = "twinbook"
"""Tests hand what they compared to the main process as a report property of this name."""


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("twinbook", "differential fuzzing of matching engines")
    group.addoption("--twinbook-engine", metavar="ENGINE", help="the engine to test")
    group.addoption("--twinbook-seed", metavar="N", type=int, help="default: a fresh one")
    group.addoption("--twinbook-time", metavar="TIME", help="how long to search, such as 30s or 2h")
    group.addoption("--twinbook-cases", metavar="DIR", help="where cases are saved and read")
    group.addoption("--twinbook-rules", metavar="RULES", help="a preset or a TOML file")
    group.addoption("--twinbook-rule", metavar="NAME=VALUE", action="append", help="set one rule")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", f"{SLICE_MARK}: a timed part of twinbook's search")
    worker_input = getattr(config, "workerinput", {})
    config.stash[SEED] = worker_input.get("twinbook_seed", secrets.randbelow(10**9))
    if not worker_input:
        config.pluginmanager.register(_ClosingLine(config))


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: Any) -> None:
    node.workerinput["twinbook_seed"] = node.config.stash[SEED]


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Spread the timed slices evenly among the other tests, since xdist deals tests out in runs."""
    slices = [item for item in items if item.get_closest_marker(SLICE_MARK)]
    others = [item for item in items if not item.get_closest_marker(SLICE_MARK)]
    if slices and "PYTEST_XDIST_WORKER" in os.environ:
        placed = [
            ((i + 0.5) / len(group), item)
            for group in (slices, others)
            for i, item in enumerate(group)
        ]
        items[:] = [item for _, item in sorted(placed, key=lambda pair: pair[0])]


class _ClosingLine:
    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._reports: list[dict[str, Any]] = []

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.when == "call":
            properties: Any = report.user_properties
            self._reports += [value for name, value in properties if name == REPORT_PROPERTY]

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self) -> Generator[None, None, None]:
        yield
        terminal = self._config.pluginmanager.get_plugin("terminalreporter")
        if self._reports and terminal:
            terminal.write_line(self._line())

    def _line(self) -> str:
        from twinbook.oracle.tally import Tally, coverage_words, still_unreached
        from twinbook.oracle.wording import findings_words

        tally = Tally()
        for report in self._reports:
            tally.add(Tally(**report["tally"]))
        seeds = ", ".join(sorted({str(report["seed"]) for report in self._reports}))
        known = {
            path: mark for report in self._reports for path, mark in report["findings"].items()
        }
        remarks = dict.fromkeys(line for report in self._reports for line in report["remarks"])
        if situations := max(report["situations"] for report in self._reports):
            unreached = functools.reduce(
                still_unreached, (report["unreached"] for report in self._reports)
            )
            remarks[coverage_words(unreached, situations)] = None
        verdict = (
            f"{tally.words()}; seed {seeds}; {findings_words(len(known), sum(known.values()))}"
        )
        return "\n".join(f"twinbook: {line}" for line in (*remarks, verdict))
