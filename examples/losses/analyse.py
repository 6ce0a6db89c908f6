"""Risk measures of an existing file of daily losses. The losses are synthetic."""

from pathlib import Path

import nestrisk

result = nestrisk.analyze(
    Path(__file__).with_name("losses.csv"), ["var(0.95)", "cvar(0.95)"], column="loss"
)
print(result[["estimate", "lower", "upper", "reliable"]].to_dataframe())
print(nestrisk.region(result).bounds)
