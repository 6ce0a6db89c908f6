"""Timing rivals side by side."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import yaml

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
    """Each runner's median time and last answer. They take turns, so drift hits all alike."""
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


# A process inherits its parent's peak memory, so a small one stands between and reports it.
_LAUNCHER = """
import os, sys
child = os.spawnv(os.P_NOWAIT, sys.executable, [sys.executable, *sys.argv[1:]])
_, status, usage = os.wait4(child, 0)
print(usage.ru_maxrss, file=sys.stderr)
sys.exit(bool(status))
"""


def python(*words):
    """Run Python afresh. Returns what it printed, and its peak memory in GB."""
    command = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=HERE)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout, int(done.stderr.split()[-1]) * 1024 / 1e9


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


def command(folder, study, *words, verb="run", cluster=None):
    """The command line in a process of its own. Returns its last row, and its peak memory."""
    for name, content in (("study", study), ("cluster", cluster)):
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(content))
    words = [*words, *(["--cluster", folder / "cluster.yaml"] if cluster else [])]
    printed, memory = python("-m", "nestrisk", verb, folder / "study.yaml", "--json", *words)
    return {**json.loads(printed)[-1], "memory": memory}


def stored(study, **options):
    return lambda folder: command(folder, study, "--store", folder / "store", **options)


def both_times(ours, theirs):
    return f"{ours.seconds:.3g} and {theirs.seconds:.3g} s"
