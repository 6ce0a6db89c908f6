"""Measures, outputs and sizes in words."""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import xarray as xr

from .numbers import as_given, percent
from .question import Question

_CALL = re.compile(r"(\w+)\(([^()]*)\)")
# From this return period on, a percentile goes by it.
_LONG_PERIOD = 100


def is_nested(result: xr.Dataset) -> bool:
    return bool(result.attrs.get("replications", 1) > 1)


def output_name(result: xr.Dataset) -> str:
    """The user's label, or else the name in quotation marks."""
    name = result.attrs.get("output", "value")
    return Question.of(result).labels.get(name, f'"{name}"')


def is_averaged(result: xr.Dataset) -> bool:
    """Whether the measures are of an output's long-run average, and not of the output itself."""
    return is_nested(result) and not Question.of(result).about(
        result.attrs.get("output", ""), "is_long_run"
    )


def subject(result: xr.Dataset) -> str:
    """What the measures are of."""
    if "each_period" in result.attrs and not is_nested(result):
        return f"each period's {result.attrs['each_period']} {output_name(result)}"
    return (
        f"the long-run average of {output_name(result)}"
        if is_averaged(result)
        else output_name(result)
    )


def grounds(result: xr.Dataset) -> str:
    """What the scenarios were drawn from."""
    return "the data" if result.attrs.get("inputs") or "sd_now" in result else "the inputs"


def sizes_of(result: xr.Dataset) -> str:
    scenarios, replications = result.attrs["scenarios"], result.attrs["replications"]
    if replications > 1:
        return f"{scenarios:,} scenarios of {replications:,} replications"
    if samples := int(result.attrs.get("samples", 0)):
        return f"{scenarios // samples:,} periods" + f" of {samples:,} samples" * (samples > 1)
    total = result.attrs.get("replications_used", scenarios)
    if "model" in result.attrs:
        return f"{scenarios:,} replications"
    return f"{scenarios:,} values" if total % scenarios == 0 else f"{total:,} values in all"


def listing(items: Sequence[str], word: str = "and") -> str:
    """Items that have commas of their own are parted by semicolons."""
    mark = "; " if any(", " in item for item in items) else ", "
    return f" {word} ".join(filter(None, [mark.join(items[:-1]), *items[-1:]]))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _percentile(level: Decimal) -> str:
    number = f"{(100 * level).normalize():f}"
    is_teen = number[-2:] in ("11", "12", "13") or "." in number
    ending = "th" if is_teen else {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")
    return f"{number}{ending} percentile"


def measure_name(label: str, tail: str) -> str:
    """A measure's name in plain words, such as "average of the worst 5%"."""
    if " - " in label:
        parts = label.split(" - ")
        text = " less the ".join(measure_name(part, tail) for part in parts)
        other = parts[tail != "lower"]
        is_capital = other == "mean" and parts[tail == "lower"].startswith(("var(", "cvar("))
        return f"capital ({text})" if is_capital else text
    if not (match := _CALL.fullmatch(label)):
        return {"mean": "average", "median": "median", "sd": "standard deviation"}.get(
            label, f"measure {label}"
        )
    numbers = [Decimal(word) for word in match[2].split(",")]
    first, beyond = as_given(float(numbers[0])), percent(float(1 - numbers[0]))
    match match[1]:
        case "var" if (
            period := round(1 / (1 - numbers[0]), 4)
        ) % 1 == 0 and period >= _LONG_PERIOD:
            return f"1-in-{period:,.0f} level"
        case "var" | "quantile":
            return _percentile(
                1 - numbers[0] if (match[1], tail) == ("var", "lower") else numbers[0]
            )
        case "cvar":
            return f"average of the worst {beyond}"
        case "rvar":
            return (
                f"average of the worst {beyond} without the worst {percent(float(1 - numbers[1]))}"
            )
        case "above" | "below":
            return f"probability of being {match[1]} {first}"
        case "excess":
            return f"average {'shortfall below' if tail == 'lower' else 'excess over'} {first}"
    return f"risk-weighted average {label}"


def figure_name(result: xr.Dataset, label: str) -> str:
    """A measure of a result's one output, as a phrase that begins with "the"."""
    name, what = measure_name(label, result.attrs["tail"]), subject(result)
    if label == "mean":
        return f"the expected value of {output_name(result)}"
    if is_a_chance(label):
        return f"the probability that {what} is {name.removeprefix('probability of being ')}"
    if is_averaged(result) and label.startswith("cvar(") and " - " not in label:
        return f"{what} over {name.removeprefix('average of ')} of scenarios"
    return f"the {name} {'for' if ' of ' in name or name.startswith('capital') else 'of'} {what}"


def measure_meaning(label: str, tail: str, cases: str) -> str:
    """A sentence for the reader who has not met a measure."""
    worse = "lower" if tail == "lower" else "higher"
    name, match = label.partition("(")[0], _CALL.fullmatch(label)
    if " - " in label:
        return (
            "The first figure less the second. Capital is what a bad outcome needs beyond "
            "the average."
        )
    if match and name in ("var", "quantile", "cvar"):
        level = float(match[2])
        return {
            "var": (
                f"Only {percent(1 - level)} of the {cases} are {worse}. It is also called "
                "value at risk."
            ),
            "quantile": f"{percent(level)} of the {cases} are at or below it.",
            "cvar": (
                f"The average of the {percent(1 - level)} of the {cases} that are {worse[:-2]}est. "
                "It is also called expected shortfall."
            ),
        }[name]
    return {
        "mean": f"The average over all the {cases}. It is also called the expected value.",
        "median": f"Half of the {cases} are at or below it.",
        "sd": f"How far the {cases} typically lie from their average.",
        "above": f"The share of the {cases} that are above that value.",
        "below": f"The share of the {cases} that are below that value.",
        "excess": (
            f"The average distance beyond that value, counting 0 for {cases} that stay within it."
        ),
    }.get(name, f"An average of the {cases} that gives some of them more weight, by their rank.")


def limit_text(constraint: Mapping[str, Any]) -> str:
    """Such as "at least 90%"."""
    shown = percent if is_a_chance(constraint["measure"]) else as_given
    limits = [(word, constraint[word.replace(" ", "_")]) for word in ("at least", "at most")]
    return " and ".join(f"{word} {shown(limit)}" for word, limit in limits if limit is not None)


def is_a_level(label: str) -> bool:
    """Whether a measure is a value that the output might take, and no chance or distance."""
    return not re.match(r"(above|below|excess)\(|sd$|.* - ", label)


def is_a_chance(label: str) -> bool:
    return label.startswith(("above(", "below(")) and " - " not in label


def credible_pairs(labels: Iterable[str]) -> dict[Decimal, tuple[str, str]]:
    """Each share that lies between two of these quantiles, with as much left out at either end."""
    levels = {
        Decimal(match[1]): label
        for label in labels
        if (match := re.fullmatch(r"var\(([\d.]+)\)", label))
    }
    return {
        (1 - 2 * level).normalize(): (label, levels[1 - level])
        for level, label in levels.items()
        if 2 * level < 1 and 1 - level in levels
    }
