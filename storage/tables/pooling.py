"""Finding that one column pools different quantities, such as metrics, parameters or horizons.

The sign is another column that has few values, and separates the first into clearly different
groups. How different they must be depends on that column. If it has each value equally often, the
file's writer laid it out. Otherwise it may be a covariate, which is expected to matter.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from ...arrays import Array
from ...errors import warn
from .header import OUTCOMES
from .table import Table
from .times import distinct

_MOST_ROWS, _MOST_GROUPS = 50_000, 5000
# So many analysed columns, and points of a sweep, are tried.
_TRIED = 3
_LEAST_IN_A_GROUP = 3
# The share of the ranks' variance that lies between the groups. Two normal groups give these when
# their deviations differ twofold, and when their means are about 0.8 and 2 deviations apart.
_OF_SPREAD, _OF_LAYOUT, _OF_LABELS = 0.05, 0.15, 0.5
# The p-values from which groups count as different: if they overlap, and if a gap parts them.
_SURE, _LIKELY = 1e-4, 0.03


def warn_of_pooling(
    table: Table,
    has_by: bool,
    points: Sequence[Array] = (),
    scenarios: int | None = None,
    are_summed: bool = False,
) -> None:
    """Of the columns that were read as numbers. `has_by` is whether that setting is there to use.

    `points` are the codes of the columns that already keep rows apart. In a nested table, a column
    with nearly as many values as there are `scenarios` is one of their inputs. Rows that
    `are_summed` are expected to be of several kinds, so only a gap between groups counts there.
    """
    if not table.context:
        return
    point = np.zeros(len(table.rows))
    for codes in points:
        point = point * (np.nanmax(codes) + 1) + codes
    parts = [point == x for x in pd.unique(point)[:_TRIED]] if points else [slice(None)]
    found = []
    for column in (*table.context, *table.pooled):
        cells = table.cells[column]
        keys = cells.known() if cells.text is None else _keys(cells.as_text())
        for at, values in list(table.parsed.items())[:_TRIED]:
            for part in parts:
                is_text = keys.dtype.kind != "f"
                kept = np.where(table.coded, np.nan, values)[part]
                if sign := _sign(kept, keys[part], is_text, scenarios, are_summed):
                    found.append((*sign, column, at))
    # A date and its index, or a counter that starts again with each, make the same groups.
    confirmed = {groups for _, groups, column, _ in found if column in table.pooled}
    if not (found := [x for x in found if x[1] not in confirmed]):
        return
    restarts, groups, column, at = min(found)
    name, key = table.name_of(column), table.key_of(column)
    if restarts:
        cause = f"{name} starts again {groups - 1:,} times, and each stretch has"
        remedy = "Add a column that names each stretch, and then set where" + " or by" * has_by
        if len(table.sheet.names) == 2 and not any(table.sheet.names):
            remedy += "; or, for JAGS or BUGS output, put its index file in the same folder"
    else:
        cause = f"the {groups:,} groups of {name} have"
        remedy = f'Set by="{key}", or keep one with where' if has_by else "Keep one with where"
        if has_by and groups > 20 and scenarios is None:
            remedy += f'; or, if they are the scenarios of a nested study, set scenario="{key}"'
    warn(
        f"{table.sheet.label}: {cause} clearly different values of {table.name_of(at)}, and all "
        f'were pooled. {remedy}. If that mixture is what you want, set pool="{key}".'
    )


def _keys(text: object) -> Array:
    """Numbers if the cells are numbers or Booleans, and else integer codes."""
    codes, cells = distinct(text)
    spelled = [OUTCOMES.get(x.strip().lower(), x.strip()) or "nan" for x in cells]
    try:
        return np.asarray(np.array(spelled, dtype=float)[codes])
    except ValueError:
        return codes


def _sign(
    values: Array, keys: Array, is_text: bool, scenarios: int | None, needs_gap: bool
) -> tuple[bool, int] | None:
    """If the keys separate the values: whether they do so by starting again, and into how many."""
    if len(values) < 2 * _LEAST_IN_A_GROUP:
        return None
    most = min((scenarios or len(values)) // _LEAST_IN_A_GROUP, _MOST_GROUPS)
    if len(pd.unique(keys[: _LEAST_IN_A_GROUP * _MOST_GROUPS])) <= most:
        groups = pd.factorize(keys, use_na_sentinel=False)[0]
        counts = np.bincount(groups)
        usual = np.median(counts)
        # Chance would make the counts differ by about their root.
        is_laid_out = (abs(counts - usual) <= 0.1 * usual**0.5).mean() >= 0.8
        is_laid_out |= len(counts) > 1 and np.ptp(counts) <= 1 < usual / 20
        may_name = is_laid_out or is_text or not np.nansum(keys % 1)
        is_laid_out, is_text = is_laid_out and not needs_gap, is_text and not needs_gap
        if 1 < len(counts) <= most and may_name and _differ(values, groups, is_laid_out, is_text):
            return False, len(counts)
    if is_text or scenarios or needs_gap:
        return None
    starts = np.r_[0, np.flatnonzero(np.diff(keys) < 0) + 1]
    is_a_counter = 1 < len(starts) <= len(keys) // 10 and (np.diff(keys) != 0).all()
    if is_a_counter and (keys[starts] == keys[0]).all():
        stretches = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(keys)))
        return (True, len(starts)) if _differ(values, stretches, True, False) else None
    return None


def _differ(values: Array, groups: Array, is_laid_out: bool, is_text: bool) -> bool:
    if len(values) > _MOST_ROWS:
        some = np.random.default_rng(0).choice(len(values), _MOST_ROWS, replace=False)
        values, groups = values[some], groups[some]
    is_known = np.isfinite(values)
    values, groups = values[is_known], np.unique(groups[is_known], return_inverse=True)[1]
    if len(values) < 2 * _LEAST_IN_A_GROUP or not groups.any():
        return False
    share, p_value = _between(values, groups)
    if p_value < (_LIKELY if share > _OF_LABELS else _SURE**2):
        each = pd.Series(values).groupby(groups)
        ends = each.quantile([0.5, 0, 0.05, 0.95, 1]).to_numpy().reshape(-1, 5)
        ends = np.c_[ends, each.size()][each.size().to_numpy() >= _LEAST_IN_A_GROUP]
        _, least, low, high, greatest, sizes = ends[np.argsort(ends[:, 0])].T
        narrower = np.minimum((high - low)[1:], (high - low)[:-1])
        if ((low[1:] - high[:-1] > 3 * narrower) & (narrower > 0)).any():
            return True
        # Labels such as minor and major cut the values into ranges that all but touch.
        gaps, spacing = least[1:] - greatest[:-1], (high - low) / sizes
        if len(gaps) and ((gaps >= 0) & (gaps < 5 * np.maximum(spacing[1:], spacing[:-1]))).all():
            return False
    if not is_laid_out:
        return is_text and share > _OF_LABELS and p_value < _SURE
    of_spread, p_of_spread = _between(np.abs(values - np.median(values)), groups)
    in_spread = of_spread > _OF_SPREAD and p_of_spread < _SURE**2
    return in_spread or (share > _OF_LAYOUT and p_value < _SURE)


def _between(values: Array, groups: Array) -> tuple[float, float]:
    """The share of the ranks' variance between the groups beyond chance, and its p-value.

    See Kruskal and Wallis, "Use of Ranks in One-Criterion Variance Analysis".
    """
    ranks, counts = pd.Series(values).rank().to_numpy() - (len(values) + 1) / 2, np.bincount(groups)
    if not ranks.any() or len(counts) == len(values):
        return 0.0, 1.0
    statistic = (np.bincount(groups, ranks) ** 2 / counts).sum() / ranks.var(ddof=1)
    share = (statistic - len(counts) + 1) / (len(values) - len(counts))
    return float(share), float(scipy.special.chdtrc(len(counts) - 1, statistic))
