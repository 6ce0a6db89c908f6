"""Lei, Alexopoulos, Peng and Wilson, "Estimating Confidence Regions for Distortion Risk Measures
and Their Gradients". 10⁴ trials a cell, at 90%. Its SM is the hybrid."""

import tempfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...results.reading import open_replications
from .cells import Cell, Effort, figures, levels

_PAPER_TRIALS = 10_000
_TRIALS = {12: 1000, 14: 300, 16: 100, 18: 40}
_STUDY = {
    "model": "linear_gaussian",
    "confidence": 0.9,
    "methods": ["batching", "hybrid"],
    "seed": 1,
}
_PLAIN = {"estimator": "glr", "through": "x1", "centre": False, "form": "ratio"}

# d, or the level in Table 3, and log₂ n. Then BM and SM at b = 16, 32 and 64.
_TABLE_1 = """
4 12  .829 .891 .842 .902 .524 .888
4 14  .899 .904 .854 .898 .527 .869
4 16  .896 .900 .900 .903 .878 .902
4 18  .897 .898 .897 .898 .878 .897
9 12  .204 .859 .581 .920 0    .656
9 14  .665 .886 .590 .891 0    .745
9 16  .855 .894 .884 .897 .006 .817
9 18  .889 .901 .880 .897 .514 .871
"""
_TABLE_2 = """
4 12  .959 .480 .955 .474 .957 .478
4 14  .958 .603 .959 .601 .955 .598
4 16  .958 .839 .955 .830 .952 .833
4 18  .956 .978 .959 .983 .952 .984
9 12  .960 .307 .968 .317 .962 .332
9 14  .964 .438 .962 .452 .963 .467
9 16  .964 .691 .964 .716 .962 .724
9 18  .955 .901 .969 .921 .964 .925
"""
_TABLE_3 = """
0.85 12  .869 .931 .842 .911 .831 .921
0.85 14  .867 .919 .840 .914 .831 .843
0.85 16  .867 .913 .843 .894 .836 .823
0.85 18  .869 .904 .847 .899 .836 .857
0.95 12  .923 .923 .912 .914 .883 .884
0.95 14  .925 .922 .921 .920 .919 .921
0.95 16  .920 .922 .914 .911 .853 .836
0.95 18  .905 .905 .888 .887 .829 .831
"""


def _row(
    effort: Effort,
    setting: str,
    power: float,
    printed: list[Any],
    changes: Mapping[str, Any],
    known: str,
    label: str = "",
) -> Iterator[Cell]:
    study = {**_STUDY, "scenarios": 2**power, "sweep": {"batches": [16, 32, 64]}, **changes}
    measured = effort.coverage(study, _TRIALS[int(power)])
    rates = measured[
        "gradient_region_coverage" if "gradients" in changes else "region_coverage"
    ].to_series()
    for ((batches, method), ours), rate in zip(rates.items(), printed, strict=True):
        yield Cell.of_rate(
            setting,
            f"{method}, b={batches}{label}",
            rate,
            ours,
            (measured.attrs["trials"], _PAPER_TRIALS),
            known,
        )


def table_1(effort: Effort) -> Iterator[Cell]:
    """Regions for d levels of CVaR of a sum of nine normals."""
    rows: Any = figures(_TABLE_1)
    for d, power, *printed in effort.rows(rows):
        known = "the printed figure does not follow from the paper's own estimator"
        yield from _row(
            effort,
            f"d={d:.0f}, n=2^{power:.0f}",
            power,
            printed,
            {"measures": levels("cvar", int(d))},
            known,
        )


def _gradient_rows(
    effort: Effort,
    setting: str,
    power: float,
    printed: list[Any],
    measures: list[str],
    wrt: str,
    known: str,
) -> Iterator[Cell]:
    for label, options, rates in ((", through x1", _PLAIN, printed), (", default", {}, [None] * 6)):
        yield from _row(
            effort,
            setting,
            power,
            rates,
            {"measures": measures, "gradients": {"wrt": wrt, **options}},
            known,
            label,
        )


def table_2(effort: Effort) -> Iterator[Cell]:
    """Regions for the gradients of d quantiles in one parameter."""
    rows: Any = figures(_TABLE_2)
    for d, power, *printed in effort.rows(rows):
        setting, measures = f"d={d:.0f}, n=2^{power:.0f}", levels("var", int(d))
        yield from _gradient_rows(effort, setting, power, printed, measures, "theta[0]", "")
        for label, options in (("through x1", _PLAIN), ("default", {})) if power == 12 else ():
            study = {
                **_STUDY,
                "scenarios": 2**power,
                "measures": measures,
                "gradients": {"wrt": "theta[0]", **options},
            }
            with tempfile.TemporaryDirectory() as store:
                truth = effort.coverage(study, 1000, store=store)["gradient_truth"]
                errors = abs(open_replications(store)["gradient"].isel(method=1) - truth).values
            medians = [np.median(part) for part in np.array_split(errors, min(10, len(errors)))]
            yield Cell(
                setting,
                f"median error, {label}",
                None,
                float(np.median(errors)),
                float(np.std(medians, ddof=1) / len(medians) ** 0.5),
            )


def table_3(effort: Effort) -> Iterator[Cell]:
    """Regions for the gradients of one quantile in nine parameters."""
    rows: Any = figures(_TABLE_3)
    for level, power, *printed in effort.rows(rows):
        known = "the paper's stated estimator, through x1 alone, does not give the printed figure"
        yield from _gradient_rows(
            effort,
            f"level {level}, n=2^{power:.0f}",
            power,
            printed,
            [f"var({level})"],
            "theta",
            known,
        )
