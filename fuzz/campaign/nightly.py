"""A night of work within a time budget. Each part is a `twinbook` command in its own process."""

import filecmp
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from attrs import Factory, define

from twinbook.engines.errors import writing
from twinbook.engines.faults import FAULTS
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.explain.wording import FINDINGS, INCONCLUSIVE, PASS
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


class NightlyStep(NamedTuple):
    name: str
    outcome: str
    seconds: float
    remark: str = ""


def _by_status(status: int) -> tuple[str, str]:
    if status < 0:
        return INCONCLUSIVE, f"killed by signal {-status}"
    return _OUTCOME_OF_STATUS.get(status, BROKEN), f"exit status {status}" if status else ""


def _fault_words(said: dict[str, Any]) -> str:
    (row,) = said["faults"]
    sizes, median = row["case_sizes"], row["median"]
    return (
        f"found on {row['found']} of {_FAULT_SEEDS} seeds; median {median['commands']} commands, "
        f"{median['seconds']} s; shrunk to {max(sizes, default='-')}, "
        f"shortest known {row['shortest_known']}"
    )


def _dataset_words(said: dict[str, Any]) -> str:
    return f"{said['commands_per_second'] or 0:,.0f} commands a second"


def _search_words(said: dict[str, Any]) -> str:
    return f"{said['commands']:,} commands, {len(said['findings'])} findings"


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
        return PASS if self.count(PASSED) + self.count(NO_TIME) == len(self.parts) else INCONCLUSIVE

    def run(self, own_checks: bool) -> None:
        """`own_checks` adds those of twinbook itself: its exchange, datasets and planted faults."""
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
        self._stream("search", "fuzz", *search, "--campaign", str(campaign))
        self._drop_copies(old, campaign)
        files = {"--out": "report.html", "--junit": "junit.xml", "--summary": "summary.md"}
        outputs = [f"{flag}={self.out / name}" for flag, name in files.items()]
        for name in files.values():
            (self.out / name).unlink(missing_ok=True)
        if campaign.exists():
            self._stream("report", "report", str(self.out), *outputs)
        with writing(self.out):
            self._write_parts()

    def _copy_saved_cases(self, cases: Path) -> dict[Path, Path]:
        """The search works on copies, so that it knows the old bugs and leaves only news.

        Gives the original of each.
        """
        saved = CaseFolder(self.settings.cases)
        files = [*saved.paths(), *saved.folder.glob("*.conventions.toml")]
        copies = {cases / path.relative_to(saved.folder): path for path in files}
        with writing(self.out):
            self.out.mkdir(parents=True, exist_ok=True)
            for copy, path in copies.items():
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copy)
        return copies

    def _drop_copies(self, copies: dict[Path, Path], campaign: Path) -> None:
        """Those that failed stay. For a fixed one, the mark to take off is the original's."""
        originals, found = {copy.resolve(): path for copy, path in copies.items()}, set[Path]()
        if campaign.exists():
            state = read_campaign(campaign)
            found = {path.resolve() for path in state.case_paths(campaign)}
            fixed = [originals.get(path.resolve(), path) for path in state.fixed_paths(campaign)]
            self.fixed = [path for path in fixed if read_case(path).known]
            state.fixed = [os.path.relpath(path, campaign.parent) for path in fixed]
            state.save(campaign)
        for copy in originals.keys() - found:
            has_grown = copy.suffix == ".toml" and not filecmp.cmp(copy, originals[copy], False)
            if not has_grown:
                copy.unlink(missing_ok=True)

    def _run_own_checks(self, cases: Path) -> None:
        seconds = {kind: share * self.settings.seconds for kind, share in _SHARES.items()}
        deadline = self.timer.budget.spent() + seconds["dataset"]
        for name in self._dealt(_DATASETS):
            self._bounded(f"dataset {name}", deadline, _dataset_words, "bench", name)
        deadline += seconds["fault"]
        faults = self._dealt(list(FAULTS))
        # Another starting point each night, so that a short budget leaves no fault out for good.
        first = self.settings.seed % max(1, len(faults))
        for name in faults[first:] + faults[:first]:
            table = ("faults", f"--fault={name}", f"--seeds={_FAULT_SEEDS}", "--baseline-time=50ms")
            self._bounded(f"fault {name}", deadline, _fault_words, "bench", *table)
        search = (f"--time={seconds['exchange'] / 2:.3f}", f"--seed={self.settings.seed_of_shard}")
        deadline += seconds["exchange"]
        self._bounded(
            "exchange", deadline, _search_words, "fuzz", "--exchange", *search, f"--cases={cases}"
        )

    def _dealt(self, names: Sequence[str]) -> list[str]:
        index, count = self.settings.shard
        return list(names[index - 1 :: count])

    def _replay(self) -> None:
        """A replay of cases writes nothing, so it is given the originals."""
        started, budget = time.monotonic(), self.timer.budget
        least = max(_LEAST_REPLAY_SECONDS, self.timer.least_seconds)
        deadline = budget.spent() + max(least, (1 - _LEAST_SEARCH) * budget.seconds)
        flags = [*self.engine_flags, "--cases", str(self.settings.cases), "--json"]
        status, output = self._call("saved cases", ["replay", *flags], deadline)
        outcome, remark = _by_status(status) if status is not None else (INCONCLUSIVE, "no time")
        if outcome in (FAILED, INCONCLUSIVE) and output:
            said = json.loads(output)
            failed = [finding["case"] for finding in said["findings"] if not finding["known"]]
            for path in failed:
                self.say(f"{path} fails")
            remark = f"{len(failed):,} fail, and {len(said['fixed']):,} fixed are marked known"
            if said["inconclusive"]:
                remark = said["inconclusive"]["cause"]
                if said["inconclusive"]["reason"] == "all_skipped":
                    outcome, remark = PASSED, "none is inside this engine's limits"
        self._note(NightlyStep("saved cases", outcome, time.monotonic() - started, remark))

    def _stream(self, name: str, *arguments: str) -> None:
        started = time.monotonic()
        status, _ = self._call(name, arguments)
        assert status is not None
        outcome, remark = _by_status(status)
        self._note(NightlyStep(name, outcome, time.monotonic() - started, remark))

    def _bounded(
        self, name: str, deadline: float, words: Callable[[Any], str], *arguments: str
    ) -> None:
        started, outcome, remark = time.monotonic(), NO_TIME, ""
        if self.timer.budget.spent() < deadline:
            status, output = self._call(name, [*arguments, "--json"], deadline)
            if status is not None:
                outcome, remark = _by_status(status)
                remark = words(json.loads(output)) if output else remark
        self._note(NightlyStep(name, outcome, time.monotonic() - started, remark))

    def _call(
        self, name: str, arguments: Sequence[str], deadline: float = math.inf
    ) -> tuple[int | None, bytes]:
        """The status, or None if it was stopped at the deadline, and any JSON that it printed.

        After a signal, which is passed on, only the report is still begun.
        """
        if self._is_stopped and name != "report":
            return -signal.SIGTERM, b""
        output = subprocess.PIPE if "--json" in arguments else self._output
        with (
            self.timer.doing(f"at the part '{name}'"),
            subprocess.Popen([*_TWINBOOK, *arguments], stdout=output) as process,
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

    def _note(self, part: NightlyStep) -> None:
        self.parts.append(part)
        if part.outcome != NO_TIME:
            self.say(f"{part.name}: {part.outcome} in {part.seconds:.0f} s. {part.remark}".strip())

    def count(self, outcome: str) -> int:
        return sum(part.outcome == outcome for part in self.parts)

    def _write_parts(self) -> None:
        counts = {
            "tests": len(self.parts),
            "failures": self.count(FAILED),
            "errors": sum(map(self.count, (INCONCLUSIVE, REFUSED, BROKEN))),
            "skipped": self.count(NO_TIME),
        }
        suite = ElementTree.Element(
            "testsuite", {"name": "nightly"} | {k: str(v) for k, v in counts.items()}
        )
        lines = ["", "| Part | Outcome | Seconds | |", "|---|---|--:|---|"]
        for name, outcome, seconds, remark in self.parts:
            case = ElementTree.SubElement(
                suite, "testcase", classname="nightly", name=name, time=f"{seconds:.3f}"
            )
            if outcome != PASSED:
                tag = {FAILED: "failure", NO_TIME: "skipped"}.get(outcome, "error")
                words = f"{outcome}: {remark}" if tag == "error" else remark or outcome
                ElementTree.SubElement(case, tag, message=words)
            if outcome != NO_TIME:
                lines.append(f"| {name} | {outcome} | {seconds:.0f} | {remark} |")
        if late := [part.name for part in self.parts if part.outcome == NO_TIME]:
            lines += ["", f"Not run for lack of time: {', '.join(late)}."]
        ElementTree.ElementTree(suite).write(self.out / "junit-parts.xml", "utf-8", True)
        with (self.out / "summary.md").open("a", encoding="utf-8") as summary:
            print(*lines, sep="\n", file=summary)
