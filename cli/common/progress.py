"""The live display of a campaign. It goes to standard error, and findings to standard output."""

import threading
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from twinbook.fuzz.campaign.run import CampaignResult
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.fuzz.settings import Settings
from twinbook.oracle.explain.display import finding_text
from twinbook.oracle.explain.wording import counted

_DRAW_EVERY_SECONDS = 0.2


class CampaignProgress:
    """The timer's thread draws it, so that it moves during a long stream or a shrink too."""

    def __init__(self, settings: Settings, timer: RunTimer, show_findings: bool) -> None:
        self._settings, self._timer, self._show_findings = settings, timer, show_findings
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
        self._shown, self._drawn = 0, 0.0
        self._verdict: CampaignResult | None = None
        self._screen = threading.Lock()

    def __enter__(self) -> Self:
        self._timer.progress, self._timer.on_tick = self._words, self._draw
        return self

    def __exit__(self, *error: object) -> None:
        with self._screen:
            self._verdict = None
            self._hide()

    def _hide(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def update(self, verdict: CampaignResult) -> None:
        with self._screen:
            self._verdict = verdict
            for finding in verdict.findings[self._shown :] if self._show_findings else ():
                self._hide()
                print(finding_text(finding, self._settings.replay_flags()), end="\n\n", flush=True)
            self._shown = len(verdict.findings)

    def _words(self) -> str:
        if not (verdict := self._verdict):
            return ""
        commands = verdict.tally.commands
        return (
            f"{counted(commands, 'command')}, {commands / max(verdict.seconds, 1):,.0f} a second, "
            f"{counted(len(verdict.findings), 'finding')}, seed {self._settings.seed}"
        )

    def _draw(self) -> bool:
        with self._screen:
            verdict, settings, timer = self._verdict, self._settings, self._timer
            if not (verdict and self._console.is_terminal) or timer.startup_seconds is None:
                return False
            if time.monotonic() >= self._drawn + _DRAW_EVERY_SECONDS:
                self._drawn, seconds = time.monotonic(), max(verdict.seconds, timer.budget.spent())
                done = max(seconds / settings.seconds, verdict.tally.commands / settings.commands)
                done = max(done, verdict.streams / settings.streams)
                words = f"{seconds:.0f} s, {self._words()}"
                self._bar.start()
                self._bar.update(self._task, completed=done, description=words, refresh=True)
            return True
