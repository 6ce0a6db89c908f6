"""Peng, Fu, Glynn and Hu, "On the Asymptotic Analysis of Quantile Sensitivity Estimation by Monte
Carlo Simulation" (2017). 10⁴ trials a cell, so its standard errors are deviations over 100."""

import math
from collections.abc import Iterator
from typing import Any

from .cells import Cell, Effort, figures

_PAPER_TRIALS = 10_000
_MODEL = {
    "formula": "eta + theta * zeta",
    "random": {"eta": {"distribution": "norm"}, "zeta": {"distribution": "norm"}},
}

# n, and our trials. Then the mean, the standard deviation and the coverage of CMC, kernel and GLR.
_TABLE_1 = """
1e4 2000  -1.1e-4 1.3e-2 .90   1.0e-4 2.1e-2 .89   1.1e-4 2.3e-2 .88
1e5 300   -1.6e-6 4.2e-3 .90  -2.8e-5 7.6e-3 .90  -3.7e-5 7.3e-3 .88
1e6 50    -1.9e-8 1.3e-3 .90   3.7e-6 3.0e-3 .89   3.4e-6 2.3e-3 .89
"""


def table_1(effort: Effort) -> Iterator[Cell]:
    """The gradient of the median of a linear normal model, by three estimators."""
    rows: Any = figures(_TABLE_1)
    for n, usual, *printed in effort.rows(rows):
        options = {
            "cmc": {"through": "eta"},
            "kernel": {"bandwidth": n**-0.2},
            "glr": {"centre": False},
        }
        for at, (estimator, settings) in enumerate(options.items()):
            study = {
                "model": _MODEL,
                "parameters": {"theta": 1.0},
                "scenarios": n,
                "measures": "var(0.5)",
                "seed": 1,
            }
            study |= {
                "methods": "asymptotic",
                "confidence": 0.9,
                "gradients": {"wrt": "theta", "estimator": estimator, **settings},
            }
            measured = effort.coverage(
                study, int(usual), truth={"var(0.5)": 0, ("var(0.5)", "theta"): 0}
            )
            (mean, deviation, rate), setting = printed[3 * at : 3 * at + 3], f"n={n:,.0f}"
            trials, ours = measured.attrs["trials"], measured["gradient_rmse"].item()
            errors = ours / math.sqrt(trials), deviation / math.sqrt(_PAPER_TRIALS)
            yield Cell.of_mean(
                setting, f"{estimator}, mean", mean, measured["gradient_bias"].item(), errors, 0
            )
            rounding = 10 ** math.floor(math.log10(deviation)) / 20
            yield Cell.of_mean(
                setting,
                f"{estimator}, deviation",
                deviation,
                ours,
                (errors[0] / 2**0.5, errors[1] / 2**0.5),
                rounding,
            )
            yield Cell.of_rate(
                setting,
                f"{estimator}, coverage",
                rate,
                measured["gradient_coverage"].item(),
                (trials, _PAPER_TRIALS),
            )
