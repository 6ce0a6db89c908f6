"""What a competent user would write without nestrisk. Each prints or returns its answer.

As a script: rivals.py FUNCTION ARGUMENT…. Each imports only what it needs, as it would alone.
"""

import functools
import multiprocessing
import sys

import numpy as np


def cvar(means, level=0.95):
    return np.sort(means)[-round(len(means) * (1 - level)) :].mean()


def numpy_queue(rng, rho, buyers):
    """All scenarios at once, looping over buyers."""
    waiting = rng.geometric(np.maximum(1 - rho, 1e-9)) - 1
    lost = np.empty((buyers, len(rho)), bool)
    chance = 1 / (1 + rho)
    for flags in lost:
        np.equal(waiting, 0, out=flags)
        waiting = np.maximum(waiting - 1, 0) + rng.geometric(chance) - 1
    return lost.T


@functools.cache
def numba_queue():
    import numba

    @numba.njit(nogil=True)
    def queue(rng, rho, buyers):
        lost = np.empty((len(rho), buyers), np.bool_)
        for row in range(len(rho)):
            scale, waiting = 1 / np.log1p(1 / rho[row]), rng.geometric(1 - rho[row]) - 1
            for buyer in range(buyers):
                lost[row, buyer] = waiting == 0
                waiting = max(waiting - 1, 0) + int(rng.standard_exponential() * scale)
        return lost

    return queue


def simpy_queue(rng, rho, buyers):
    import simpy

    env, lost = simpy.Environment(), []
    waiting = [rng.geometric(1 - rho) - 1]

    def sellers():
        while True:
            yield env.timeout(rng.exponential(1 / rho))
            waiting[0] += 1

    def customers():
        for _ in range(buyers):
            yield env.timeout(rng.exponential())
            lost.append(waiting[0] == 0)
            waiting[0] = max(waiting[0] - 1, 0)

    env.process(sellers())
    env.run(env.process(customers()))
    return np.array(lost)


def _market(scenarios):
    """Draws of ρ in the sharing economy at p = 4 and n = 100."""
    rates = np.random.default_rng(0).gamma(100, 0.01, (2, int(scenarios)))
    return 0.4 * (1 + np.exp(0.8)) / (1 + np.exp(-0.4)) * rates[0] / rates[1]


def _jackknife(first, second):
    return 2 * cvar((first + second) / 2) - (cvar(first) + cvar(second)) / 2


def numba_loop(scenarios):
    """On two threads, keeping only two sums of each scenario, and giving no interval."""
    from concurrent.futures import ThreadPoolExecutor

    import numba

    @numba.njit(nogil=True)
    def halves(rng, rho):
        lost = np.zeros((2, len(rho)))
        for row in range(len(rho)):
            scale, waiting = 1 / np.log1p(1 / rho[row]), rng.geometric(max(1 - rho[row], 1e-9)) - 1
            for half in range(2):
                count = 0
                for _ in range(1000):
                    count += waiting == 0
                    waiting = max(waiting - 1, 0) + int(rng.standard_exponential() * scale)
                lost[half, row] = count / 1000
        return lost

    with ThreadPoolExecutor(2) as pool:
        parts = pool.map(halves, np.random.default_rng(1).spawn(2), np.split(_market(scenarios), 2))
        print(_jackknife(*np.hstack(list(parts))))


def dask_script(folder, scenarios):
    """Stored, with the two-half jackknife."""
    import dask.array as da

    rho = da.from_array(_market(scenarios), 10_000)

    def block(ratios, block_id):
        return numpy_queue(np.random.default_rng([1, block_id[0]]), ratios[:, 0], 2000)

    lost = rho[:, None].map_blocks(
        block, chunks=(rho.chunks[0], (2000,)), meta=np.empty((0, 0), bool)
    )
    lost.to_zarr(f"{folder}/lost.zarr")
    halves = da.from_zarr(f"{folder}/lost.zarr").reshape(-1, 2, 1000).mean(axis=2)
    print(_jackknife(*halves.compute().T))


def daily_path(rng, size):
    return rng.standard_normal((*size, 365)).cumsum(axis=-1)


def newsvendor(rng, size, demand_rate, stock=25):
    demand = rng.poisson(demand_rate, size)
    return 4.0 * np.maximum(demand - stock, 0) + np.maximum(stock - demand, 0)


def _newsvendor_block(folder, index):
    rng = np.random.default_rng([0, index])
    costs = newsvendor(rng, (1000, 1000), rng.gamma(100, 0.2, (1000, 1)))
    np.save(f"{folder}/{index}.npy", costs)
    return costs.mean()


def bare_loop(folder, scenarios):
    with multiprocessing.Pool(2) as pool:
        print(
            np.mean(
                pool.map(
                    functools.partial(_newsvendor_block, folder), range(int(scenarios) // 1000), 1
                )
            )
        )


def _one_shift(index):
    from call_centre import shift

    return shift(np.random.default_rng([0, index]), 1.5, 1.2, 0.5, 8, 480)["wait"]


def pool_of_shifts(examples, count):
    sys.path.append(f"{examples}/call_centre")
    with multiprocessing.Pool(2) as pool:
        print(np.mean(pool.map(_one_shift, range(int(count)), 16)))


def coverage_loop(trials):
    """Nine deciles of 4,096 normals in 16 batches: intervals and regions by three methods."""
    from scipy import stats

    levels, rng = np.arange(1, 10) / 10, np.random.default_rng(0)
    truth, t, limit = (
        stats.norm.ppf(levels),
        stats.t.ppf(0.975, 15),
        9 * 15 / 7 * stats.f.ppf(0.95, 9, 7),
    )
    whole_ranks, batch_ranks = (np.ceil(levels * size).astype(int) - 1 for size in (4096, 256))
    intervals, regions = np.zeros((3, 9)), np.zeros(3)
    for _ in range(int(trials)):
        sample = rng.standard_normal(4096)
        whole, batches = (
            np.sort(sample)[whole_ranks],
            np.sort(sample.reshape(16, 256))[:, batch_ranks],
        )
        mean = batches.mean(axis=0)
        for row, (centre, about) in enumerate([(whole, whole), (mean, mean), (whole, mean)]):
            covariance, error = (batches - about).T @ (batches - about) / (15 * 16), centre - truth
            intervals[row] += np.abs(error) <= t * np.sqrt(np.diag(covariance))
            regions[row] += error @ np.linalg.solve(covariance, error) <= limit
    print(regions[2] / int(trials))


def bootstrap(sample, resamples):
    from scipy import stats

    def both(values):
        tail = np.partition(values, cut := round(0.95 * len(values)) - 1)[cut:]
        return np.array([tail[0], tail[1:].mean()])

    options = {"n_resamples": resamples, "method": "percentile", "batch": 1, "vectorized": False}
    return stats.bootstrap((sample,), both, random_state=0, **options).confidence_interval


def quantile_gradients(values, weights, levels, batches=20):
    """The GLR ratio by argsort and cumulative sums, for the whole and each batch. Density last."""

    def ratios(rows):
        order = np.argsort(values[rows])
        ranks = np.ceil(levels * len(order)).astype(int) - 1
        sums = np.array(
            [np.cumsum(column[rows][order] - column[rows].mean())[ranks] for column in weights]
        )
        return -(sums[:-1] / sums[-1]).T

    size = len(values) // batches
    return ratios(slice(None)), [ratios(slice(at * size, (at + 1) * size)) for at in range(batches)]


def dask_sum(path):
    import dask.array as da

    print(da.from_zarr(path).sum().compute())


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
