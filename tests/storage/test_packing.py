"""Small blocks in large chunks, and writers that have lost their store."""

import json
import shutil
import threading
from pathlib import Path

import pytest
import xarray as xr
from support import NORMAL

import nestrisk
from nestrisk.storage import lock
from nestrisk.storage.disk import LocalFiles

ONE = {"kind": "threads", "workers": 1}
CALLS = []


@nestrisk.replication
def five(rng, x):
    CALLS.append(x)
    if len(CALLS) == Path("interrupt").exists() * 12:
        raise KeyboardInterrupt
    return dict(zip("abcde", x + rng.random(5), strict=True))


def study(**settings):
    CALLS.clear()
    sizes = {"scenarios": 70, "replications": 3}
    return {
        "model": five,
        "inputs": {"x": NORMAL},
        "output": "a",
        "measures": "mean",
        **sizes,
        **settings,
    }


def files_in(folder):
    return [path for path in Path(folder).rglob("*") if path.is_file()]


def test_many_small_blocks_leave_few_files_of_plain_zarr():
    nestrisk.run(study(scenarios=1100, replications=8), store="store", cluster=ONE)
    assert len(files_in("store")) < 40
    assert sum(path.stat().st_size for path in files_in("store")) < 1.2 * 8 * 1100 * (5 * 8 + 1)
    xr.testing.assert_equal(
        xr.open_zarr("store/data.zarr", consolidated=False).load(),
        nestrisk.open_replications("store").load(),
    )


def test_a_failure_at_any_write_of_a_growth_loses_no_block(monkeypatch, cli):
    nestrisk.run(study(), store="small", cluster=ONE)
    grown, changes = {"scenarios": 82, "replications": 3}, []
    expected = nestrisk.run(study(**grown, block=[5, 3]), cluster=ONE)

    def failing(method):
        def wrapped(*arguments, **options):
            changes.append(1)
            if len(changes) == limit and "lock" not in arguments[1]:
                raise OSError("the power failed")
            return method(*arguments, **options)

        return wrapped

    for name in ("write", "remove"):
        monkeypatch.setattr(LocalFiles, name, failing(getattr(LocalFiles, name)))
    for limit in range(1, 100, 2):
        shutil.rmtree("store", ignore_errors=True)
        shutil.copytree("small", "store")
        changes.clear()
        try:
            nestrisk.run(study(**grown), store="store", cluster=ONE)
        except OSError:
            changes.extend([1] * 200)
            xr.testing.assert_equal(
                nestrisk.run(study(**grown), store="store", cluster=ONE), expected
            )
            assert len(CALLS) <= 12 * 3 + 3 and not files_in("store/staged")
        else:
            assert limit > 20
            break


def test_a_damaged_chunk_is_made_again(cli):
    first = nestrisk.run(study(), store="store", cluster=ONE)
    Path("store/data.zarr/c/c/0/0").write_bytes(b"rot")
    cli("verify", "store", status=1)
    with pytest.warns(nestrisk.NestriskWarning, match="recomputed"):
        xr.testing.assert_identical(nestrisk.run(study(), store="store", cluster=ONE), first)
    cli("verify", "store")


def test_a_slow_block_keeps_what_it_has_done(monkeypatch):
    whole = nestrisk.run(study(), cluster=ONE)
    monkeypatch.setattr("nestrisk.pipeline.simulate.attempt._SECONDS_BETWEEN_KEEPS", 0)
    Path("interrupt").touch()
    with pytest.raises(KeyboardInterrupt):
        nestrisk.run(study(), store="store", cluster=ONE)
    # All but the probe's calls and the one that was interrupted.
    done = len(CALLS) - json.loads(Path("store/nestrisk.json").read_text())["notes"]["probed"] - 1
    Path("interrupt").unlink()
    xr.testing.assert_equal(nestrisk.run(study(), store="store", cluster=ONE), whole)
    assert len(CALLS) == 70 * 3 - done and done > 0


def test_a_slow_vectorised_study_is_many_blocks(cli):
    def plain(rng, size):
        return rng.random(size)

    own = {"model": plain, "scenarios": 300, "replications": 50}
    nestrisk.run(own, store="store")
    assert cli("status", "store", "--json")[0]["blocks"] >= 64 > len(files_in("store"))
    with pytest.raises(nestrisk.NestriskError, match=r"block: .* would take 80 GB"):
        nestrisk.run(own | {"scenarios": 1e6, "replications": 1e4, "block": [1e6, 1e4]})


def test_a_study_that_would_run_out_of_inodes_is_refused(monkeypatch):
    monkeypatch.setattr(LocalFiles, "free_files", lambda _: 500)
    with pytest.raises(nestrisk.NestriskError, match=r"more files .* inodes for 500"):
        nestrisk.run(study(block=[1, 3]), store="store", cluster=ONE)
    nestrisk.run(study(), store="store", cluster=ONE)


@pytest.mark.parametrize("block", [None, [10, 1]])
def test_a_writer_stops_when_its_store_is_replaced(block, cli):
    waiting, go, errors = threading.Event(), threading.Event(), []

    def old(rng, size):
        if size[0] != 5:
            waiting.set()
            go.wait(60)
        return 100 + rng.random(size)

    def first():
        with pytest.raises(nestrisk.NestriskError, match="deleted, moved or taken over") as raised:
            nestrisk.run({"model": old, "scenarios": 640, "block": block}, store="store")
        errors.append(raised)

    (thread := threading.Thread(target=first)).start()
    waiting.wait(60)
    shutil.rmtree("store")
    new = {"model": "noisy_mean", "scenarios": 640, "block": [10, 1]}
    result = nestrisk.run(new, store="store")
    go.set()
    thread.join()
    assert errors and nestrisk.open_replications("store").value.max() < 50
    xr.testing.assert_identical(nestrisk.open_results("store"), result)


def test_another_stores_blocks_are_never_read(cli):
    for seed in (0, 1):
        nestrisk.run({"model": "noisy_mean", "scenarios": 50, "seed": seed}, store=f"s{seed}")
    for part in ("done", "data.zarr"):
        shutil.copytree(f"s1/{part}", f"s0/{part}", dirs_exist_ok=True)
    assert "another store's" in cli("verify", "s0", status=1).stdout


def test_a_live_lease_from_another_container_is_respected(monkeypatch):
    files = LocalFiles("store")
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.05)
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(lock, "_process_space", lambda: "another")
        elsewhere.setattr(lock, "_age_mark", lambda _: -1e9)
        held = lock.locked(files)
        held.__enter__()
    assert json.loads(files.read("nestrisk.lock.1"))["space"] == "another"
    with (
        pytest.raises(nestrisk.NestriskError, match="being written by"),
        pytest.warns(nestrisk.NestriskWarning),
    ):
        nestrisk.run({"model": "noisy_mean", "scenarios": 50}, store="store")
    held.__exit__(None, None, None)
