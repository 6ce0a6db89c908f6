"""Writes the examples' data files. All of them are synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
rng = np.random.default_rng(2017)


def arrivals(start, per_minute, count):
    minutes = np.cumsum(rng.exponential(1 / per_minute, count))
    return (pd.Timestamp(start) + pd.to_timedelta(minutes, "min")).round("ms")


TABLES = {
    "sharing_economy/buyers.csv": {"arrived": arrivals("2026-03-02 09:00", 5, 101)},
    "sharing_economy/sellers.csv": {"gap": rng.exponential(1 / 2, 100).round(4)},
    "call_centre/calls.csv": {
        "received": arrivals("2026-03-02 09:00", 1.5, 240).round("s"),
        "minutes": rng.lognormal(1.2, 0.5, 240).round(2),
    },
    "insurance/years.csv": {
        "year": range(2018, 2026),
        "policies": (policies := np.arange(800, 1200, 50)),
        "claims": rng.poisson(0.02 * policies),
    },
    "insurance/claims.csv": {"amount": rng.lognormal(8, 0.9, 150).round(2)},
    "losses/losses.csv": {"day": range(1, 4001), "loss": rng.gamma(2, 500, 4000).round(2)},
}

if __name__ == "__main__":
    for name, columns in TABLES.items():
        pd.DataFrame(columns).to_csv(HERE / name, index=False)
