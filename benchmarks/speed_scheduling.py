"""What blocks and tasks cost, apart from their work."""

import subprocess
import sys
import tempfile
import time

import numpy as np
import rivals
import study_models as models
import yaml
from timing import HERE, agree, both_times, command, race, report

import nestrisk
from nestrisk.pipeline.cluster.connect import open_runner


def sweep(scale):
    stocks = np.linspace(15, 30, scale(10_000, 32)).tolist()
    # Stores stay to the end: ext4 without a journal makes files slowly after many were deleted.
    with tempfile.TemporaryDirectory() as home:
        for size in ((1000, 1), (200, 20)):
            _sweep(scale, stocks, size, home)


def _sweep(scale, stocks, size, home):
    study = {"model": f"{HERE}/rivals.py:newsvendor", "sweep": {"stock": stocks}}
    study |= {"inputs": {"demand_rate": {"distribution": "gamma", "a": 100, "scale": 0.2}}}
    study |= {"scenarios": size[0], "replications": size[1], "measures": ["mean", "cvar(0.9)"]}

    def calls(_):
        rng = np.random.default_rng(0)
        rates = rng.gamma(100, 0.2, (size[0], 1))
        return [rivals.newsvendor(rng, size, rates, stock).mean() for stock in stocks]

    ours, theirs = race(
        scale, ours=lambda _: nestrisk.run(study, store=tempfile.mkdtemp(dir=home)), calls=calls
    )
    mean = ours.answer.sel(measure="mean").isel(stock=-1)
    agree(mean.estimate.item(), theirs.answer[-1], mean.std_error.item())
    report(
        f"10,000 points of {size[0]} × {size[1]}, stored: time a point beyond its calls",
        1000 * (ours.seconds - theirs.seconds) / len(stocks),
        "ms",
        at_most=3,
        detail=both_times(ours, theirs),
    )


def _seconds_until_work_starts(folder, study):
    (file := folder / "study.yaml").write_text(yaml.safe_dump(study))
    start = time.perf_counter()
    words = [sys.executable, "-m", "nestrisk", "run", file, "--store", folder / "store"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as child:
        next(line for line in child.stderr if "% of" in line)
        child.terminate()
        return time.perf_counter() - start


def many_blocks(scale):
    blocks, rounds = scale(100_000, 200), []
    study = {"model": "noisy_mean", "inputs": {"location": models.NORMAL}, "block": [10, 100]}
    study |= {"scenarios": blocks, "replications": 1000}

    def one_round(folder):
        first = _seconds_until_work_starts(folder, study)
        memory = command(folder, study, "--store", folder / "store")["memory"]
        again = _seconds_until_work_starts(folder, {**study, "scenarios": blocks + 1000})
        rounds.append((first, memory, again))

    race(scale, ours=one_round)
    first, memory, again = np.median(rounds, axis=0)
    report("100,000 blocks: time until work starts", first, "s", at_most=10)
    report("  peak memory", memory, "GB", at_most=1)
    report("  time to check them all and start on more", again, "s", at_most=10)


def task_cost(scale):
    tasks, seconds = scale(3000, 20), []
    with open_runner({"kind": "local", "workers": 2}) as runner:
        for _ in range(scale.rounds):
            start = time.process_time()
            assert sum(result for _, result in runner.map(abs, [-1] * tasks)) == tasks
            seconds.append((time.process_time() - start) / tasks)
    report("processor time of driver and scheduler for one task", 1000 * np.median(seconds), "ms")


def busy(scale):
    """The share of the workers' time that a sleeping model gets, over the whole of a stored run."""
    sizes = {scale(workers, 2): workers * seconds for workers, seconds in ((24, 60), (64, 160))}
    for workers, seconds in sizes.items():
        _busy(scale, workers, scale(seconds * 50, 160))


def _busy(scale, workers, calls):
    @nestrisk.replication
    def sleeper(rng, x):
        start = time.perf_counter()
        time.sleep(0.02)
        time.slept = getattr(time, "slept", 0) + time.perf_counter() - start
        return x + rng.standard_normal()

    def bare(count):
        for _ in range(count):
            time.sleep(0.02)

    study = {"model": sleeper, "inputs": {"x": models.NORMAL}, "measures": "mean"}
    study |= {"scenarios": calls // 8, "replications": 8}
    with open_runner({"kind": "local", "workers": workers}) as runner:
        client, each = runner.client, calls // workers // 4
        ours, theirs = race(
            scale,
            ours=lambda folder: nestrisk.run(study, store=folder, cluster=client),
            bare=lambda _: client.gather(client.map(bare, [each] * workers, pure=False)),
        )
        slept = sum(client.run(lambda: getattr(time, "slept", 0)).values())
    agree(ours.answer.estimate.item(), 0, ours.answer.std_error.item())
    seconds = slept / calls / scale.rounds
    share = 100 * calls / workers / ours.seconds
    report(
        f"{workers} workers kept busy by a model of 20 ms, stored",
        0.02 * share,
        "%",
        90,
        detail=f"{ours.seconds:.1f} s, {seconds * share:.1f}% of it in the model; "
        f"bare tasks reach {2 * each / theirs.seconds:.1f}%",
    )
