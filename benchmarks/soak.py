"""Kills a growing run at random moments, and counts blocks lost and bits changed. `make soak`."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

import nestrisk

MODEL = """
import time

def model(rng, size, x):
    if size[0] > 5:
        with open(__file__ + ".log", "a") as log:
            log.write(f"{rng.random()!r} {size}\\n")
        time.sleep(0.01)
    return x + rng.standard_normal(size)
"""


def records(store):
    return {path.name: path.stat().st_mtime_ns for path in store.glob("done/*[0-9]")}


def soak(folder, kills, rng):
    (folder / "model.py").write_text(MODEL)
    file, store, log = folder / "study.yaml", folder / "store", folder / "model.py.log"
    study = {
        "model": "model.py:model",
        "inputs": {"x": {"distribution": "norm"}},
        "replications": 40,
        "block": [100, 20],
    }
    lost = killed = attempt = 0
    while killed < kills:
        # Every third start has to grow the store.
        file.write_text(yaml.safe_dump({**study, "scenarios": 2000 * (1 + attempt // 3)}))
        attempt, before, locks = attempt + 1, records(store), set(store.glob("nestrisk.lock.*"))
        words = [sys.executable, "-m", "nestrisk", "run", file, "--store", store]
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
            while child.poll() is None and set(store.glob("nestrisk.lock.*")) <= locks:
                time.sleep(0.001)
            # From the taking of the lock: often within creation or growth, and often well into the
            # run.
            time.sleep(10 ** rng.uniform(-2, -0.4))
            child.kill()
        assert child.returncode in (0, -9), f"a start failed with status {child.returncode}"
        killed += child.returncode == -9
        lost += len(before.items() - records(store).items())
    result = nestrisk.run(file, store=store)
    calls = log.read_text().splitlines()
    expected = nestrisk.run(file, store=folder / "undisturbed")
    ours, theirs = (
        nestrisk.open_replications(path).value.values for path in (store, folder / "undisturbed")
    )
    changed = int(np.bitwise_count(ours.view(np.uint64) ^ theirs.view(np.uint64)).sum())
    repeated = len(calls) - len(set(calls))
    print(
        f"{kills} kills, {len(set(calls))} blocks: {lost} finished blocks lost, {repeated} blocks "
        "in flight "
        f"redone, {changed} bits changed, result "
        f"{'identical' if result.identical(expected) else 'DIFFERENT'}"
    )
    return (
        not lost
        and not changed
        and repeated <= 2 * kills * os.cpu_count()
        and result.identical(expected)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    with tempfile.TemporaryDirectory() as name:
        sys.exit(not soak(Path(name), parser.parse_args().kills, np.random.default_rng(0)))
