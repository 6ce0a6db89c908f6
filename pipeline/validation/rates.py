"""From the sums over a coverage study's trials to its rates."""

from collections.abc import Mapping

import numpy as np

from ...arrays import Array
from ...storage.grid import Key
from ..cluster.runners import Runner
from .trials import TrialJob


def rates_by_point(job: TrialJob, runner: Runner) -> dict[str, Array]:
    """Run the trials. The variables' leading axis runs through the sweep's points."""
    points = {}
    for block, sums in _totals(job, runner).items():
        key = (*block, 0)
        truth = {name: job.truth_in(key, name).squeeze(len(block)) for name in job.truth}
        for at in np.ndindex(job.grid.extent(key)[:-1]):
            figures = {name: values[at][None] for name, values in (sums | truth).items()}
            rates = _rates({name: figures[name] for name in sums}, job.grid.shape[-1])
            points[tuple(np.add(job.grid.origin(key)[:-1], at))] = figures | rates
    ordered = [points[point] for point in sorted(points)]
    return {name: np.concatenate([point[name] for point in ordered]) for name in ordered[0]}


def _totals(job: TrialJob, runner: Runner) -> dict[Key, dict[str, Array]]:
    """The sums over trials, added in the order of their blocks whatever order those finish in."""
    totals: dict[Key, dict[str, Array]] = {key: {} for key in np.ndindex(job.grid.counts[:-1])}
    added = dict.fromkeys(totals, 0)
    waiting = {}
    for key, sums in job.run(runner, "trials"):
        waiting[key], point = sums, key[:-1]
        while (ready := waiting.pop((*point, added[point]), None)) is not None:
            totals[point] = {
                name: totals[point].get(name, 0.0) + values for name, values in ready.items()
            }
            added[point] += 1
    return totals


def _rates(sums: Mapping[str, Array], trials: int) -> dict[str, Array]:
    rates = {name: values / trials for name, values in sums.items()}
    with np.errstate(invalid="ignore"):
        rates["half_width"] = sums["half_width"] / sums["intervals"]
        variance = sums["half_width_se"] / sums["intervals"] - np.square(rates["half_width"])
        rates["half_width_se"] = np.sqrt(np.maximum(variance, 0) / sums["intervals"])
        trusted = trials - sums["flagged"]
        rates["reliable_coverage"] = share = 1 - sums["missed_unflagged"] / trusted
        rates["reliable_coverage_se"] = np.sqrt(share * (1 - share) / trusted)
    for prefix in ("", "gradient_") if "gradient_coverage" in sums else ("",):
        rates[f"{prefix}rmse"] = np.sqrt(rates[f"{prefix}rmse"])
        rates[f"{prefix}region_coverage"][sums[f"{prefix}regions"] == 0] = np.nan
        for name in (f"{prefix}coverage", f"{prefix}region_coverage"):
            rates[f"{name}_se"] = np.sqrt(rates[name] * (1 - rates[name]) / trials)
    return rates
