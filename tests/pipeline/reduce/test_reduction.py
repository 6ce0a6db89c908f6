"""The stage between tables and findings."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import NORMAL, noisy

import nestrisk
from nestrisk.estimators.batches import BatchJob
from nestrisk.estimators.sample import Sample
from nestrisk.pipeline.cluster.runners import Runner
from nestrisk.pipeline.reduce.assess import assess
from nestrisk.pipeline.reduce.loading import read
from nestrisk.pipeline.reduce.scenarios import map_batches
from nestrisk.pipeline.simulate.derivatives import Derivatives
from nestrisk.pipeline.simulate.table import Layout, Table
from nestrisk.pipeline.study.analysis import Analysis

MEASURES = ["mean", "var(0.9)", "cvar(0.9)", "sd", "above(1)"]
SAMPLE = np.random.default_rng(0).lognormal(size=3000)


@pytest.mark.parametrize("groups", [None, np.arange(103) % 8])
def test_the_graph_of_batches_equals_a_loop(groups, rng):
    table = rng.normal(size=(2, 3, 103))
    members = Sample.of(table, groups=groups).batch_members

    def statistic(part):
        return np.stack([part.max(axis=-1), part.sum(axis=-1)], axis=-1)

    job = BatchJob(statistic(table), statistic, table, members)
    expected = np.stack([statistic(table[..., batch]) for batch in members], axis=-2)
    for result in (map_batches(job), job.run()):
        np.testing.assert_allclose(result.batches, expected)


def test_stacked_tables_equal_each_alone_in_every_variable(rng):
    layout, x = Layout("y", 4, {"x": ["x"]}, narrowing={"x": 0.5}), rng.normal(size=600)
    tables = [
        Table(layout, np.vstack([x + s * rng.normal(size=(4, 600)), x])) for s in (0.1, 1, 30)
    ]
    analysis = Analysis(measures=[*MEASURES, "var(0.9) - mean"], methods=["sectioning", "hybrid"])
    together = assess(read(tables, analysis, Runner()), analysis, Derivatives()).variables
    for at, table in enumerate(tables):
        alone = assess(read([table], analysis, Runner()), analysis, Derivatives()).variables
        for name, values in alone.items():
            if values.dtype == float:
                np.testing.assert_allclose(together[name][at], values[0], rtol=1e-9, err_msg=name)
            else:
                assert together[name][at : at + 1].tolist() == values.tolist(), name


def test_a_streamed_table_has_the_exact_measures_and_a_random_subsample(streamed, rng):
    table = Table(Layout("y", 4), rng.normal(size=(4, 50_000)) + np.arange(50_000) % 5)
    analysis = Analysis(measures=MEASURES)
    whole = read([table], analysis, Runner()).measured(analysis.parsed)
    streamed()
    part = read([table], analysis, Runner()).measured(analysis.parsed)
    assert (
        part.n <= 20_000
        and stats.ks_2samp(part.means.values[0], whole.means.values[0]).pvalue > 1e-4
    )
    for label, plain in whole.computed.items():
        np.testing.assert_allclose(part.computed[label].whole, plain.whole)
        np.testing.assert_allclose(part.computed[label].batches, plain.batches)


@pytest.mark.parametrize("is_streamed", [False, True])
def test_the_credible_interval_uses_the_whole_of_a_sample_that_shifts(is_streamed, streamed, rng):
    values = rng.normal(size=(30_000, 1)) + rng.normal(size=(30_000, 8))
    values[15_000:] += 3
    if is_streamed:
        streamed()
    result, end = nestrisk.analyze(values, "mean"), stats.norm.ppf(0.05)
    error = np.sqrt(0.025 * 0.975 / 15_000) / (stats.norm.pdf(end) / 2)
    assert abs(result.credible_lower - end) < 6 * error
    assert abs(result.credible_upper - (3 - end)) < 6 * error


def test_either_interval_can_be_asked_for(cli):
    def bounds(**settings):
        return nestrisk.analyze(SAMPLE, MEASURES, **settings)[["lower", "upper"]]

    published = {"methods": "sectioning", "batches": 20}
    assert bounds(interval="symmetric").equals(bounds(**published))
    assert bounds(interval="adjusted", **published).equals(bounds(batches=20))
    assert bounds(interval="adjusted").equals(bounds()) and not bounds().equals(bounds(**published))
    np.save("sample.npy", SAMPLE)
    (row,) = cli("analyze", "sample.npy", "-m", "mean", "--interval", "symmetric", "--json")
    assert row["upper"] == pytest.approx(
        SAMPLE.mean() + stats.t.ppf(0.975, 19) * stats.sem(SAMPLE.reshape(20, -1).mean(axis=1))
    )
    with pytest.raises(nestrisk.NestriskError, match="methods has only hybrid"):
        bounds(interval="adjusted", methods="hybrid")
    with pytest.raises(nestrisk.NestriskError, match="Did you mean 'symmetric'"):
        bounds(interval="symetric")


def test_the_interval_is_no_part_of_a_stores_identity_and_a_surface_has_both():
    study = noisy(scenarios=400, replications=4, methods="surface", measures="cvar(0.9)")
    adjusted = nestrisk.run(study, store="store")
    symmetric = nestrisk.run(study | {"interval": "symmetric"}, store="store")
    assert symmetric.estimate == adjusted.estimate and symmetric.upper != adjusted.upper
    assert (symmetric.upper + symmetric.lower).item() == pytest.approx(
        2 * symmetric.estimate.item()
    )


def test_options_are_compared_under_weights(rng):
    x = rng.normal(0.5, 1.3, 20_000)
    weights = stats.norm.pdf(x) / stats.norm.pdf(x, 0.5, 1.3)
    frame = pd.DataFrame({"z": np.r_[x, 2 * x - 1], "w": np.r_[weights, weights]})
    frame["option"] = np.repeat(["a", "b"], 20_000)
    settings = {"column": "z", "weight": "w", "by": "option", "baseline": {"option": "a"}}
    second = nestrisk.analyze(frame, "mean", **settings).isel(option=1).squeeze()
    regret = stats.norm.pdf(1) - stats.norm.sf(1)
    for name, truth in {
        "difference": -1,
        "chance_best": stats.norm.cdf(1),
        "regret": regret,
    }.items():
        width = second[f"{name}_upper"] - second[f"{name}_lower"]
        assert abs(second[name] - truth) < width < 0.05
    frame.loc[0, "w"] *= 2
    with pytest.raises(nestrisk.NestriskError, match="different weights"):
        nestrisk.analyze(frame, "mean", **settings)


def test_options_that_differ_by_a_fixed_cost():
    def model(rng, size, x, cost):
        return x + cost + rng.standard_normal(size)

    study = {"model": model, "inputs": {"x": NORMAL}, "scenarios": 10_000, "replications": 10}
    result = nestrisk.run(study | {"sweep": {"cost": [0, 0.1, 5]}, "baseline": {"cost": 0}})
    np.testing.assert_allclose(result.regret, [0, 0.1, 5], atol=1e-9)
    assert result.comparison_reliable.all()


@pytest.mark.parametrize("method", ["sectioning", "surface"])
def test_differences_without_noise_are_reliable_and_exact(method):
    def model(rng, size, x, shift):
        return x * (1 + shift) + shift + rng.standard_normal(size)

    study = {"model": model, "inputs": {"x": NORMAL}, "scenarios": 1000, "replications": 8}
    options = {"sweep": {"shift": [0, 0.5]}, "baseline": {"shift": 0}, "methods": method}
    result = nestrisk.run(study | options)
    assert result.comparison_reliable.all()
    width = result.chance_best_upper - result.chance_best_lower
    assert (np.abs(result.chance_best - stats.norm.cdf([1, -1])) < width).all()


def test_a_far_level_under_a_surface_is_flagged():
    result = nestrisk.run(
        noisy(budget=2000, strategy="adaptive", measures=["mean", "var(0.999999)"])
    )
    assert result.reliable.values.tolist() == [[True, False]]
    assert "less extreme level" in result.reason[0, 1].item()


def test_a_result_names_the_flags_behind_its_reasons():
    result = nestrisk.analyze(SAMPLE[:100], ["cvar(0.95)", "mean"])
    result.to_netcdf("result.nc")
    flags = json.loads(xr.load_dataset("result.nc").attrs["flags"])
    code, sentence, advised = flags[result.reason[0, 0].item()][0]
    assert (code, advised) == ("THIN_TAIL", 200) and sentence in result.reason[0, 0].item()
