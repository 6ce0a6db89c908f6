"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import sys
import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ..pipeline.cluster.progress import Watcher
from .terminal import say

_SECONDS_BETWEEN_LINES = 5.0


class TerminalWatcher(Watcher):
    def __init__(self) -> None:
        self.bar: Progress | None = None

    def note(self, text: str) -> None:
        say(text)

    def begin(self, unit: str, total: int, done: int) -> None:
        self.unit, self.total, self.first, self.done = unit, total, done, done
        self.started = self.printed = time.monotonic()
        if sys.stderr.isatty():
            self.bar = Progress(
                BarColumn(20), TextColumn("{task.description}"), console=Console(stderr=True)
            )
            self.task = self.bar.add_task(self._state(), total=total, completed=done)
            self.bar.start()
        else:
            say(self._state())

    def advance(self, amount: int) -> None:
        self.done += amount
        now = time.monotonic()
        if self.bar is not None:
            self.bar.update(self.task, completed=self.done, description=self._state())
        # Lines grow further apart, so that a night's log stays short.
        elif self.done == self.total or now - self.printed > max(
            _SECONDS_BETWEEN_LINES, (now - self.started) / 20
        ):
            self.printed = now
            say(self._state())

    def end(self) -> None:
        if self.bar is not None:
            self.bar.stop()
            self.bar = None

    def _state(self) -> str:
        text = f"{100 * self.done // self.total}% of {self.total:,} {self.unit}"
        if self.done == self.first:
            return text
        rate = (self.done - self.first) / max(time.monotonic() - self.started, 1e-9)
        return (
            f"{text}, {rate:,.{0 if rate > 100 else 2}f}/s, "
            f"{timedelta(seconds=round((self.total - self.done) / rate))} left"
        )
