"""The nightly run. Each of its parts is a `twinbook` command in a process of its own."""

import filecmp
import json
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from attrs import Factory, astuple, define

from twinbook.engines.errors import InputError, writing
from twinbook.engines.faults import FAULTS
from twinbook.engines.formats.durable import make_folder, sync_new_file, write_whole
from twinbook.fuzz.campaign.replay import ALL_SKIPPED
from twinbook.fuzz.campaign.startup import check_engine_named
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.explain.wording import FINDINGS, INCONCLUSIVE, PASS
from twinbook.oracle.locating.locator import SECONDS_VARIABLE
from twinbook.oracle.report.junit import add_test, junit_text
from twinbook.oracle.verdict.campaign_file import read_campaign

PASSED, FAILED, NO_TIME = "passed", "failed", "no time"
REFUSED, BROKEN = "refused", "internal error"
_OUTCOME_OF_STATUS = {0: PASSED, 1: FAILED, 2: REFUSED, 3: INCONCLUSIVE, 130: INCONCLUSIVE}

_DATASETS = ("single-pair-exchange", "spot-highbal", "medium", "large")
_SHARES = {"exchange": 0.1, "dataset": 0.25, "fault": 0.25}  # the search has all that is left
_LEAST_SEARCH = 0.3
_FAULT_SEEDS = 3
_LEAST_REPLAY_SECONDS, _POLL_SECONDS = 20, 0.1
_TWINBOOK = (sys.executable, "-P", "-m", "twinbook.cli.main")


@define
class NightlyStep:
    name: str
    outcome: str
    seconds: float = 0.0
    remark: str = ""


def _fault_words(printed: dict[str, Any]) -> str:
    (row,) = printed["faults"]
    sizes, median = row["case_sizes"], row["median"]
    return (
        f"found on {row['found']} of {_FAULT_SEEDS} seeds; median {median['commands']} commands, "
        f"{median['seconds']} s; shrunk to {max(sizes, default='-')}, "
        f"shortest known {row['shortest_known']}"
    )


def _dataset_words(printed: dict[str, Any]) -> str:
    return f"{printed['commands_per_second'] or 0:,.0f} commands a second"


def _search_words(printed: dict[str, Any]) -> str:
    return f"{printed['commands']:,} commands, {len(printed['findings'])} findings"


@define
class NightlyRun:
    settings: Settings
    out: Path
    engine_flags: Sequence[str]
    say: Callable[[str], None]
    timer: RunTimer = Factory(RunTimer)
    _output: int | None = None  # the descriptor that parts print to, if not our own
    parts: list[NightlyStep] = Factory(list)
    fixed: list[Path] = Factory(list)
    """Saved cases that are marked known and now pass."""
    _is_stopped: bool = False

    @property
    def verdict(self) -> str:
        if self.count(FAILED):
            return FINDINGS
        return PASS if self.count(PASSED, NO_TIME) == len(self.parts) else INCONCLUSIVE

    def run(self, own_checks: bool) -> None:
        """`own_checks` also tests twinbook itself: its exchange, datasets and planted faults."""
        saved, results = self.settings.cases.resolve(), self.out.resolve()
        if saved.is_relative_to(results) or results.is_relative_to(saved):
            raise InputError(
                f"--out {self.out} and the saved cases in {self.settings.cases} must be separate "
                "folders, with neither inside the other"
            )
        check_engine_named(self.settings, "twinbook nightly")
        budget, cases = self.timer.budget, self.out / "cases"
        budget.seconds = self.settings.seconds
        old = self._copy_saved_cases(cases)
        common = [*self.engine_flags, "--cases", str(cases)]
        if any(copy.suffix == ".json" for copy in old):
            self._replay()
        if own_checks:
            self._run_own_checks(cases)
        left = max(_LEAST_SEARCH * budget.seconds, budget.left())
        campaign = self.out / "campaign.json"
        campaign.unlink(missing_ok=True)
        shard, seed = "{}/{}".format(*self.settings.shard), self.settings.seed
        search = [f"--time={left:.3f}", f"--seed={seed}", f"--shard={shard}", *common]
        self._record(self._call("search", ["fuzz", *search, f"--campaign={campaign}"])[0])
        self._drop_copies(old, campaign)
        files = {"--out": "report.html", "--junit": "junit.xml", "--summary": "summary.md"}
        outputs = [f"{flag}={self.out / name}" for flag, name in files.items()]
        for name in files.values():
            (self.out / name).unlink(missing_ok=True)
        if campaign.exists():
            self._record(self._call("report", ["report", str(self.out), *outputs])[0])
        with writing(self.out):
            self._write_parts()

    def _copy_saved_cases(self, cases: Path) -> dict[Path, Path]:
        """The search works on copies of the saved cases. Returns the original of each copy."""
        saved = CaseFolder(self.settings.cases)
        files = [*saved.paths(), *saved.folder.glob("*.conventions.toml")]
        copies = {cases / path.relative_to(saved.folder): path for path in files}
        with writing(self.out):
            make_folder(self.out)
            for copy, path in copies.items():
                write_whole(copy, path.read_bytes())
        return copies

    def _drop_copies(self, copies: dict[Path, Path], campaign: Path) -> None:
        """Keeps only the copies that failed, and reports each fixed case by its original path."""
        originals, found = {copy.resolve(): path for copy, path in copies.items()}, set[Path]()
        if campaign.exists():
            state = read_campaign(campaign)
            found = {path.resolve() for path in state.case_paths(campaign)}
            fixed = [originals.get(path.resolve(), path) for path in state.fixed_paths(campaign)]
            self.fixed = [path for path in fixed if read_case(path).known]
            state.fixed = [os.path.relpath(path, campaign.parent) for path in fixed]
            state.save(campaign)
        for copy in originals.keys() - found:
            has_new_conventions = copy.suffix == ".toml" and not filecmp.cmp(
                copy, originals[copy], False
            )
            if not has_new_conventions:
                copy.unlink(missing_ok=True)

    def _run_own_checks(self, cases: Path) -> None:
        seconds = {kind: share * self.settings.seconds for kind, share in _SHARES.items()}
        deadline = self.timer.budget.spent() + seconds["dataset"]
        for name in self._share_of(_DATASETS):
            self._own_check(f"dataset {name}", deadline, _dataset_words, "bench", name)
        deadline += seconds["fault"]
        faults = self._share_of(list(FAULTS))
        # Another starting point each night, so that a short budget leaves no fault out for good.
        first = self.settings.seed % max(1, len(faults))
        for name in faults[first:] + faults[:first]:
            table = ("faults", f"--fault={name}", f"--seeds={_FAULT_SEEDS}", "--baseline-time=50ms")
            self._own_check(f"fault {name}", deadline, _fault_words, "bench", *table)
        search = (f"--time={seconds['exchange'] / 2:.3f}", f"--seed={self.settings.seed_of_shard}")
        deadline += seconds["exchange"]
        self._own_check(
            "exchange", deadline, _search_words, "fuzz", "--exchange", *search, f"--cases={cases}"
        )

    def _share_of(self, names: Sequence[str]) -> list[str]:
        index, count = self.settings.shard
        return list(names[index - 1 :: count])

    def _replay(self) -> None:
        """A replay of cases writes nothing, so it is given the originals."""
        budget, least = self.timer.budget, max(_LEAST_REPLAY_SECONDS, self.timer.least_seconds)
        deadline = budget.spent() + max(least, (1 - _LEAST_SEARCH) * budget.seconds)
        flags = [*self.engine_flags, "--cases", str(self.settings.cases), "--json"]
        part, printed = self._call("saved cases", ["replay", *flags], deadline)
        if part.outcome == NO_TIME:
            part.outcome, part.remark = INCONCLUSIVE, NO_TIME
        elif printed and (shortfall := printed["inconclusive"]):
            part.remark = shortfall["cause"]
            if shortfall["reason"] == ALL_SKIPPED.reason:
                part.outcome, part.remark = PASSED, "none is inside this engine's limits"
        elif printed and part.outcome == FAILED:
            failed = [finding["case"] for finding in printed["findings"] if not finding["known"]]
            for path in failed:
                self.say(f"{path} fails")
            fixed = len(printed["fixed"])
            part.remark = f"failing cases: {len(failed):,}; known cases that now pass: {fixed:,}"
        self._record(part)

    def _own_check(
        self, name: str, deadline: float, words: Callable[[Any], str], *arguments: str
    ) -> None:
        part, printed = self._call(name, [*arguments, "--json"], deadline)
        part.remark = words(printed) if printed else part.remark
        self._record(part)

    def _call(
        self, name: str, arguments: Sequence[str], deadline: float = math.inf
    ) -> tuple[NightlyStep, Any]:
        """Runs one command. Returns its outcome, and any JSON that it printed."""
        started, part = time.monotonic(), NightlyStep(name, NO_TIME)
        if self.timer.budget.spent() >= deadline:
            return part, None
        status, output = self._run_process(name, arguments, deadline)
        part.seconds = time.monotonic() - started
        if status is not None and status < 0:
            part.outcome, part.remark = INCONCLUSIVE, f"killed by signal {-status}"
        elif status is not None:
            part.outcome = _OUTCOME_OF_STATUS.get(status, BROKEN)
            part.remark = f"exit status {status}" if status else ""
        return part, json.loads(output) if output else None

    def _run_process(
        self, name: str, arguments: Sequence[str], deadline: float
    ) -> tuple[int | None, bytes]:
        """The exit status, or None if it was stopped at the deadline, and what it printed.

        A signal is passed on to the process. After that, only the report is still started.
        """
        if self._is_stopped and name != "report":
            return -signal.SIGTERM, b""
        output = subprocess.PIPE if "--json" in arguments else self._output
        # The search recalls the saved cases and gives them their suspects, so the replay need not.
        environment = os.environ | ({SECONDS_VARIABLE: "0"} if arguments[0] == "replay" else {})
        with (
            self.timer.doing(f"at the part '{name}'"),
            subprocess.Popen([*_TWINBOOK, *arguments], stdout=output, env=environment) as process,
        ):
            while self.timer.budget.spent() < deadline:
                try:
                    printed, _ = process.communicate(timeout=_POLL_SECONDS)
                    return process.returncode, printed or b""
                except subprocess.TimeoutExpired:
                    continue
                except KeyboardInterrupt:
                    self._is_stopped = True
                    process.terminate()
            process.kill()
        return None, b""

    def _record(self, part: NightlyStep) -> None:
        self.parts.append(part)
        if part.outcome != NO_TIME:
            self.say(f"{part.name}: {part.outcome} in {part.seconds:.0f} s. {part.remark}".strip())

    def count(self, *outcomes: str) -> int:
        return sum(part.outcome in outcomes for part in self.parts)

    def outcome_words(self) -> str:
        shown = [PASSED, FAILED, NO_TIME, *filter(self.count, (INCONCLUSIVE, REFUSED, BROKEN))]
        return ", ".join(f"{self.count(outcome)} {outcome}" for outcome in shown)

    def _write_parts(self) -> None:
        suite = Element("testsuite", name="nightly")
        lines = ["", "| Part | Outcome | Seconds | |", "|---|---|--:|---|"]
        for name, outcome, seconds, remark in map(astuple, self.parts):
            test = add_test(suite, "nightly", name, seconds)
            if outcome != PASSED:
                tag = {FAILED: "failure", NO_TIME: "skipped"}.get(outcome, "error")
                words = f"{outcome}: {remark}" if tag == "error" else remark or outcome
                SubElement(test, tag, message=words)
            if outcome != NO_TIME:
                lines.append(f"| {name} | {outcome} | {seconds:.0f} | {remark} |")
        if late := [part.name for part in self.parts if part.outcome == NO_TIME]:
            lines += ["", f"Not run for lack of time: {', '.join(late)}."]
        write_whole(self.out / "junit-parts.xml", junit_text(suite))
        with (self.out / "summary.md").open("a", encoding="utf-8") as summary:
            print(*lines, sep="\n", file=summary)
            sync_new_file(summary)
