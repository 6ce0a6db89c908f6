"""By how much each option trails the best of the others, scenario by scenario.

That lead is below 0 where the option is best, and its positive part is the opportunity loss. With
more than two options the best of the others must be picked from noisy means. Picking it by the
replications that then measure it overstates the lead, and picking it by others understates it.
"""

import numpy as np

from ..arrays import Array
from .sections import Sections


def lead_over_rivals(values: Array, guide: Array) -> Array:
    """Each option's values less those of the other option whose `guide` is least.

    `guide` is (option, ..., scenario), and `values` may have further axes before those. Lots decide
    ties, and the option that wins an exact tie gets a lead just below 0.
    """
    count, n, shape = len(guide), guide.shape[-1], (len(guide), *[1] * (guide.ndim - 2), -1)
    lots = np.broadcast_to(np.random.default_rng(0).random((count, n)).reshape(shape), guide.shape)

    def least(among: Array) -> Array:
        return np.asarray(np.where(among == among.min(axis=0), lots, np.inf).argmin(axis=0))

    is_best = np.arange(count).reshape(shape) == (best := least(guide))
    rivals = np.where(is_best, least(np.where(is_best, np.inf, guide)), best)
    further = tuple(range(values.ndim - guide.ndim))
    leads = values - np.take_along_axis(values, np.expand_dims(rivals, further), len(further))
    return np.asarray(leads - 1e-300 * (is_best & ~(leads != 0).any(axis=further)))


def lead_sums(sections: Sections) -> tuple[Array, Array]:
    """The leads' section sums, (section, option, scenario), and their possible selection bias.

    That is (2, option, scenario): how far each mean may be too high, and too low. Picking by half
    of the replications has twice the noise, and so twice the bias, of picking by all. The estimate
    therefore lies a third of the way from the one to the other.
    """
    sums, half = sections.sums, len(sections.sums) // 2
    high = lead_over_rivals(sums, sections.mean)
    if sums.shape[1] == 2 or not sections.halves:
        return high, np.zeros((2, *sums.shape[1:]))
    by_first, by_second = (lead_over_rivals(sums, guide) for guide in sections.halves)
    low = np.concatenate([by_second[:half], by_first[half:]])
    gap = (high - low).sum(axis=0) / sections.replications
    return high + (low - high) / 3, np.array([2 * gap / 3, gap / 3])
