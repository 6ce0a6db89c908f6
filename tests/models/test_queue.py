import os
import subprocess
import sys

import numpy as np
import pytest
import zarr
from scipy import stats

import nestrisk
from nestrisk.models.builtin.queue_kernel import minus_log2
from nestrisk.models.builtin.sharing_economy import SharingEconomy


def lost(rho, size, start="stationary", seed=0):
    arguments = {
        **SharingEconomy.defaults,
        "price": 0,
        "buyer_rate": 1.0,
        "seller_rate": rho,
        "start": start,
    }
    outputs = SharingEconomy().simulate(np.random.default_rng(seed), size, arguments, ())
    return np.asarray(outputs["lost"])


def event_by_event(rho, size, rng):
    """Two Poisson clocks and a line of sellers, from empty."""
    flags = np.empty(size, bool)
    for row in flags:
        waiting, buyer, seller = 0, rng.exponential(), rng.exponential(1 / rho)
        for index in range(size[1]):
            while seller < buyer:
                waiting, seller = waiting + 1, seller + rng.exponential(1 / rho)
            row[index], waiting = waiting == 0, max(waiting - 1, 0)
            buyer += rng.exponential()
    return flags


@pytest.mark.parametrize("rho", [1e-3, 0.3, 0.77, 0.99, 1.0, 1.5])
def test_the_law_of_the_path_against_events(rho):
    paths = (
        lost(rho, (200_000, 37), "empty"),
        event_by_event(rho, (4000, 37), np.random.default_rng(1)),
    )
    for statistic in (
        lambda x: x.sum(axis=1),
        lambda x: x[:, 0],
        lambda x: x[:, 36],
        lambda x: (x[:, 1:] & x[:, :-1]).sum(axis=1),
    ):
        ours, theirs = (statistic(path).astype(float) for path in paths)
        assert abs(ours.mean() - theirs.mean()) < 4.5 * ours.std() * np.sqrt(1 / 4000 + 1 / 200_000)


@pytest.mark.parametrize("rho", [1e-5, 0.3, 0.9, 0.999])
def test_every_buyer_has_the_long_run_chance(rho):
    flags = lost(rho, (20_001, 2101))
    for column in (0, 31, 32, 2047, 2048, 2100):
        assert stats.binomtest(int(flags[:, column].sum()), len(flags), 1 - rho).pvalue > 1e-5
    means = flags.mean(axis=1)
    assert abs(means.mean() - (1 - rho)) < 4.5 * stats.sem(means)


def test_buyers_are_correlated_as_in_one_queue():
    means = lost(0.5, (4000, 20_000)).mean(axis=1)
    assert 20_000 * means.var() == pytest.approx(0.5 * 1.5, rel=4.5 * np.sqrt(2 / 4000))


@pytest.mark.parametrize(("rho", "share"), [(0.0, 1), (1.0, 0), (3.0, 0), (1e300, 0)])
def test_the_extremes(rho, share):
    assert lost(rho, (70, 5000)).mean() == share


def test_the_logarithm():
    bits = np.r_[0, 2**32 - 1, np.random.default_rng(0).integers(2**32, size=5000)].astype(
        np.uint32
    )
    np.testing.assert_allclose(
        [minus_log2(x) for x in bits], -np.log2((bits >> 1 | 1) / 2**31), rtol=2e-7, atol=3e-7
    )


def test_it_compiles_for_a_processor_without_wide_vectors(tmp_path):
    script = (
        "import nestrisk; from nestrisk.models.builtin.queue_kernel import serve_buyers;"
        "r = nestrisk.run(dict(model='sharing_economy', scenarios=2000, replications=500, "
        "measures='mean'));"
        "print(r.estimate.item(), r.std_error.item(), len(serve_buyers.signatures))"
    )
    environment = {
        **os.environ,
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    estimate, error, compiled = map(
        float, subprocess.check_output([sys.executable, "-c", script], env=environment).split()
    )
    assert (
        compiled
        and abs(estimate - (1 - 0.4 * (1 + np.exp(0.8)) / (1 + np.exp(-0.4)))) < 4.9 * error
    )


@pytest.mark.parametrize("block", [[64, 2000], [70, 1001], [100, 1504], [4, 16]], ids=str)
def test_what_is_stored_is_what_was_counted(block):
    sizes = (150, 2000) if block[0] > 4 else (10, 40)
    study = {"model": "sharing_economy", "scenarios": sizes[0], "replications": sizes[1]}
    study |= {"block": block, "measures": "mean"}
    result = nestrisk.run(study, store="store")
    flags = zarr.open_array("store/data.zarr/lost")[:]
    assert result.estimate.item() == pytest.approx(flags.mean(), rel=1e-12)
    last = nestrisk.replay(study, sizes[0] - 1, sizes[1] - 1)["lost"]
    assert last == flags[-1, -1] and nestrisk.run(study, store="store").identical(result)
