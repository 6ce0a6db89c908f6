"""What a result says about the sample itself: its histogram, and the sources of its spread."""

import numpy as np

from ...arrays import Array
from ...estimators.nested.shares import variance_shares
from .samples import Sample

_BINS = 48
_MOST_FOR_SHARES = 1 << 15


def describe(sample: Sample) -> dict[str, Array]:
    """Variables of the first trial."""
    variables = histogram(sample.ordered[0], sample.sign)
    layout = sample.layout
    if layout.replications > 1 and layout.features:
        some = slice(_MOST_FOR_SHARES)
        sections = layout.sections_of(sample.rows[:, 0, some], layout.output)
        inputs = [
            np.stack([sample.column(name)[0, some] for name in names])
            for names in layout.features.values()
        ]
        variables["variance_share"] = variance_shares(sections, inputs)[None]
    return variables


def histogram(ordered: Array, sign: float) -> dict[str, Array]:
    """Shares of sorted values in equal bins that leave out a thousandth at each end."""
    low, high = ordered[len(ordered) // 1000], ordered[-1 - len(ordered) // 1000]
    margin = (high - low) / 1000 or 0.5
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    shares = np.diff(np.searchsorted(ordered, edges)) / len(ordered)
    step = int(sign)
    return {
        "histogram": shares[None, ::step],
        "histogram_centre": sign * ((edges[1:] + edges[:-1]) / 2)[None, ::step],
    }
