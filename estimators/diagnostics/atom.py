"""Many equal values lie at a quantile, and the interval does not allow for them."""

from ..flags import Flag
from .base import Case


def check(case: Case) -> list[Flag]:
    if case.method.adjusts or not case.measure.is_quantile:
        return []
    evidence = case.evidence
    least, most = evidence.exact_bounds[..., case.row]
    # Inner noise smears an atom, and is then the debiasing's concern.
    atom = evidence.noiseless & evidence.has_atom(case.row)
    reason = (
        "an atom (many equal values) lies at this quantile; use the method order_statistic, "
        "which allows for it"
    )
    return [Flag(atom & ((least < case.lower) | (case.upper < most)), reason)]
