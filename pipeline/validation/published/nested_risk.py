"""Zhu, Liu and Zhou, "Risk Quantification in Stochastic Simulation under Input Uncertainty"."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize, special

from ....estimators.measures.distortion import or_mean
from ....estimators.measures.labels import parse_measures
from ....estimators.nested.allocation import Terms
from ....estimators.nested.plugin import Projection
from ....models.builtin.sharing_economy import SharingEconomy, seller_ratio
from ...plan import plan
from ...run import run
from .cells import Cell, Effort, figures

_PAPER = {"debias": "plugin", "methods": "asymptotic"}
_LEVELS = (0.9, 0.95, 0.99)

# The budget, and our trials. Then N, M, the wider half-width and the coverage, for VaR and CVaR.
_TABLE_1 = """
1e4 1000    865  12 .2096 .939    824  13 .2477  .941
1e5 1000   4015  25 .0983 .945   3826  27 .1163  .944
1e6  400  18634  54 .0456 .951  17758  57 .0544  .951
1e7  100  86491 116 .0212 .955  82429 122 .02533 .952
"""
# Price, observations, the mean and its half-width. Then three levels of VaR and their wider
# half-widths, and the same for CVaR. Widths are in thousandths.
_TABLES_2_AND_3 = """
2    10 .2109 4.2  .5275 .6010 .7220  7.5 8.2 11.2  .6181 .6722 .7611  7.3 8.4 10.6
2   100 .4875 1.5  .5800 .6020 .6425  3.1 3.7  5.8  .6078 .6253 .6585  3.6 4.3  6.3
2 10000 .4598 .47  .4875 .4955 .5090  4.4 5.6  8.3  .4975 .5039 .5170  5.9 7.0  9.8
3    10 .6743 3.0  .8360 .8620 .8975  3.0 3.1  2.9  .8665 .8845 .9128  2.6 2.7  3.8
3   100 .2207 2.1  .3590 .3905 .4500  3.8 4.4  6.8  .3999 .4265 .4747  4.2 5.2  8.1
3 10000 .3508 .53  .3825 .3915 .4080  3.8 4.9  7.3  .3940 .4014 .4159  5.1 6.1  8.6
4    10 .1201 3.4  .4010 .4995 .6380  8.1 7.9 14.4  .5167 .5830 .6873  9.1 9.9 13.2
4   100 .3674 1.8  .4805 .5080 .5580  3.5 4.2  5.9  .5163 .5394 .5795  4.0 4.9  7.5
4 10000 .2350 .58  .2705 .2805 .3000  3.0 4.0  6.2  .2834 .2918 .3076  4.1 5.0  7.2
5    10 .1371 3.6  .4305 .5175 .6500  7.3 9.2 13.1  .5336 .5982 .6991  8.4 9.6 13.5
5   100 .1128 1.9  .2520 .2905 .3600  4.2 5.0  8.1  .3012 .3328 .3927  4.7 5.9  9.8
5 10000 .0080 .61  .1270 .1390 .1600  2.0 2.8  4.6  .1419 .1515 .1692  2.8 3.5  5.5
"""


def table_1(effort: Effort) -> Iterator[Cell]:
    """Allocations, widths and coverage for a normal mean under normal noise."""
    rows: Any = figures(_TABLE_1)
    exact = Projection(1.0, np.polynomial.Polynomial([1.0]))
    for budget, usual, *printed in effort.rows(rows):
        for label, (n, m, width, rate) in (("var(0.95)", printed[:4]), ("cvar(0.95)", printed[4:])):
            study = {
                "model": "noisy_mean",
                "inputs": {"location": {"distribution": "norm"}},
                "measures": label,
                **_PAPER,
            }
            measure, setting = [or_mean(*parse_measures(label))], f"budget {budget:,.0f}, {label}"
            terms = Terms(exact.deviation_terms(measure), exact.bias_terms(measure), np.zeros(1))
            best = plan(study, budget=budget, terms={label: (terms.deviation[0], terms.bias[0])})
            known = f"the printed design costs {n * m + n:,.0f}, over the budget"
            yield Cell(setting, "scenarios", n, best["scenarios"].item(), 0, known=known)
            yield Cell(setting, "replications", m, best["replications"].item(), 0, known=known)
            theirs = terms.widths(np.array([n]), np.array([m]), 0.95, debiased=False).item()
            yield Cell(
                setting,
                "width of the printed design",
                width,
                theirs,
                0,
                1e-4,
                "the printed width does not follow from the printed design",
            )
            measured = effort.coverage(
                {**study, "scenarios": n, "replications": m, "seed": 1}, int(usual)
            )
            yield Cell.of_rate(
                setting,
                "coverage",
                rate,
                measured["coverage"].item(),
                (measured.attrs["trials"], 1000),
            )


def table_2(effort: Effort) -> Iterator[Cell]:
    """VaR of the sharing economy's lost buyers."""
    return _market(effort, "var", slice(0, 6))


def table_3(effort: Effort) -> Iterator[Cell]:
    """CVaR of the sharing economy's lost buyers."""
    return _market(effort, "cvar", slice(6, 12))


def _market(effort: Effort, name: str, columns: slice) -> Iterator[Cell]:
    """Each row rests on unpublished data, which enter through one number: the ratio of their sums.

    So that ratio is set to give the row's printed mean, and the rest of the row is a prediction.
    """
    rows: Any = figures(_TABLES_2_AND_3)
    for price, n, mean, mean_width, *printed in effort.rows(rows):
        misprint = mean == 0.008
        ratio = _ratio_for(0.08 if misprint else mean, n) / seller_ratio(
            {**SharingEconomy.defaults, "price": price}
        )
        inputs = {
            key: {"distribution": "gamma", "a": n, "scale": rate / n}
            for key, rate in (("buyer_rate", 5), ("seller_rate", 2 * ratio))
        }
        measures = ["mean", *(f"{name}({level})" for level in _LEVELS)]
        study = {
            "model": "sharing_economy",
            "parameters": {"price": price},
            "inputs": inputs,
            "measures": measures,
            **_PAPER,
        }
        runs = [
            run(
                {**study, "scenarios": 10_000, "replications": 2000, "seed": seed},
                cluster=effort.cluster,
            ).isel(method=0)
            for seed in range(effort.trials or (8 if effort.quick else 30))
        ]
        # The paper prints estimates before their bias is taken off.
        ours = np.array(
            [[*(r["estimate"] + r["bias"]).values, *r["wider_half_width"].values] for r in runs]
        )
        theirs = [
            mean,
            *printed[columns][:3],
            *np.divide([mean_width, *printed[columns][3:]], 1000),
        ]
        spread = ours.std(axis=0, ddof=1)
        for at, column in enumerate(
            [*measures, *(f"{label}, wider half-width" for label in measures)]
        ):
            # A tail moves with the fitted ratio too, by no more than twice the mean's own error.
            printed_error = math.hypot(spread[at], 2 * spread[0] * (0 < at < 4))
            known = (
                "the printed mean is a misprint, and 0.08 is only near the true one"
                if misprint and at < 4
                else ""
            )
            if at == 4:
                known = (
                    "the printed width adds H(1 - H)/M to a variance that already holds the noise"
                )
            elif at > 4:
                known = "the printed widths take buyers' losses to be independent"
            errors = spread[at] / math.sqrt(len(runs)), printed_error
            rounding = 5e-5 if at != 4 or mean_width > 1 else 5e-6
            yield Cell.of_mean(
                f"p={price:.0f}, n={n:,.0f}",
                column,
                theirs[at],
                ours[:, at].mean(),
                errors,
                rounding,
                known,
            )


def _ratio_for(mean: float, n: float) -> float:
    """The c for which max(1 - c F, 0) has this mean, with F on 2n and 2n degrees of freedom."""

    def gap(c: float) -> float:
        edge = 1 / (1 + c)
        return (
            float(
                special.betainc(n, n, edge) - c * n / (n - 1) * special.betainc(n + 1, n - 1, edge)
            )
            - mean
        )

    return float(optimize.brentq(gap, 1e-3, 10))
