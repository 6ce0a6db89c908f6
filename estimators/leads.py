"""By how much one option trails the best of the others, scenario by scenario.

That lead is below 0 where the option is best, and its positive part is the regret. With more than
two options the best of the others must be picked from noisy means. Picking it by the replications
that then measure it overstates the lead, and picking it by other replications understates it.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .nested.sections import Sections


class Lead(NamedTuple):
    """Section sums of the lead, and how far each scenario's mean may be too high and too low."""

    sums: Array
    over: Array
    under: Array


def lead(sums: Array, replications: int, option: int) -> Lead:
    """`sums` is (section, option, scenario), with large values the bad ones."""
    sections, scenarios = Sections(sums, replications), np.arange(sums.shape[-1])
    # A tie goes to each of its options alike.
    lots = np.random.default_rng(0).random(sums.shape[1:])

    def against(guide: Array) -> Array:
        others = guide.copy()
        others[option] = np.inf
        rivals = np.where(others == others.min(axis=0), lots, np.inf).argmin(axis=0)
        found = sums[:, option] - sums[:, rivals, scenarios]
        wins = ~found.any(axis=0) & (lots[option] < lots[rivals, scenarios])
        return np.asarray(found - 1e-300 * wins)

    if sums.shape[1] == 2 or replications == 1:
        return Lead(against(sections.mean), *np.zeros((2, len(scenarios))))
    _, first, second = sections.views
    high, half = against(sections.mean), len(sums) // 2
    low = np.concatenate([against(second)[:half], against(first)[half:]])
    # Half the replications have twice the noise, so the second bias is twice the first.
    gap = (high - low).sum(axis=0) / replications
    return Lead(high + (low - high) / 3, 2 * gap / 3, gap / 3)
