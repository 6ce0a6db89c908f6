import numpy as np
import pytest
from scipy import stats
from support import ONE_THREAD, SURELY, digests, finished_blocks, noisy, rate_margin

import nestrisk
from nestrisk.pipeline.validation import published

STUDY = {
    "model": "noisy_mean",
    "measures": ["mean", "var(0.5)"],
    "methods": ["sectioning", "hybrid"],
}


def test_a_sweep_of_sizes_against_theory():
    sweep = {"scenarios": [400, 1600], "noise": [1, 2], "batches": [5, 10]}
    rates = nestrisk.coverage({**STUDY, "sweep": sweep}, trials=2000)
    assert rates.coverage.dims == (*sweep, "method", "measure")
    mean, error = rates.sel(measure="mean"), rates.noise / np.sqrt(rates.scenarios)
    assert (abs(mean.coverage - 0.95) < rate_margin(0.95, 2000)).all()
    assert (abs(mean.rmse / error - 1) < 4 / np.sqrt(2 * 2000)).all()
    expected = error * stats.t.ppf(0.975, 4) * stats.chi.mean(4) / 2
    assert (abs(mean.half_width - expected) < 4 * mean.half_width_se).sel(batches=5).all()


def test_trials_are_stored_resumed_and_grown():
    study = {**STUDY, "scenarios": 4000}
    nestrisk.coverage(study, trials=700, store="store")
    first = (
        next(iter(sorted(digests("store/data.zarr/estimate").items()))),
        finished_blocks("store"),
    )
    grown = nestrisk.coverage(study, trials=1500, store="store")
    assert grown.identical(nestrisk.coverage(study, trials=1500, cluster=ONE_THREAD))
    assert grown.identical(nestrisk.open_results("store"))
    assert first[0] in digests("store/data.zarr/estimate").items() and first[1] < finished_blocks(
        "store"
    )
    trials = nestrisk.open_replications("store").load()
    assert (
        trials.estimate.dims == ("trial", "method", "measure")
        and len(np.unique(trials.estimate[:, 0, 0])) == 1500
    )
    np.testing.assert_allclose(
        ((trials.lower <= 0) & (trials.upper >= 0)).mean("trial"), grown.coverage
    )
    for other in (
        lambda: nestrisk.coverage({**study, "batches": 5}, trials=10, store="store"),
        lambda: nestrisk.run(study, store="store"),
    ):
        with pytest.raises(nestrisk.NestriskError, match="another study"):
            other()


def test_truth_comes_from_the_caller_the_model_or_a_reference_run():
    mixed = nestrisk.coverage(
        {**STUDY, "scenarios": 500, "tail": "lower", "measures": ["mean", "var(0.9)"]},
        trials=50,
        truth={"MEAN": 5},
    )
    assert mixed.attrs["truth_from"] == "the caller and the model"
    assert (
        mixed.truth.values == pytest.approx([5, stats.norm.ppf(0.1)]) and mixed.coverage[0, 0] == 0
    )
    referenced = nestrisk.coverage(
        {**STUDY, "model": lambda rng, size: rng.standard_exponential(size), "scenarios": 500},
        trials=50,
    )
    assert (abs(referenced.truth - [1, np.log(2)]) < SURELY * referenced.truth_se).all()
    assert (referenced.truth_se < referenced.rmse / 5).all()
    with pytest.raises(nestrisk.NestriskError, match="does not estimate"):
        nestrisk.coverage(noisy(scenarios=100), trials=5, truth={"var(0.1)": 0})


@pytest.mark.parametrize("table", published.descriptions())
def test_a_slice_of_each_published_table(table, cli):
    cells = cli("reproduce", table, "--quick", "--json")
    assert cells and "DIFFERS" not in {cell["verdict"] for cell in cells}
