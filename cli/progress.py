"""The live display of a campaign. It goes to standard error, and findings to standard output."""

import math
import sys
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from twinbook.fuzz.campaign.run import Verdict
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.display import finding_text
from twinbook.oracle.wording import counted

_DRAW_EVERY_SECONDS, _LOG_EVERY_SECONDS = 0.2, 30


class CampaignProgress:
    def __init__(self, settings: Settings, show_findings: bool) -> None:
        self._settings, self._show_findings = settings, show_findings
        self._console = Console(stderr=True)
        self._bar = Progress(
            BarColumn(bar_width=24),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("", total=1)
        self._shown = self._logged = 0
        self._drawn = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._hide()

    def _hide(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def update(self, verdict: Verdict) -> None:
        for finding in verdict.findings[self._shown :] if self._show_findings else ():
            self._hide()
            print(finding_text(finding, self._settings.replay_flags()), end="\n\n", flush=True)
        self._shown = len(verdict.findings)
        if verdict.seconds < self._drawn + _DRAW_EVERY_SECONDS:
            return
        commands, seconds = verdict.tally.commands, verdict.seconds
        self._drawn = seconds
        words = (
            f"{seconds:.0f} s, {counted(commands, 'command')}, {commands / seconds:,.0f} a second, "
            f"{counted(len(verdict.findings), 'finding')}, seed {self._settings.seed}"
        )
        done = max(seconds / self._settings.seconds, commands / self._settings.commands)
        done = max(done, verdict.streams / self._settings.streams)
        self._bar.start()
        self._bar.update(self._task, completed=done, description=words, refresh=True)
        logs = math.floor(seconds / _LOG_EVERY_SECONDS)
        if not self._console.is_terminal and logs > self._logged:
            self._logged = logs
            print(words, file=sys.stderr, flush=True)
