"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import sys
import time

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ..pipeline.cluster.progress import Timed
from .terminal import say

_SECONDS_BETWEEN_LINES = 5.0


class TerminalWatcher(Timed):
    def __init__(self) -> None:
        self.bar: Progress | None = None

    def note(self, text: str) -> None:
        say(text)

    def begin(self, unit: str, total: int, done: int) -> None:
        super().begin(unit, total, done)
        if sys.stderr.isatty():
            self.bar = Progress(
                BarColumn(20), TextColumn("{task.description}"), console=Console(stderr=True)
            )
            self.task = self.bar.add_task(self.state, total=total, completed=done)
            self.bar.start()
        else:
            say(self.state)

    def advance(self, amount: int) -> None:
        super().advance(amount)
        if self.bar is not None:
            self.bar.update(self.task, completed=self.done, description=self.state)
        # Lines grow further apart, so that a night's log stays short.
        elif self.is_due(max(_SECONDS_BETWEEN_LINES, (time.monotonic() - self.started) / 20)):
            say(self.state)

    def end(self) -> None:
        if self.bar is not None:
            self.bar.stop()
            self.bar = None
