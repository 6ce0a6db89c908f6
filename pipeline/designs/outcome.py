"""What carrying out a study yields, however its sizes were chosen."""

from dataclasses import dataclass, field
from typing import Any

from ..reduce.findings import Findings


@dataclass(frozen=True)
class Outcome:
    """`spent` counts replications. `extra` and `attrs` are added to the result as they are."""

    findings: Findings
    scenarios: int
    replications: int
    spent: int
    extra: dict[str, Any] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
