"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import gc

from .commands import app

__all__ = ["app", "main"]


def main() -> None:
    # Collecting garbage again and again while the libraries load, and once more at the exit,
    # would be a large part of a short run.
    gc.set_threshold(100_000)
    try:
        app(prog_name="nestrisk")
    finally:
        gc.freeze()
