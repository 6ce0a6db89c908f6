"""Inner noise may leave more bias than the interval allows for. The debiasing judges that."""

from collections.abc import Sequence

from ..flags import Flag
from .base import Case


def check(case: Case) -> Sequence[Flag]:
    return case.evidence.noise_flags[case.row]
