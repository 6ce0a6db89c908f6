"""How the pipeline tells whoever is watching. By default, notes go to the log and nothing else."""

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar


class Watcher:
    def note(self, text: str) -> None:
        logging.getLogger("nestrisk").info(text)

    def begin(self, unit: str, total: int, done: int) -> None:
        """Work starts on `total` units, of which `done` are already stored."""

    def advance(self, amount: int) -> None:
        """This many more units are finished."""

    def end(self) -> None:
        """The work that `begin` announced is over, finished or not."""


_CURRENT: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def watcher() -> Watcher:
    return _CURRENT.get() or Watcher()


@contextlib.contextmanager
def watched_by(new: Watcher) -> Iterator[None]:
    token = _CURRENT.set(new)
    try:
        yield
    finally:
        _CURRENT.reset(token)
