"""The sentences about one output in one set of conditions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ..estimators.flags import about
from .numbers import NONE, percent, span, with_bounds
from .options import Options, Ranking, is_tied
from .question import Question, baseline_of
from .ranges import credible_ranges
from .rows import Record, records
from .targets import Target, targets_of
from .wording import (
    capitalised,
    figure_name,
    grounds,
    is_a_chance,
    is_nested,
    limit_text,
    listing,
    sizes_of,
    subject,
)

_MOST_NAMED = 3
_UNRELIABLE = "unreliable: see the warnings"


def _with_error(row: Record, centre: str, is_share: bool, is_reliable: bool) -> str:
    """A figure, with its interval and any doubt in brackets."""
    value, lower, upper = with_bounds(row, centre, is_share)
    if value == NONE:
        return "unknown"
    error = (
        "no interval"
        if NONE in (lower, upper)
        else f"simulation error: {span(lower, upper)}" * (lower != upper)
    )
    remarks = "; ".join(filter(None, [error, _UNRELIABLE * (not is_reliable)]))
    return value + f" ({remarks})" * bool(remarks)


@dataclass(frozen=True)
class Teller:
    """`whole` is the result with all its outputs, and `ranking` is of one of them."""

    whole: xr.Dataset
    ranking: Ranking

    @property
    def question(self) -> Question:
        return self.ranking.question

    @cached_property
    def step(self) -> str:
        """The dimension of an array output, which is told of at one step."""
        dimension = self.question.about(self.ranking.output, "dimension", "")
        return str(dimension) if dimension in self.whole.dims else ""

    @cached_property
    def targets(self) -> list[Target]:
        return targets_of(self.whole) if self.ranking.is_decided else []

    @property
    def ranks(self) -> bool:
        """Whether a best option is named."""
        return bool(self.ranking.choices) and (
            not self.step or self.question.key in self.ranking.choices
        )

    @cached_property
    def name(self) -> str:
        """Of the figure by which options are ranked."""
        result = self.ranking.result
        when = (
            f" at {self.question.place({self.step: result[self.step].item()}, [self.step])}"
            if self.step
            else ""
        )
        return figure_name(result, self.ranking.measure) + when

    def figure(self, row: Record) -> str:
        return _with_error(row, "estimate", is_a_chance(self.ranking.measure), row["reliable"])

    def chance(self, row: Record) -> str:
        return _with_error(row, "chance_best", True, row["comparison_reliable"])

    def is_in_doubt(self, options: Options) -> bool:
        """Whether more simulation could change the answer."""
        best, rivals = options.best, self.ranking.rivals(options)
        is_close = best is not None and not all(is_tied(row, best) for row in rivals)
        return is_close or bool(self._undecided(options)) or self._is_doubted(options)

    def _is_doubted(self, options: Options) -> bool:
        feasible = [row for row in options.ranked if row.get("feasible", "yes") == "yes"]
        return self.question.key not in self.ranking.choices and not all(
            row["reliable"] for row in feasible
        )

    def _named(self, rows: list[Record], word: str) -> str:
        names = list(map(self.ranking.option, rows[:_MOST_NAMED]))
        return listing(
            names + [f"{len(rows) - _MOST_NAMED} more"] * (len(rows) > _MOST_NAMED), word
        )

    @property
    def _target(self) -> str:
        return "all the targets" if len(self.question.constraints) > 1 else "the target"

    def verdict(self, options: Options) -> str:
        """The answer alone, as a clause."""
        ranking, best = self.ranking, options.best
        if not self.ranks:
            verdicts = {row.get("feasible", "yes") for row in options.ranked}
            return {
                "yes": f"the study meets {self._target}",
                "no": f"the study does not meet {self._target}",
            }.get("".join(verdicts), f"it is undecided whether the study meets {self._target}")
        if best is None:
            is_open = any(row["feasible"] == "undecided" for row in options.ranked)
            return f"no option {'is shown to meet' if is_open else 'meets'} {self._target}"
        rivals, name = ranking.rivals(options), ranking.option(best)
        if rivals and all(is_tied(row, best) for row in rivals):
            return f"{self._named([best, *rivals], 'and')} give the same result, which is the best"
        if rivals:
            return (
                f"the best estimate is that of {name}, but the simulation cannot yet tell it from "
                f"{self._named(rivals, 'or')}"
            )
        meets = f" that is shown to meet {self._target}" * ("feasible" in best)
        base = baseline_of(ranking.result)
        is_baseline = (
            bool(base) and base.keys() >= {*ranking.choices} and base.items() <= best.items()
        )
        is_doubted = self._is_doubted(options)
        return (
            f"the best option{meets} is {name}"
            + ", which is the baseline" * is_baseline
            + ", but that rests on unreliable figures" * is_doubted
        )

    def paragraphs(self, options: Options) -> list[str]:
        """The answer, what supports it, and the two kinds of uncertainty in it."""
        row, has_verdict = options.shown, self.ranks or "feasible" in options.shown
        if self.ranking.choices and not self.ranks:
            row = options.ranked[-1]
        point = self.ranking.result.isel(self.ranking.at(row))
        there = f"for {self.ranking.option(row)}, " * bool(self.ranking.choices)
        level = [f"{there}{self.name} is {self.figure(row)}."]
        level += [f"that is the {self.question.name(self.step)} at which it is worst."] * bool(
            self.step
        )
        is_told = options.best is not None or not self.ranks
        is_told &= not (self.targets and self.question.key)
        if has_verdict:
            paragraphs = [
                [f"{self.verdict(options)}."],
                [*self._against_targets(options), *level * is_told, *self._margin(options)],
            ]
        else:
            paragraphs = [level]
        if options.best is not None or not self.ranks:
            inputs = [*self._chance(options), *self._range(point, there)]
            inputs += [] if self.ranking.choices else _more_data(point)
            paragraphs += [_headed("Uncertain inputs", inputs), list(self._gradient(point, there))]
        paragraphs.append(_headed("Simulation error", list(self._error(options))))
        return [" ".join(map(capitalised, paragraph)) for paragraph in paragraphs if paragraph]

    def _standing(self, row: Record) -> str:
        """How one option stands against each target."""
        clauses = []
        for target in self.targets:
            figures, is_share = (
                target.at(self.ranking.at(row)),
                is_a_chance(target.constraint["measure"]),
            )
            when = f" at its worst {self.question.name(target.dimension)}" * bool(target.dimension)
            figure = _with_error(figures, "estimate", is_share, figures["reliable"])
            clauses.append(
                f"{target.name}{when} is {figure}, against a target of "
                f"{limit_text(target.constraint)}"
            )
        return "; and ".join(clauses)

    def _against_targets(self, options: Options) -> Iterator[str]:
        if not self.targets:
            return
        ranking, best = self.ranking, options.best
        if not self.ranks:
            yield f"{self._standing(options.shown)}."
        elif best is None:
            nearest = min(
                options.ranked,
                key=lambda row: max(x.at(ranking.at(row))["shortfall"] for x in self.targets),
            )
            yield (
                f"the nearest option is {ranking.option(nearest)}, for which "
                f"{self._standing(nearest)}."
            )
        else:
            yield f"for {ranking.option(best)}, {self._standing(best)}."
        if self.ranks and (better := self._undecided(options)):
            would = "would be better, but it is" if best else "may do, but it is"
            yield (
                f"the option {self._named(better, 'or')} {would} undecided whether it meets "
                f"{self._target}."
            )
            yield f"for {ranking.option(better[-1])}, {self._standing(better[-1])}."

    def _undecided(self, options: Options) -> list[Record]:
        """The options that rank ahead of the best, and may meet the targets."""
        ahead = (
            options.ranked
            if options.best is None
            else options.ranked[: options.ranked.index(options.best)]
        )
        return [row for row in ahead if row.get("feasible") == "undecided"]

    def _margin(self, options: Options) -> Iterator[str]:
        ranking, best, base = self.ranking, options.best, baseline_of(self.ranking.result)
        if (
            best is None
            or "difference" not in best
            or not self.ranks
            or not base.keys() <= best.keys()
        ):
            return
        compared = [
            row
            for row in options.ranked
            if all(row[x] == best[x] for x in ranking.choices if x not in base)
        ]
        row = next((x for x in [best, *compared] if not base.items() <= x.items()), None)
        if row is not None:
            change = _with_error(
                row, "difference", is_a_chance(ranking.measure), row["difference_reliable"]
            )
            yield (
                f"going from the baseline, {ranking.option(row | base)}, to {ranking.option(row)} "
                f"changes {self.name} by {change}."
            )

    def _chance(self, options: Options) -> Iterator[str]:
        """A chance of being best takes no account of constraints, so it is left out with them."""
        ranking, best, base = self.ranking, options.best, baseline_of(self.ranking.result)
        if best is None or "chance_best" not in best or self.targets or not self.ranks:
            return
        rivals = ranking.rivals(options)
        if rivals and all(is_tied(row, best) for row in rivals):
            return
        result, is_reliable = ranking.result, best["comparison_reliable"]
        sign = self.question.about(
            ranking.output, "sign_compared", -1 if result.attrs["tail"] == "lower" else 1
        )
        among = f", among the values of {listing(list(map(self.question.name, base)))}," * bool(
            {*ranking.choices} - {*base}
        )
        cases = (
            f"the scenarios that {grounds(result)} allow"
            if is_nested(result)
            else "the simulated cases"
        )
        what = subject(result).removeprefix("the ")
        turn = "by another yardstick, " * (
            ranking.measure != "mean" or self.question.key is not None
        )
        yield (
            f"{turn}the option {ranking.option(best)} has{among} the "
            f"{'lowest' if sign > 0 else 'highest'} {what} in {self.chance(best)} of {cases}."
        )
        if best["regret"]:
            yield (
                "on average it falls short of the best option in each by "
                f"{_with_error(best, 'regret', False, is_reliable)}."
            )

    def _range(self, point: xr.Dataset, there: str) -> Iterator[str]:
        for _, share, low, high, reason in credible_ranges(point) if is_nested(point) else ():
            if NONE not in (low[0], high[0]) and low[0] != high[0]:
                yield (
                    f"{there}{grounds(point)} allow {subject(point)} to be anywhere from about "
                    f"{low[0]} to {high[0]}, with a probability of {percent(float(share))}"
                    + (
                        f" ({_UNRELIABLE})."
                        if reason
                        else ". More data would narrow that range, and more simulation would not."
                    )
                )
            return

    def _gradient(self, point: xr.Dataset, there: str) -> Iterator[str]:
        if "gradient" in point:
            rows = records(point.isel(method=0).sel(measure=self.ranking.measure), ["wrt"])
            row = max(rows, key=lambda row: abs(row["gradient"] or 0))
            yield (
                f"{there}each unit more of {self.question.name(row['wrt'])} changes "
                f"{self.name} by about "
                f"{_with_error(row, 'gradient', False, row['gradient_reliable'])}."
                + " No other parameter that was tried changes it more for each unit."
                * (len(rows) > 1)
            )

    def _error(self, options: Options) -> Iterator[str]:
        result, best = self.ranking.result, options.best
        yield (
            f"the ranges in brackets are {percent(result.attrs['confidence'])} "
            f"confidence intervals from {sizes_of(result)}, and more simulation narrows them."
        )
        now = result.attrs["scenarios"] * result.attrs["replications"]
        rivals = [row for row in self.ranking.rivals(options) if best and not is_tied(row, best)]
        doubts = (
            (self._undecided(options), "decide whether {} meets " + self._target),
            (rivals * self.ranks, "tell {} from the best"),
        )
        for rows, aim in doubts:
            for row in [row for row in rows if row.get("replications_needed")][:_MOST_NAMED]:
                needed, name = (
                    about(max(row["replications_needed"], 2 * now)),
                    self.ranking.option(row) or "the study",
                )
                yield (
                    f"it would take about {needed} replications of each option, in place of "
                    f"{now:,}, to {aim.replace('{}', name)}."
                )


def _headed(heading: str, sentences: list[str]) -> list[str]:
    return [f"{heading}: {sentences[0]}", *sentences[1:]] if sentences else []


def _more_data(point: xr.Dataset) -> list[str]:
    if not (
        "sd_now" in point and point["sd_now"] > 0 and point.get("sd_with_more_data_reliable", True)
    ):
        return []
    at = int(np.nanargmin(point["sd_with_more_data"].values))
    gain, name = (
        1 - (point["sd_with_more_data"][at] / point["sd_now"]).item(),
        str(point["source"].values[at]),
    )
    return [
        f"twice the data for {Question.of(point).name(name)} would narrow it by about "
        f"{max(gain, 0):.0%}."
    ]
