"""A night of work within a time budget. Each part is a `twinbook` command in its own process."""

import contextlib
import json
import shutil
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
from twinbook.fuzz.settings import Settings
from twinbook.oracle.campaign_file import read_campaign
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.wording import NOTHING_COMPARED

PASSED, FAILED, NO_TIME = "passed", "failed", "no time"

_DATASETS = ("single-pair-exchange", "spot-highbal", "medium", "large")
_SHARES = {"exchange": 0.1, "dataset": 0.25, "fault": 0.25}  # the search has all that is left
_LEAST_SEARCH = 0.3
_FAULT_SEEDS = 3
_TWINBOOK = (sys.executable, "-P", "-m", "twinbook.cli.main")


class Part(NamedTuple):
    name: str
    outcome: str
    seconds: float
    remark: str = ""


def _by_status(status: int) -> tuple[str, str]:
    return (FAILED, f"exit status {status}") if status else (PASSED, "")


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
class Night:
    settings: Settings
    out: Path
    engine_flags: Sequence[str]
    say: Callable[[str], None]
    parts: list[Part] = Factory(list)

    def run(self, own_checks: bool) -> None:
        """`own_checks` adds those of twinbook itself: its exchange, datasets and planted faults."""
        started, budget, cases = time.monotonic(), self.settings.seconds, self.out / "cases"
        old = self._copy_saved_cases(cases)
        common = [*self.engine_flags, "--cases", str(cases)]
        if old:
            self._replay(common)
        if own_checks:
            self._run_own_checks(cases)
        left = max(_LEAST_SEARCH * budget, budget - (time.monotonic() - started))
        campaign = self.out / "campaign.json"
        campaign.unlink(missing_ok=True)
        shard, seed = "{}/{}".format(*self.settings.shard), self.settings.seed
        search = [f"--time={left:.3f}", f"--seed={seed}", f"--shard={shard}", *common]
        self._stream("search", "fuzz", *search, "--campaign", str(campaign))
        self._drop_unless_found(old, campaign)
        files = {"--out": "report.html", "--junit": "junit.xml", "--summary": "summary.md"}
        outputs = [f"{flag}={self.out / name}" for flag, name in files.items()]
        for name in files.values():
            (self.out / name).unlink(missing_ok=True)
        self._stream("report", "report", str(self.out), *outputs)
        with writing(self.out):
            self._write_parts()

    def _copy_saved_cases(self, cases: Path) -> list[Path]:
        """The search works on copies, so that it knows the old bugs and leaves only news."""
        saved = CaseFolder(self.settings.cases)
        copies = [cases / path.relative_to(saved.folder) for path in saved.paths()]
        with writing(self.out):
            self.out.mkdir(parents=True, exist_ok=True)
            for path, copy in zip(saved.paths(), copies, strict=True):
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copy)
        return copies

    @staticmethod
    def _drop_unless_found(copies: list[Path], campaign: Path) -> None:
        found = read_campaign(campaign).case_paths(campaign) if campaign.exists() else []
        for copy in {path.resolve() for path in copies} - {path.resolve() for path in found}:
            copy.unlink(missing_ok=True)

    def _run_own_checks(self, cases: Path) -> None:
        seconds = {kind: share * self.settings.seconds for kind, share in _SHARES.items()}
        deadline = time.monotonic() + seconds["dataset"]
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

    def _replay(self, flags: Sequence[str]) -> None:
        started, command = time.monotonic(), [*_TWINBOOK, "replay", *flags]
        done = subprocess.run(command, stderr=subprocess.PIPE, text=True, check=False)
        sys.stderr.write(done.stderr)
        outcome, remark = _by_status(done.returncode)
        if done.stderr.endswith(f": {NOTHING_COMPARED}\n"):
            outcome, remark = PASSED, "none is inside this engine's limits"
        self._note(Part("saved cases", outcome, time.monotonic() - started, remark))

    def _stream(self, name: str, *arguments: str) -> None:
        started = time.monotonic()
        done = subprocess.run([*_TWINBOOK, *arguments], check=False)
        outcome, remark = _by_status(done.returncode)
        self._note(Part(name, outcome, time.monotonic() - started, remark))

    def _bounded(
        self, name: str, deadline: float, words: Callable[[Any], str], *arguments: str
    ) -> None:
        started, outcome, remark = time.monotonic(), NO_TIME, ""
        if started < deadline:
            with contextlib.suppress(subprocess.TimeoutExpired):
                command, left = [*_TWINBOOK, *arguments, "--json"], deadline - started
                done = subprocess.run(command, stdout=subprocess.PIPE, timeout=left, check=False)
                outcome, remark = _by_status(done.returncode)
                remark = words(json.loads(done.stdout)) if done.stdout else remark
        self._note(Part(name, outcome, time.monotonic() - started, remark))

    def _note(self, part: Part) -> None:
        self.parts.append(part)
        if part.outcome != NO_TIME:
            self.say(f"{part.name}: {part.outcome} in {part.seconds:.0f} s. {part.remark}".strip())

    def count(self, outcome: str) -> int:
        return sum(part.outcome == outcome for part in self.parts)

    def _write_parts(self) -> None:
        counts = {
            "tests": len(self.parts),
            "failures": self.count(FAILED),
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
                ElementTree.SubElement(
                    case, "failure" if outcome == FAILED else "skipped", message=remark or outcome
                )
            if outcome != NO_TIME:
                lines.append(f"| {name} | {outcome} | {seconds:.0f} | {remark} |")
        if late := [part.name for part in self.parts if part.outcome == NO_TIME]:
            lines += ["", f"Not run for lack of time: {', '.join(late)}."]
        ElementTree.ElementTree(suite).write(self.out / "junit-parts.xml", "utf-8", True)
        with (self.out / "summary.md").open("a", encoding="utf-8") as summary:
            print(*lines, sep="\n", file=summary)
