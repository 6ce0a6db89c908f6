"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import gc
import io
import os
import sys

from .commands import app

__all__ = ["app", "main"]


def main() -> None:
    # Collecting garbage again and again while the libraries load, and once more at the exit,
    # would be a large part of a short run.
    gc.set_threshold(100_000)
    # Apple's Accelerate reads this as it loads, and threadpoolctl cannot limit it afterwards.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        # A pipe on Windows has a code page, which lacks most of Unicode.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="nestrisk")
    finally:
        gc.freeze()
