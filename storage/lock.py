"""One writer at a time, by a lease that a dead writer loses without anyone's help.

A lease is a numbered file, made by a create-only write, which disks and S3 both have. Its holder
rewrites it every few seconds. On the holder's own host its process is looked up; elsewhere the
lease is watched, and it is dead if it stays unchanged. No clocks are compared.
"""

import contextlib
import getpass
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import psutil

from ..errors import NestriskError, RunError, warn
from .files import Files

PREFIX = "nestrisk.lock."
RENEW_SECONDS = 3.0
EXPIRE_SECONDS = 30.0


def _age_mark(process: psutil.Process) -> float:
    """Seconds from boot to the process's start, which tells it from a later one with its id."""
    return process.create_time() - psutil.boot_time()


def _leases(files: Files) -> list[int]:
    suffixes = (name.removeprefix(PREFIX) for name in files.names() if name.startswith(PREFIX))
    return sorted(int(suffix) for suffix in suffixes if suffix.isdigit())


def _read(files: Files, number: int) -> dict[str, Any]:
    try:
        return dict(json.loads(files.read(f"{PREFIX}{number}") or b""))
    except (ValueError, TypeError):
        return {}


def _lives_here(lease: dict[str, Any]) -> bool | None:
    """Whether the holder's process runs, or None if it is not on this host."""
    if lease.get("host") != socket.gethostname():
        return None
    try:
        process = psutil.Process(lease["pid"])
        return (
            process.status() != psutil.STATUS_ZOMBIE and abs(_age_mark(process) - lease["mark"]) < 2
        )
    except psutil.Error:
        return False


def _is_live(files: Files, number: int) -> bool:
    lease = _read(files, number)
    if (here := _lives_here(lease)) is not None:
        return here
    if lease:
        warn(
            f"{files.root} is held by {_describe(lease)}. Watching up to {EXPIRE_SECONDS:.0f} s "
            "for a sign of life."
        )
    deadline = time.monotonic() + (EXPIRE_SECONDS if lease else 1.0)
    while time.monotonic() < deadline:
        time.sleep(0.25)
        if (now := _read(files, number)) != lease:
            return bool(now)
    return False


def _describe(lease: dict[str, Any]) -> str:
    return (
        f"process {lease.get('pid')} of {lease.get('user')} on {lease.get('host')}, since "
        f"{lease.get('since')}"
    )


def holder(files: Files) -> str | None:
    """Who holds the store, unless that writer is known to be dead."""
    leases = [lease for number in _leases(files) if (lease := _read(files, number))]
    return next((_describe(lease) for lease in leases if _lives_here(lease) is not False), None)


def _refuse_if_held(files: Files, numbers: list[int]) -> None:
    for number in numbers:
        if _is_live(files, number):
            raise RunError(
                f"{files.root} is being written by {_describe(_read(files, number))}. "
                "Wait for that run, stop it, or use another store."
            )


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "an unnamed user"


@contextlib.contextmanager
def locked(files: Files) -> Iterator[None]:
    lease = {
        "pid": os.getpid(),
        "mark": _age_mark(psutil.Process()),
        "user": _user(),
        "host": socket.gethostname(),
        "since": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    while True:
        dead = _leases(files)
        _refuse_if_held(files, dead)
        own = max(dead, default=0) + 1
        if files.create(name := f"{PREFIX}{own}", json.dumps(lease).encode()):
            break
    stop = threading.Event()

    def renew() -> None:
        while not stop.wait(RENEW_SECONDS):
            with contextlib.suppress(NestriskError):
                files.write(
                    name, json.dumps({**lease, "renewed": time.time()}).encode(), durable=False
                )

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        _refuse_if_held(files, [number for number in _leases(files) if number not in (*dead, own)])
        for number in dead:
            files.remove(f"{PREFIX}{number}")
        if dead:
            files.sweep()
        yield
    finally:
        stop.set()
        renewer.join()
        with contextlib.suppress(NestriskError):
            files.remove(name)
