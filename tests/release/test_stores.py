"""Stores that a released nestrisk wrote open whole, resume and grow."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from support import ROOT, THREADS, assert_within_error, digests

import nestrisk

HOME = ROOT / "tests/release/format_1"
ARRAYS = json.loads((HOME / "arrays.json").read_text())
FINISHED = [kind for kind in ARRAYS if kind != "unfinished"]
TRIALS = 70
# What each study raises, the dimension that then grows, and how much of it is in whole blocks.
GROWTH = {
    "builtin": ({"scenarios": 70, "replications": 40}, {"scenario": 32, "replication": 16}),
    "file_model": ({"scenarios": 70, "replications": 16}, {"scenario": 32, "replication": 8}),
    "replication_model": ({"scenarios": 24}, {"scenario": 20}),
    "gradients": ({"scenarios": 300}, {"scenario": 128}),
    "nested_gradients": ({"scenarios": 70}, {"scenario": 32}),
    "unfinished": ({"scenarios": 80, "replications": 12}, {"scenario": 40, "replication": 8}),
    "budget": ({"budget": 20_000}, {"scenario": 64, "replication": 4}),
    "precision": ({"precision": {"absolute": 0.1, "budget": 100_000}}, {"scenario": 128}),
}

pytestmark = pytest.mark.filterwarnings("ignore:.*was written (with|by)")


def copy(kind):
    shutil.copytree(HOME / kind, ".", dirs_exist_ok=True)


def changed(**settings):
    return {**yaml.safe_load(Path("study.yaml").read_text()), **settings}


def stored():
    return nestrisk.open_replications("store", partial=True).load()


def chunks():
    return {name: x for name, x in digests("store").items() if "/c/" in name}


@pytest.mark.parametrize("kind", FINISHED)
def test_it_opens_whole_and_is_not_changed_by_reading(kind, cli):
    copy(kind)
    before = digests("store")
    cli("verify", "store")
    assert cli("status", "store", "--json")[0]["complete"]
    arrays = nestrisk.open_replications("store").load()
    for name, facts in ARRAYS[kind].items():
        assert dict(arrays[name].sizes) == facts["dims"]
        assert hashlib.sha256(arrays[name].values.tobytes()).hexdigest() == facts["sha256"]
    xr.testing.assert_equal(xr.open_zarr("store/data.zarr", consolidated=False).load(), arrays)
    result = nestrisk.open_results("store")
    for name, entry in json.loads(Path("store/results.json").read_text())["data_vars"].items():
        np.testing.assert_array_equal(result[name], np.array(entry["data"], result[name].dtype))
    cli("report", "store", "--output", "report.csv")
    assert "mean" in Path("report.csv").read_text() and digests("store") == before


@pytest.mark.parametrize("kind", ["file_model", "gradients", "budget", "adaptive", "coverage"])
def test_its_result_makes_a_page(kind, cli):
    copy(kind)
    cli("report", "store", "--output", "report.html")
    assert "<img" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", [kind for kind in FINISHED if kind != "coverage"])
def test_it_resumes_on_what_it_holds(kind):
    copy(kind)
    old, before = nestrisk.open_results("store"), chunks()
    new = nestrisk.run("study.yaml", store="store")
    assert chunks() == before
    assert set(old.data_vars) <= set(new.data_vars) and set(old.attrs) <= set(new.attrs)
    assert new.attrs["replications_used"] == old.attrs["replications_used"]
    if kind == "adaptive":
        assert_within_error(new, old.estimate.values)
    else:
        means = [result.estimate.sel(measure="mean") for result in (new, old)]
        np.testing.assert_allclose(*means)
        np.testing.assert_allclose(
            nestrisk.analyze("store", "mean").estimate[..., 0, 0], means[1][..., 0]
        )


def test_an_unfinished_one_says_so_and_is_finished_as_it_would_have_been(cli):
    copy("unfinished")
    assert cli("status", "store", "--json")[0]["blocks_done"] == 4
    with pytest.warns(nestrisk.NestriskWarning, match="unfinished"):
        assert stored().value.count() == 40 * 8
    before = {name: x for name, x in chunks().items() if "/c/2" not in name}
    nestrisk.run("study.yaml", store="store")
    assert before.items() < chunks().items()
    for name, facts in ARRAYS["unfinished"].items():
        assert stored()[name].sum() == pytest.approx(facts["sum"])


@pytest.mark.filterwarnings("ignore:.*is unfinished")
@pytest.mark.parametrize("kind", GROWTH)
def test_it_grows_around_its_whole_blocks(kind, cli):
    copy(kind)
    (settings, kept), before = GROWTH[kind], stored()
    grown = nestrisk.run(changed(**settings), store="store")
    cli("verify", "store")
    assert grown.attrs["scenarios"] == stored().sizes["scenario"] > before.sizes["scenario"]
    whole = {
        "replication": slice(before.sizes["replication"]),
        **{dim: slice(size) for dim, size in kept.items()},
    }
    xr.testing.assert_equal(stored().isel(whole), before.isel(whole))
    if "scenarios" in settings:
        block = json.loads((HOME / kind / "store/nestrisk.json").read_text())["grid"]["chunks"][-2:]
        fresh = nestrisk.run(changed(**settings, block=block))
        np.testing.assert_allclose(grown.estimate, fresh.estimate)


@pytest.mark.parametrize("lost", ["", "done/1.0-108x4-2", "all but the pilot"])
def test_an_adaptive_one_grows_and_keeps_both_its_stages(lost, cli):
    copy("adaptive")
    before, old = stored(), nestrisk.open_results("store")
    assert nestrisk.analyze("store", "mean").scenarios == old.scenarios
    for path in Path("store").iterdir() if lost == "all but the pilot" else ():
        if path.name != "nestrisk.pilot":
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    if "/" in lost:
        Path("store", lost).unlink()
    grown = nestrisk.run(changed(budget=5000), store="store")
    cli("verify", "store")
    assert grown.scenarios == stored().sizes["scenario"] + 59 > 1100
    assert_within_error(old, grown.estimate.values)
    if "pilot" not in lost:
        xr.testing.assert_equal(
            stored().isel(scenario=slice(128)), before.isel(scenario=slice(128))
        )


def test_a_coverage_study_resumes_and_grows():
    copy("coverage")
    old, before = nestrisk.open_results("store"), stored()
    again = nestrisk.coverage("study.yaml", trials=TRIALS, store="store")
    xr.testing.assert_allclose(again[list(old.data_vars)], old)
    nestrisk.coverage("study.yaml", trials=TRIALS + 30, store="store")
    assert stored().sizes["trial"] == TRIALS + 30
    xr.testing.assert_equal(stored().isel(trial=slice(64)), before.isel(trial=slice(64)))


@pytest.mark.filterwarnings("ignore:.*left out")
def test_format_2_opens_resumes_and_grows(cli):
    """It is adaptive and packed, has skipped failures, and has had another sweep."""
    shutil.copytree(HOME.with_name("format_2"), ".", dirs_exist_ok=True)
    cli("verify", "store")
    before, old, files = stored(), nestrisk.open_results("store"), chunks()
    sums = {name: values.sum().item() for name, values in before.items()}
    assert sums == pytest.approx(json.loads(Path("sums.json").read_text()))
    assert_within_error(nestrisk.analyze("store", "mean"), old.estimate.values)
    nestrisk.run("study.yaml", store="store", cluster=THREADS)
    assert chunks() == files
    nestrisk.run(changed(budget=1200, sweep={"shift": [0, 1, 2]}), store="store", cluster=THREADS)
    kept = stored().sel(shift=before["shift"]).isel(scenario=slice(before.sizes["scenario"]))
    xr.testing.assert_equal(kept, before)
