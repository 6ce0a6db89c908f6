"""The command line. Each command imports what it needs, so that `--help` answers at once."""

from .commands import app


def main() -> None:
    app(prog_name="nestrisk")
