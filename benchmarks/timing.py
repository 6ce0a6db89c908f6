"""Timing rivals side by side."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent


class Scale(NamedTuple):
    """`size` scales the work, so that the tests can run every benchmark in miniature."""

    size: float
    rounds: int

    def __call__(self, count, least=1):
        return max(int(count * self.size), least)


class Timed(NamedTuple):
    seconds: float
    answer: object


def race(scale, **runners):
    """The median time and the last answer of each runner. They take turns, so drift hits all alike."""
    times, answers = {name: [] for name in runners}, {}
    for _ in range(scale.rounds):
        for name, runner in runners.items():
            with tempfile.TemporaryDirectory() as folder:
                start = time.perf_counter()
                answers[name] = runner(Path(folder))
                times[name].append(time.perf_counter() - start)
            # One runner's unwritten pages must not be flushed on the next one's time.
            os.sync()
    return [Timed(statistics.median(times[name]), answers[name]) for name in runners]


def python(*words):
    """Run Python afresh. Returns what it printed, and its peak memory in GB."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(
            [sys.executable, *map(str, words)], stdout=out, stderr=errors, cwd=HERE
        )
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = status
        out.seek(0)
        errors.seek(0)
        if status:
            raise RuntimeError(errors.read())
        return out.read(), usage.ru_maxrss / 1e6


def agree(first, second, error):
    """Both sides must give the same answer, within five standard errors of one of them."""
    assert abs(first - second) <= 5 * 2**0.5 * error + 1e-12 * abs(first), (first, second, error)


def report(work, figure, unit, at_least=None, at_most=None, detail=""):
    met = (at_least is None or figure >= at_least) and (at_most is None or figure <= at_most)
    target = f"≥ {at_least:g}" if at_least else f"≤ {at_most:g}" if at_most else "-"
    print(
        f"{work:62} {figure:9.2f} {unit:3} target {target:7} {'' if met else 'MISSED':7}{detail}",
        flush=True,
    )
