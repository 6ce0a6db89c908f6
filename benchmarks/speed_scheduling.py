"""What blocks and tasks cost, apart from their work."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import study_models as models
import yaml
from timing import command, report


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
