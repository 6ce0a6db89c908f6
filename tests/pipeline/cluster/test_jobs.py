"""Real dask-jobqueue and workers, behind a stand-in for SLURM with a queue and a walltime."""

import os
import signal
import sys
import threading
import time
from pathlib import Path

import pytest
from support import command, logged_study, take_calls, wait_until, write_study

import nestrisk
from nestrisk.pipeline.cluster.connect import open_runner

SBATCH = """#!/bin/bash
cd {folder}
[ -e refusal ] && {{ cat refusal >&2; exit 1; }}
script=$(mktemp -p .) && cp "$1" "$script"
job="sleep $(cat delay); exec timeout $(cat walltime) bash $script"
setsid bash -c "$job" &>/dev/null </dev/null &
echo $! >> submitted
echo "Submitted batch job $!"
"""
# The script and its workers are a process group within the job's session.
SCANCEL = """#!/bin/bash
echo $1 >> {folder}/cancelled
{python} - $1 <<'END'
import contextlib, os, signal, sys, psutil
for pid in psutil.pids():
    with contextlib.suppress(OSError):
        if os.getsid(pid) == int(sys.argv[1]):
            os.kill(pid, signal.SIGKILL)
END
"""
CLUSTER = {
    "kind": "slurm",
    "cores": 2,
    "memory": "4GB",
    "walltime": "00:10:00",
    "host": "127.0.0.1",
}


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    """Returns the ids in one of the stand-in's lists."""
    (folder := tmp_path / "slurm").mkdir()
    for name, text in {
        "sbatch": SBATCH,
        "scancel": SCANCEL,
        "delay": "0",
        "walltime": "200",
    }.items():
        (folder / name).write_text(text.format(folder=folder, python=sys.executable))
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def listed(name):
        return (folder / name).read_text().split() if (folder / name).exists() else []

    yield listed
    assert set(listed("submitted")) == set(listed("cancelled")), "a job was left behind"


def test_jobs_wait_grow_and_are_replaced(jobs, tmp_path, monkeypatch):
    # The stand-in signals a job twice, which can stop it from logging its end. It is then missed
    # by its absence, and that must be noticed while there is work left.
    monkeypatch.setattr("nestrisk.pipeline.cluster.job_pool._ABSENT_SECONDS", 3.0)
    study = logged_study(tmp_path, scenarios=1000)
    expected = nestrisk.run(study)
    take_calls(tmp_path)
    Path("slurm/delay").write_text("4")
    Path("slow").write_text("0.5")

    def end_the_first_job():
        wait_until(lambda: len(jobs("submitted")) == 2 and Path("calls.log").exists(), 120)
        wait_until(lambda: len(Path("calls.log").read_text().splitlines()) > 6, 120)
        assert not jobs("cancelled")
        # The walltime runs out now.
        os.kill(int(jobs("submitted")[0]), signal.SIGALRM)
        wait_until(lambda: len(jobs("submitted")) == 3, 120)
        Path("slow").unlink()

    (thread := threading.Thread(target=end_the_first_job)).start()
    result = nestrisk.run(study, store="store", cluster={**CLUSTER, "adapt": {"maximum": 5}})
    thread.join()
    assert result.identical(expected) and len(jobs("submitted")) == 3


@pytest.mark.parametrize(
    ("size", "released"), [({"adapt": {"maximum": 4}}, 1), ({"workers": 3}, 0)]
)
def test_only_a_spare_job_is_released(size, released, jobs, monkeypatch):
    monkeypatch.setattr("nestrisk.pipeline.cluster.job_pool._SPARE_SECONDS", 0.5)
    with open_runner({**CLUSTER, **size}) as runner:
        runner.expect(4)
        wait_until(lambda: runner.call(str) and len(runner.client.nthreads()) == 4)
        runner.expect(0)
        # Long enough for the jobs to be counted twice more.
        until = time.monotonic() + 2.5
        wait_until(
            lambda: (
                runner.call(str) and time.monotonic() > until and len(jobs("cancelled")) >= released
            )
        )
        assert (len(jobs("submitted")), len(jobs("cancelled"))) == (2, released)


def test_a_hang_up_leaves_no_job_in_the_queue(jobs, tmp_path):
    Path("slurm/delay").write_text("60")
    cluster = write_study(tmp_path, CLUSTER, "cluster.yaml")
    # Tests that run under nohup would pass on its deafness to the signal.
    hearing = {"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)}
    with command("run", logged_study(tmp_path), "--cluster", cluster, **hearing) as driver:
        wait_until(lambda: jobs("submitted"))
        driver.send_signal(signal.SIGHUP)
        assert driver.wait(120) == -signal.SIGHUP and jobs("cancelled")


def test_a_refusal_is_shown_at_once(jobs, tmp_path):
    Path("slurm/refusal").write_text("sbatch: error: Invalid account")
    with pytest.raises(
        nestrisk.NestriskError, match="refused a job: sbatch: error: Invalid account"
    ):
        nestrisk.run(logged_study(tmp_path), cluster=CLUSTER)


def test_a_job_that_cannot_start_shows_its_log(jobs, tmp_path):
    cluster = {**CLUSTER, "workers": 3, "prologue": ["echo no module named python/3.11", "exit 7"]}
    with (
        pytest.raises(nestrisk.NestriskError, match=r"no module named python/3.11\n.*status 7"),
        pytest.warns(),
    ):
        nestrisk.run(logged_study(tmp_path), cluster=cluster)
    assert len(jobs("submitted")) <= 4
