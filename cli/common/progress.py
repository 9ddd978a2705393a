"""The live display of a campaign. It goes to standard error, and findings to standard output."""

import threading
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from twinbook.cli.common.output import RunPrinter
from twinbook.engines.compiled.activity import compiling_words, is_compiling
from twinbook.fuzz.campaign.run import CampaignResult
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.fuzz.settings import Settings
from twinbook.oracle.explain.wording import counted

_DRAW_EVERY_SECONDS = 0.2


class CampaignProgress:
    """The timer's thread draws it, so that it moves during a long stream or a shrink too."""

    def __init__(self, settings: Settings, timer: RunTimer, printer: RunPrinter) -> None:
        self._settings, self._timer = settings, timer
        self._printer = printer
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
        self._drawn = 0.0
        self._result: CampaignResult | None = None
        self._screen = threading.Lock()

    def __enter__(self) -> Self:
        self._timer.progress, self._timer.on_tick = self._words, self._draw
        return self

    def __exit__(self, *error: object) -> None:
        with self._screen:
            self._result = None
            self._hide()

    def _hide(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def update(self, result: CampaignResult) -> None:
        with self._screen:
            self._result = result
            if len(result.findings) > self._printer.count:
                self._hide()
            self._printer.print_new(result.findings)

    def _words(self) -> str:
        if not (result := self._result):
            return ""
        commands = result.tally.commands
        return (
            f"{counted(commands, 'command')}, {commands / max(result.seconds, 1):,.0f} a second, "
            f"{counted(len(result.findings), 'finding')}, seed {self._settings.seed}"
        )

    def _draw(self) -> bool:
        with self._screen:
            result, settings, timer = self._result, self._settings, self._timer
            if not (result and self._console.is_terminal) or timer.startup_seconds is None:
                return False
            if time.monotonic() >= self._drawn + _DRAW_EVERY_SECONDS:
                self._drawn, seconds = time.monotonic(), max(result.seconds, timer.budget.spent())
                done = max(seconds / settings.seconds, result.tally.commands / settings.commands)
                done = max(done, result.streams / settings.streams)
                stage = compiling_words() if is_compiling() else f"{seconds:.0f} s"
                words = f"{stage}, {self._words()}"
                self._bar.start()
                self._bar.update(self._task, completed=done, description=words, refresh=True)
            return True
