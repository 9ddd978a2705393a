"""The pytest plugin: options, one seed for all workers, and a closing line.

pytest loads this in every run of every project, so it imports nothing heavy.
"""

import secrets
from collections.abc import Generator
from typing import Any

import pytest

SEED = pytest.StashKey[int]()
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
    worker_input = getattr(config, "workerinput", {})
    config.stash[SEED] = worker_input.get("twinbook_seed", secrets.randbelow(10**9))
    if not worker_input:
        config.pluginmanager.register(_ClosingLine(config))


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: Any) -> None:
    node.workerinput["twinbook_seed"] = node.config.stash[SEED]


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
        from twinbook.oracle.tally import Tally
        from twinbook.oracle.wording import counted

        tally = Tally()
        for report in self._reports:
            tally.add(Tally(**report["tally"]))
        seeds = ", ".join(sorted({str(report["seed"]) for report in self._reports}))
        findings = {path for report in self._reports for path in report["findings"]}
        return f"twinbook: {tally.words()}; seed {seeds}; {counted(len(findings), 'finding')}"
