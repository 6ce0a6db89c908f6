import os
import threading

import numpy as np
import pytest
from dask.system import CPU_COUNT

import nestrisk
from nestrisk.pipeline.cluster.runners import Threads
from nestrisk.pipeline.cluster.spread import spread


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr("nestrisk.pipeline.cluster.spread._TIMED_SECONDS", 0)
    monkeypatch.setattr("nestrisk.pipeline.cluster.spread._SECONDS_WORTH_PROCESSES", 0)


def test_a_long_sweep_analysed_in_processes_equals_its_points_alone(at_once, monkeypatch):
    lock, sent = threading.Lock(), []

    def model(rng, size, x, shift, stock):
        with lock:
            values = x + shift + stock * rng.standard_normal(size)
        values[0, 0] = np.nan if shift == 7 else values[0, 0]
        return values

    def counted(runner, job, items, unit):
        sent.append(len(items))
        return spread(runner, job, items, unit)

    monkeypatch.setattr("nestrisk.pipeline.reduce.points.spread", counted)
    monkeypatch.setattr("nestrisk.pipeline.reduce.points._BYTES_TOGETHER", 100_000)
    study = {"model": model, "inputs": {"x": {"distribution": "norm"}}, "block": [200, 8]}
    study |= {"scenarios": 200, "replications": 8, "baseline": {"stock": 1}, "skip_failed": True}
    with pytest.warns(nestrisk.NestriskWarning, match="2 replications failed.*shift=7"):
        whole = nestrisk.run({**study, "sweep": {"shift": list(range(16)), "stock": [1, 2]}})
        some = nestrisk.run({**study, "sweep": {"shift": [7, 15], "stock": [1, 2]}})
    assert sent[0] > 1 and whole.sel(shift=[7, 15]).equals(some)


@pytest.mark.skipif(CPU_COUNT < 2, reason="needs two cores")
@pytest.mark.parametrize("is_default", [True, False])
def test_processes_stand_in_only_for_the_default_threads(at_once, is_default):
    processes = dict(
        spread(Threads(2, is_default), lambda at: (at, os.getpid()), range(5), "calls")
    )
    assert sorted(processes) == list(range(5)) and (processes[4] != os.getpid()) == is_default
