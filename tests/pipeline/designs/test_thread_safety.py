"""A model whose library keeps state that nestrisk cannot see."""

import sqlite3
import threading
import time

import pytest
from support import NORMAL

import nestrisk

FOUR = {"kind": "threads", "workers": 4}
SIZES = {"inputs": {"x": NORMAL}, "scenarios": 128, "replications": 4, "measures": "mean"}


def one_at_a_time():
    """A model that fails whenever a call begins during another."""
    busy = threading.Lock()

    def model(rng, size, x):
        if not busy.acquire(blocking=False):
            raise RuntimeError("the library is busy")
        time.sleep(0.002)
        busy.release()
        return x + rng.standard_normal(size)

    return {"model": model, **SIZES}


@pytest.mark.parametrize("store", [None, "store"])
def test_a_failure_among_threads_names_its_cause(store):
    with pytest.raises(nestrisk.NestriskError, match=r"not thread-safe.*kind: local") as raised:
        nestrisk.run(one_at_a_time(), store=store, cluster=FOUR)
    assert "Fix the model" not in str(raised.value) and "library is busy" in str(raised.value)


@pytest.mark.filterwarnings("ignore:.*(left out|some calls)")
def test_such_failures_are_not_skipped_in_silence():
    with pytest.warns(nestrisk.NestriskWarning, match=r"not thread-safe.*kind: local"):
        nestrisk.run(one_at_a_time() | {"skip_failed": True}, cluster=FOUR)


def test_a_library_that_belongs_to_one_thread():
    connection = sqlite3.connect(":memory:")

    def model(rng, size, x):
        return x + connection.execute("select 1").fetchone()[0] + rng.standard_normal(size)

    with pytest.raises(nestrisk.NestriskError, match=r"not thread-safe.*kind: local"):
        nestrisk.run({"model": model, **SIZES}, cluster=FOUR)
    connection.close()


def test_a_model_that_is_simply_wrong_is_not_excused():
    def model(rng, size, x):
        if (x > 2).any():
            raise OverflowError
        return x + rng.standard_normal(size)

    with pytest.raises(nestrisk.NestriskError, match="Fix the model") as raised:
        nestrisk.run({"model": model, **SIZES}, store="store", cluster=FOUR)
    assert "thread-safe" not in str(raised.value)
    with pytest.warns(nestrisk.NestriskWarning) as warned:
        nestrisk.run({"model": model, **SIZES, "skip_failed": True}, cluster=FOUR)
    assert not any("thread-safe" in str(warning.message) for warning in warned)
