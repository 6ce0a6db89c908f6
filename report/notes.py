"""The numbered notes that say why some figures are unreliable."""

import json
from typing import NamedTuple

import xarray as xr

from ..estimators.flags import Reason
from .numbers import in_full
from .wording import listing

_MOST_NAMED = 4


class Doubt(NamedTuple):
    """A reason's text, which may be empty; the figure that it is about; and where in the sweep."""

    reason: str
    figure: str = ""
    place: str = ""


class Notes:
    """One figure's warnings of one kind share a note, which is that of the place that needs most.

    Figures share a note only if it says the same of them. A result of an earlier release does not
    name its flags, so each of its reasons is a kind.
    """

    def __init__(self, result: xr.Dataset, doubts: list[Doubt]) -> None:
        self._flags = json.loads(result.attrs.get("flags", "{}"))
        places, clear = dict[tuple[str, str], dict[str, Reason]](), set[str]()
        for doubt in doubts:
            clear |= {doubt.figure} if not doubt.reason else set()
            for reason in self._reasons(doubt):
                places.setdefault((reason.code, doubt.figure), {}).setdefault(doubt.place, reason)
        self._said, self._figures = {}, dict[str, list[str]]()
        for key, reasons in places.items():
            place, reason = max(reasons.items(), key=lambda pair: pair[1].advised)
            is_mixed = len({reason.sentence for reason in reasons.values()}) > 1
            self._said[key] = text = (
                in_full(reason.sentence) + f" (these numbers are for {place})" * is_mixed
            )
            where = f" for {place}" + f" and {len(reasons) - 1:,} more" * (len(reasons) > 1)
            self._figures.setdefault(text, []).append(
                key[1] + where * (key[1] in clear and bool(place))
            )
        self._numbers = {text: at for at, text in enumerate(self._figures, 1)}

    def _reasons(self, doubt: Doubt) -> list[Reason]:
        listed = self._flags.get(doubt.reason, [(doubt.reason, doubt.reason, 0)])
        return [Reason(*fields) for fields in listed if doubt.reason]

    def numbers(self, doubt: Doubt) -> list[int]:
        """Of the notes that a reason is made of, from 1."""
        return sorted(
            {self._numbers[self._said[x.code, doubt.figure]] for x in self._reasons(doubt)}
        )

    @property
    def texts(self) -> list[str]:
        texts = []
        for text, number in self._numbers.items():
            figures = list(dict.fromkeys(self._figures[text]))
            others = [f"{len(figures) - _MOST_NAMED} other figures"] * (len(figures) > _MOST_NAMED)
            texts.append(
                f"[{number}] Do not rely on "
                f"{listing(figures[:_MOST_NAMED] + others, 'or')}: {text}."
            )
        return texts
