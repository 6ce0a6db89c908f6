"""What blocks and tasks cost, apart from their work."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import study_models as models
import yaml
from timing import agree, command, race, report


def many_blocks(scale):
    blocks = scale(100_000, 200)
    study = {
        "model": "noisy_mean",
        "inputs": {"location": models.NORMAL},
        "scenarios": blocks,
        "replications": 1000,
        "block": [10, 100],
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def until_more_blocks(study):
            (folder / "study.yaml").write_text(yaml.safe_dump(study))
            start = time.perf_counter()
            words = [
                sys.executable,
                "-m",
                "nestrisk",
                "run",
                folder / "study.yaml",
                "--store",
                folder / "store",
            ]
            with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as child:
                next(line for line in child.stderr if "% of" in line)
                child.terminate()
                return time.perf_counter() - start

        report("100,000 blocks: time until work starts", until_more_blocks(study), "s", at_most=10)
        start = time.perf_counter()
        memory = command(folder, study, "--store", folder / "store")["memory"]
        report(
            "  peak memory",
            memory,
            "GB",
            at_most=1,
            detail=f"{time.perf_counter() - start:.0f} s in all",
        )
        report(
            "  time to check them all and start on more",
            until_more_blocks({**study, "scenarios": blocks + 1000}),
            "s",
            at_most=10,
        )


def task_cost(scale):
    from nestrisk.pipeline.cluster.connect import open_runner

    tasks = scale(3000, 20)
    with open_runner({"kind": "local", "workers": 2}) as runner:
        start = time.process_time()
        assert sum(result for _, result in runner.map(abs, [-1] * tasks)) == tasks
        report(
            "processor time of driver and scheduler for one task",
            1000 * (time.process_time() - start) / tasks,
            "ms",
        )


def busy(scale):
    """The share of the workers' time that a sleeping model gets, over the whole of a stored run."""
    for workers, seconds in ((24, 60), (64, 160)):
        _busy(scale, scale(workers, 2), scale(workers * seconds * 50, 64))


def _busy(scale, workers, calls):
    import nestrisk
    from nestrisk.pipeline.cluster.connect import open_runner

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
