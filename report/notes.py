"""The numbered notes that say why some figures are unreliable."""

import json
from typing import NamedTuple

import xarray as xr

from ..estimators.flags import Reason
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
        worst: dict[tuple[str, str], tuple[Reason, str]] = {}
        sentences: dict[tuple[str, str], set[str]] = {}
        for doubt in doubts:
            for reason in self._reasons(doubt):
                sentences.setdefault(key := (reason.code, doubt.figure), set()).add(reason.sentence)
                if key not in worst or reason.advised > worst[key][0].advised:
                    worst[key] = reason, doubt.place
        self._said = {
            key: reason.sentence
            + f" (these figures are for {place})" * (len(sentences[key]) > 1 and bool(place))
            for key, (reason, place) in worst.items()
        }
        self._numbers = {text: at for at, text in enumerate(dict.fromkeys(self._said.values()), 1)}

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
            figures = list(
                dict.fromkeys(key[1] for key, said in self._said.items() if said == text)
            )
            others = [f"{len(figures) - _MOST_NAMED} other figures"] * (len(figures) > _MOST_NAMED)
            texts.append(
                f"[{number}] Do not rely on "
                f"{listing(figures[:_MOST_NAMED] + others, 'or')}: {text}."
            )
        return texts
