"""A small process that outlives a crash of this one, to say which calls were running.

A handler for the crash's signal would name the very call, but would break a model that embeds Java
or Julia, which use those signals themselves.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import TypeVar

Result = TypeVar("Result")

_SLOT_BYTES = 512
_PROGRAM = """
import os, sys
sys.stdin.read()
calls = sorted(filter(None, os.pread(int(sys.argv[1]), 1 << 20, 0).split(b"\\0")))
if calls:
    sys.exit(
        "Error: nestrisk's process ended while the model was in "
        + ", and in ".join(call.decode(errors="ignore") for call in calls)
        + ". If the model crashed it, run again with a cluster of kind: local. That names the one "
        "scenario, and finishes the other blocks if there is a store."
    )
"""


class Witness:
    def __init__(self, descriptor: int) -> None:
        self.descriptor, self.free = descriptor, list(range(2048))[::-1]

    def during(self, place: str, function: Callable[[], Result]) -> Result:
        offset = (slot := self.free.pop()) * _SLOT_BYTES
        self._write(place.encode(errors="replace")[: _SLOT_BYTES - 1], offset)
        try:
            return function()
        finally:
            self._write(bytes(_SLOT_BYTES), offset)
            self.free.append(slot)

    def _write(self, content: bytes, offset: int) -> None:
        # A full disk for temporary files is no reason to fail the call.
        with contextlib.suppress(OSError):
            os.pwrite(self.descriptor, content, offset)

    def __del__(self) -> None:
        # Not at the end of the run, which a call that was abandoned may outlast.
        os.close(self.descriptor)


#: One for each run on threads that is under way in this process.
WITNESSES: list[Witness] = []


@contextlib.contextmanager
def witnessed() -> Iterator[None]:
    if not hasattr(os, "pwrite"):
        yield
        return
    with contextlib.ExitStack() as stack:
        # A run does not need its witness, and some systems cannot give it one.
        with contextlib.suppress(OSError, ValueError):
            with tempfile.TemporaryFile() as file:
                witness = Witness(os.dup(file.fileno()))
            process = subprocess.Popen(
                [sys.executable, "-ISc", _PROGRAM, str(witness.descriptor)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[witness.descriptor],
                start_new_session=True,
            )
            stack.callback(stack.enter_context(process).kill)
            WITNESSES.append(witness)
            stack.callback(WITNESSES.remove, witness)
        yield
