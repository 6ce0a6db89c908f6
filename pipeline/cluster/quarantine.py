"""Running a task that may crash in a process of its own, to learn which call does it."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from ...errors import RunError
from . import calls


def quarantined(function: Any, *arguments: Any) -> Any:
    """After each crash the task starts again, and the call that caused it fails without running."""
    doomed: dict[str, calls.CallError] = {}
    with tempfile.TemporaryDirectory(prefix="nestrisk-") as name:
        task, reply, running = (Path(name, file) for file in ("task", "reply", "running"))
        settings = {calls.OWN_PROCESS: str(running), "PYTHONPATH": os.pathsep.join(sys.path)}
        while True:
            task.write_bytes(pickle.dumps((doomed, function, arguments)))
            running.write_text("")
            words = [
                sys.executable,
                "-c",
                f"import {__name__} as quarantine; quarantine.serve()",
                str(task),
                str(reply),
            ]
            status = subprocess.run(words, env=os.environ | settings, check=False).returncode
            if reply.exists():
                return pickle.loads(reply.read_bytes())
            how = signal.Signals(-status).name if status < 0 else f"exit status {status}"
            if not (word := running.read_text()):
                raise RunError(
                    f"A worker keeps dying ({how}) outside the model. It may need more memory than "
                    "it has; try a smaller block."
                )
            timeout, started, key = word.split(" ", 2)
            is_late = time.monotonic() - float(started) > float(timeout)
            doomed[key] = (
                calls.CallError(calls.too_long(float(timeout)))
                if is_late
                else calls.CrashError(f"crashed its process ({how})")
            )


def serve() -> None:
    doomed, function, arguments = pickle.loads(Path(sys.argv[1]).read_bytes())
    calls.DOOMED.update(doomed)
    Path(sys.argv[2]).write_bytes(pickle.dumps(function(*arguments)))
    os._exit(0)
