import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numcodecs import blosc
from support import (
    RECHECKED,
    digests,
    logged_study,
    market,
    take_calls,
)

import nestrisk
from nestrisk.storage.chunks import ArraySpec


@pytest.mark.parametrize("size", [1, 8, 65_536, 65_544, 65_536 + 256, 200_000, 200_001, 1 << 20])
@pytest.mark.parametrize("chance", [0, 0.3, 1])
def test_blosc_reads_the_frames_of_flags(size, chance):
    flags = np.random.default_rng(size).random(size) < chance
    content, _ = ArraySpec(("x",), (size,), (size,), "bool").encode(flags)
    assert blosc.decompress(content) == flags.tobytes()


def test_xarray_opens_a_store_without_nestrisk():
    study = market(
        scenarios=300,
        replications=1001,
        block=[128, 600],
        sweep={"start": ["empty", "stationary"], "buyer_sensitivity": [0.2, 0.9]},
    )
    result = nestrisk.run(study, store="store")
    plain = xr.open_zarr("store/data.zarr", consolidated=False)
    assert plain.lost.dims == ("start", "buyer_sensitivity", "scenario", "replication")
    xr.testing.assert_equal(plain, nestrisk.open_replications("store"))
    np.testing.assert_allclose(
        plain.lost.mean(["scenario", "replication"]), result.estimate.sel(measure="mean").squeeze()
    )


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("data.zarr/value/c/3/1", flip),
        ("data.zarr/value/c/3/1", Path.unlink),
        ("data.zarr/value/c/3/1", lambda path: path.write_bytes(path.read_bytes()[:100])),
        ("data.zarr/value/c/3/1", lambda path: shutil.copy(path.parent.parent / "0/0", path)),
        ("data.zarr/x/c/3", flip),
        ("done/3.1-50x10-2", lambda path: path.write_bytes(b"")),
    ],
)
def test_damage_is_never_read_and_costs_one_block(name, damage, tmp_path, cli):
    study = logged_study(tmp_path)
    result, sound = nestrisk.run(study, store="store"), digests("store")
    cli("verify", "store")
    damage(tmp_path / "store" / name)
    assert "scenario 150 to 199" in cli("verify", "store", status=1).stdout
    for read in (
        lambda: nestrisk.open_replications("store").load(),
        lambda: nestrisk.analyze("store", "mean"),
    ):
        with pytest.raises(nestrisk.NestriskError, match="damaged"):
            read()
    take_calls(tmp_path)
    with pytest.warns(nestrisk.NestriskWarning, match="recomputed"):
        assert nestrisk.run(study, store="store").identical(result)
    assert len(take_calls(tmp_path)) == 1 + RECHECKED
    assert digests("store") == sound


@pytest.mark.parametrize(
    "name", ["data.zarr/value/zarr.json", "data.zarr/zarr.json", "results.json"]
)
def test_damaged_bookkeeping_is_found_and_rewritten(name, tmp_path, cli):
    study = logged_study(tmp_path)
    nestrisk.run(study, store="store")
    sound = digests("store")
    flip(tmp_path / "store" / name)
    assert name in cli("verify", "store", status=1).stdout
    nestrisk.run(study, store="store")
    assert digests("store") == sound


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot sync a folder.")
def test_data_is_durable_before_its_record(tmp_path, monkeypatch):
    import os

    synced, fsync, replace = set(), os.fsync, os.replace
    records = []

    def checked_replace(source, target):
        if Path(target).parent.name == "done":
            chunk = (
                tmp_path
                / "store/data.zarr/value"
                / "c"
                / Path(target).name.partition("-")[0].replace(".", "/")
            )
            records.append({chunk.stat().st_ino, chunk.parent.stat().st_ino} <= synced)
        replace(source, target)

    monkeypatch.setattr(
        os, "fsync", lambda descriptor: (fsync(descriptor), synced.add(os.fstat(descriptor).st_ino))
    )
    monkeypatch.setattr(os, "replace", checked_replace)
    nestrisk.run(logged_study(tmp_path), store="store")
    assert records == [True] * 16


def test_a_folder_that_is_no_store_is_never_written(tmp_path):
    study, before = logged_study(tmp_path), digests(tmp_path)
    for store, message in (
        (tmp_path, "not empty"),
        (study, "is a file"),
        ("s3://key:secret@bucket/x", "no credentials"),
    ):
        with pytest.raises(nestrisk.NestriskError, match=message) as refusal:
            nestrisk.run(study, store=store)
        assert "secret" not in str(refusal.value)
    assert digests(tmp_path) == before


def test_a_newer_format_is_refused(tmp_path):
    study = logged_study(tmp_path)
    nestrisk.run(study, store=(tmp_path / "store").as_uri())
    manifest = tmp_path / "store/nestrisk.json"
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), "format": 99}))
    for use in (
        nestrisk.open_results,
        nestrisk.open_replications,
        lambda store: nestrisk.run(study, store=store),
    ):
        with pytest.raises(nestrisk.NestriskError, match=r"format 99.*Upgrade"):
            use("store")


def test_another_stores_blocks_are_never_read(cli):
    for seed in (0, 1):
        nestrisk.run({"model": "noisy_mean", "scenarios": 50, "seed": seed}, store=f"s{seed}")
    for part in ("done", "data.zarr"):
        shutil.copytree(f"s1/{part}", f"s0/{part}", dirs_exist_ok=True)
    assert "another store's" in cli("verify", "s0", status=1).stdout
