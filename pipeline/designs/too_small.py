"""Saying, before anything is simulated, that a random sample will be too small."""

from ...errors import warn
from ...estimators.flags import about
from ...estimators.measures.base import thinnest_tail
from .session import Session

# A nested interval for a tail needs about this many scenarios in it, and a budget must pay for
# about this many replications of each.
_IN_A_TAIL, _REPLICATIONS = 20, 50


def warn_if_too_small(session: Session, size: int, replications: int | None) -> None:
    """`size` is the scenarios or, without `replications`, the budget of one sweep point."""
    study = session.study
    # A coverage study's trials are not described, and it counts their flags itself.
    if not (study.inputs and session.described) or replications == 1 or study.uses_pool:
        return
    share, measure = thinnest_tail(study.parsed)
    needed = _IN_A_TAIL / share * (1 if replications else _REPLICATIONS)
    if measure.is_mean or size >= round(needed):
        return
    if replications is None:
        warn(
            f"A budget of {study.budget:,} is too small for a random sample: {measure.label} will "
            f"be wide or unreliable below about {about(needed * session.setup.runs)}. Set "
            "strategy: adaptive."
        )
    else:
        warn(
            f"{size:,} scenarios are too few for a random sample: {measure.label} will be wide or "
            f"unreliable below about {about(needed)}. Set methods: [surface], or give a budget "
            "with strategy: adaptive."
        )
