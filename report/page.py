"""One self-contained HTML page about a result."""

from collections.abc import Iterator
from importlib import resources

import jinja2
import xarray as xr

from .audit import audit_of, audit_tables, reproduction
from .charts import charts
from .findings import MOST_TOLD, asked, findings, leading_part, ranking_of
from .numbers import in_full, percent
from .question import Question
from .readable import Readable
from .rows import by_output
from .tables import readable_tables
from .verdicts import Judge
from .wording import capitalised, is_nested, measure_meaning, measure_name, output_name

_EXPLANATIONS = {
    "evpi": (
        "Value of information",
        "How much better the choice would turn out on average, if something were learned first. "
        "It is for one decision, and is the most that it is worth paying to learn it.",
    ),
    "total_share": (
        "Sobol' indices",
        "An input's share by itself is the part of the variance, or spread, that knowing it would "
        "remove. With its interactions, it is the part that would remain if all the others were "
        "known. Those shares can add up to over 100%.",
    ),
    "allocation": (
        "Euler allocation",
        "Each part's average in the outcomes that make the total's figure. The parts add up to it.",
    ),
}


def as_html(result: xr.Dataset) -> str:
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    has_findings, tables = (
        "estimate" in result or "coverage" in result,
        readable_tables(result, in_words=True),
    )
    name = result.attrs.get("model") or audit_of(result).get("source", "").strip("<>")
    study, commands = reproduction(result)
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            title=Question.of(result).title or "Risk report" + f": {name}" * bool(name),
            date=audit_of(result).get("date"),
            question=asked(result) if has_findings else [],
            findings=findings(result) if has_findings else [],
            answers=list(_answers(result)),
            warnings=[
                *dict.fromkeys(_warnings(result)),
                *(note for table in tables for note in table.notes),
            ],
            charts=charts(result),
            tables=tables,
            terms=dict(_terms(result)),
            audit=list(audit_tables(result)),
            inputs=result.attrs.get("inputs", "").splitlines(),
            study=study,
            commands=commands,
            is_adaptive=result.attrs.get("strategy") == "adaptive",
        )
    )


def _answers(result: xr.Dataset) -> Iterator[Readable]:
    """The finding in each set of conditions, where there are too many for a paragraph each."""
    if "estimate" not in result:
        return
    judge = Judge(result, ranking := ranking_of(leading_part(result)))
    if len(ranking.sets) > MOST_TOLD and (judge.ranks or judge.targets):
        keys, question = ranking.conditions, ranking.question
        rows = [
            [
                *(question.value(x, options.shown[x]) for x in keys),
                capitalised(judge.verdict(options)),
            ]
            for options in ranking.sets
        ]
        yield Readable(
            "The finding in each set of conditions",
            [*map(question.name, keys), "finding"],
            rows,
            len(keys),
        )


def _warnings(result: xr.Dataset) -> Iterator[str]:
    """Those that the run gave, and any that the result shows and the run may not have given."""
    yield from map(in_full, given := audit_of(result).get("warnings", []))
    said = " ".join(given)
    for line in result.attrs.get("inputs", "").splitlines():
        if "Warning:" in line and "contradict" not in said:
            yield line
    if result.attrs.get("stopped") == "cap reached" and "The cap of" not in said:
        yield "The budget's cap was reached before the target precision."
    for part in (
        by_output(result) if "failed_replications" in result and "failed and" not in said else ()
    ):
        if count := part["failed_replications"].sum().item():
            yield f"{count:,} replications of {output_name(part)} failed, and were left out."
    if "note" in result.attrs:
        yield result.attrs["note"]
    if "mended" in result.attrs:
        yield f"The model was fixed during this study: {result.attrs['mended']}."
    if "partial" in result.attrs and "Partial result" not in said:
        yield f"This is a partial result, from {result.attrs['partial']}."


def _terms(result: xr.Dataset) -> Iterator[tuple[str, str]]:
    if "estimate" not in result:
        return
    confidence, cases = (
        percent(result.attrs["confidence"]),
        "scenarios" if is_nested(result) else "outcomes",
    )
    if is_nested(result):
        yield (
            "Scenario",
            "One set of values of the uncertain inputs, drawn from all that are plausible.",
        )
        yield "Replication", "One run of the model. Runs of one scenario differ by chance alone."
        yield "Long-run average", "What an output would average in one scenario, over endless runs."
        yield (
            "Credible range",
            (
                "Where the truth lies with the stated probability, given how little is known "
                "of the inputs."
            ),
        )
    elif "model" in result.attrs:
        yield (
            "Replication",
            (
                "One run of the model, with its own draw of any uncertain inputs. It is also "
                "called a scenario."
            ),
        )
    yield (
        "Simulation error",
        (
            "How far a figure may be off because only so many runs were made. Its "
            f"{confidence} confidence interval holds the exact figure in {confidence} of studies, "
            "if the model is right."
        ),
    )
    yield (
        "Unreliable",
        "A check found that the interval may not hold. The warnings say why, and what to change.",
    )
    for part in by_output(result):
        for label in map(str, part["measure"].values):
            name, tail = measure_name(label, part.attrs["tail"]), part.attrs["tail"]
            both = tail if len({x.attrs["tail"] for x in by_output(result)}) == 1 else ""
            yield (
                capitalised(name),
                f"{measure_meaning(label, both or tail, cases)} A study file writes it as {label}.",
            )
    if "difference" in result:
        yield (
            "Baseline",
            "The option with which the others are compared, on the same random numbers.",
        )
        yield (
            "Regret",
            (
                "What is lost on average by keeping to one option, in place of the best one "
                "in each case."
            ),
        )
    for name, (term, meaning) in _EXPLANATIONS.items():
        yield from [(term, meaning)] * (name in result)
    if "feasible" in result:
        yield (
            "Undecided",
            (
                "The simulation does not show whether an option meets the targets. There is "
                f"{confidence} confidence that every yes and no is correct, which takes wider "
                "intervals than those shown."
            ),
        )
    flags = result.attrs.get("flags", "")
    if "THIN_TAIL" in flags and not result["reliable"].all():
        yield (
            "Thin tail",
            "Too few of the simulated values are extreme enough to show a figure well.",
        )
    if "HEAVY_" in flags:
        yield (
            "Heavy tail",
            (
                "Extreme values are so large that a few can decide an average. The shape index "
                "measures that."
            ),
        )
    if "band_lower" in result:
        yield (
            "Band",
            (
                "Intervals that are wide enough to hold at every step at once, with a "
                f"confidence of {confidence}."
            ),
        )
    if "variance_share" in result or "total_share" in result:
        yield (
            "Interactions",
            "The part of the variance, or spread, that no input explains by itself.",
        )
        yield (
            "Inner noise",
            "The part of the spread that comes from having few replications of each scenario.",
        )
    if "fit_predicted" in result:
        yield (
            "Response surface",
            "A regression of the output on the inputs, which stands in for more replications.",
        )
