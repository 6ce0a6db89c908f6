"""From the sums over a coverage study's trials to its rates."""

from collections.abc import Mapping

import numpy as np

from ...arrays import Array
from ...storage.grid import Key
from ..cluster.runners import Runner
from .trials import TrialJob


def rates_by_point(job: TrialJob, runner: Runner) -> list[dict[str, Array]]:
    """Run the trials. Each sweep point's variables have a leading axis of length one."""
    points = []
    for point, sums in _totals(job, runner).items():
        own = job.model_point((*point, 0))
        found = _rates(sums, job.grid.shape[-1]) | {name: x[own] for name, x in job.truth.items()}
        points.append({name: values[None] for name, values in found.items()})
    return points


def _totals(job: TrialJob, runner: Runner) -> dict[Key, dict[str, Array]]:
    """Each point's sums, added in the order of its blocks whatever order they finish in."""
    totals: dict[Key, dict[str, Array]] = {point: {} for point in job.studies}
    added = dict.fromkeys(job.studies, 0)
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
