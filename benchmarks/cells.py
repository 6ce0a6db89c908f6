"""One study with known answers, and how its intervals fare over many trials."""

import multiprocessing
import os
import tempfile
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

import nestrisk

ONE_CORE = {"kind": "threads", "workers": 1}
MOST_MISSED, LEAST_COVERED = 0.075, 0.92


class Cell(NamedTuple):
    """`make` returns the study and its truth. `usable` measures must be reliable 9 times in 10.

    `errors` holds the most root mean squared error that some measures may have. A known miss is
    one that the docs own up to, and is shown without failing the command.
    """

    model: str
    setting: str
    make: Callable
    usable: tuple = ()
    effort: float = 1.0
    errors: Mapping = {}
    is_a_known_miss: bool = False


def single_layer(draw, n, truth, **settings):
    """A study whose trials are each `draw(rng, n)`, which may be a dependent series."""

    def model(rng, size):
        return draw(rng, size[0])[:, None]

    study = {"model": model, "scenarios": n, "block": [n, 1], "measures": list(truth)}
    return {**study, **settings}, truth


def scores(cell, trials):
    """A row for each measure. `width` is a reliable interval's median half over 1.96 × the RMSE."""
    study, truth = cell.make()
    trials = max(int(trials * cell.effort), 2)
    with tempfile.TemporaryDirectory() as store, warnings.catch_warnings(action="ignore"):
        rates = nestrisk.coverage(study, trials=trials, truth=truth, store=store, cluster=ONE_CORE)
        each = nestrisk.open_replications(store).isel(method=0).load()
        half = ((each.upper - each.lower) / 2).where(each.reliable).median("trial")
    rates = rates.isel(method=0)
    return pd.DataFrame(
        {
            "model": cell.model,
            "setting": cell.setting,
            "measure": rates.measure,
            "trials": trials,
            "reliable": 1 - rates.flagged,
            "silent": rates.missed_unflagged,
            "covered": rates.reliable_coverage,
            "rmse": rates.rmse,
            "width": half / (1.96 * rates.rmse.where(rates.rmse > 0)),
            "bias": rates.bias,
            "most_rmse": [cell.errors.get(label, np.inf) for label in rates.measure.values],
            "known": cell.is_a_known_miss,
            "usable": rates.measure.isin(cell.usable),
        }
    )


def beyond_chance(rate, bar, trials):
    """By three standard errors, as the worst of some hundred rows is compared with the bar."""
    return rate - bar > 3 * np.sqrt(bar * (1 - bar) / trials)


def verdicts(table, widest):
    """What each row misses: the bars in capitals, and a width that the docs must explain."""
    trusted = (table.trials * table.reliable).clip(lower=1)
    faults = {
        "SILENT": beyond_chance(table.silent, MOST_MISSED, table.trials),
        "COVERAGE": (table.reliable >= 1 / 3)
        & beyond_chance(1 - table.covered, 1 - LEAST_COVERED, trusted),
        "FLAGGED": table.usable & beyond_chance(1 - table.reliable, 0.1, table.trials),
        "ERROR": table.rmse > table.most_rmse * (1 + 2 / np.sqrt(2 * table.trials)),
        "wide": (table.reliable >= 0.1) & (table.width > widest),
    }
    words = pd.DataFrame(faults).apply(lambda row: " ".join(row.index[row]), axis=1)
    return words.where(~table.known, words.str.lower())


_JOBS = []


def _job(index):
    return _JOBS[index]()


def in_parallel(jobs):
    """Each job's result, in order. Workers are forked, so a job may be a closure."""
    _JOBS[:] = jobs
    with multiprocessing.get_context("fork").Pool(len(os.sched_getaffinity(0))) as pool:
        yield from pool.imap(_job, range(len(jobs)))


def run_cells(cells, trials, widest):
    """Print every row as it comes, and return them all."""
    print(f"{'':51} reliable silent covered     bias     rmse width")
    tables = []
    for table in in_parallel([lambda cell=cell: scores(cell, trials) for cell in cells]):
        tables.append(table.assign(verdict=verdicts(table, widest)))
        for row in tables[-1].itertuples():
            name = f"{row.model} {row.setting}"
            figures = f"{row.reliable:8.3f} {row.silent:6.3f} {row.covered:7.3f}"
            figures += f" {row.bias:8.2g} {row.rmse:8.3g}"
            print(
                f"{name:33} {row.measure:17} {figures} {row.width:5.2f} {row.verdict}", flush=True
            )
    return pd.concat(tables, ignore_index=True)
