"""`strategy: adaptive`: two stored stages, aimed by a response surface."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import NestriskError
from ...estimators.diagnostics import heavy_tail, thin_tail
from ...estimators.evidence import Flag, about, always
from ...estimators.extremes import tails
from ...estimators.intervals import about_whole
from ...estimators.measures.distortion import Distortion, distortions, or_mean
from ...estimators.measures.labels import parse_measures
from ...estimators.methods.base import Interval
from ...estimators.methods.batch import BatchMethod
from ...estimators.nested import importance
from ...estimators.nested.sections import Sections
from ...estimators.nested.surface import normal_scores
from ..reduce.description import histogram
from ..reduce.findings import Findings
from ..simulate.experiment import DESIGN, Experiment
from ..study.study import Study
from .outcome import Outcome
from .session import Session

_FIRST_STAGE = 0.2
_LEAST_SCENARIOS, _MOST_SCENARIOS = 250, 1 << 14


def run_adaptive(session: Session) -> Outcome:
    study, experiment = session.study, session.setup.experiment
    assert study.budget is not None
    measures = distortions(study.parsed, "strategy: adaptive")
    for method in study.parsed_methods:
        if not method.uses_batches:
            with study.at("methods"):
                raise NestriskError(
                    f"strategy: adaptive has no {method.label} interval. Use sectioning."
                )
    room = (study.budget - session.setup.probed) // session.setup.runs
    if room < 4 * _LEAST_SCENARIOS:
        with study.at("budget"):
            raise NestriskError(
                f"strategy: adaptive needs a budget of at least {1100 * session.setup.runs:,}."
            )
    replications = max(room // min(max(2 * math.isqrt(room), _LEAST_SCENARIOS), _MOST_SCENARIOS), 4)
    total = room // replications
    counts = int(_FIRST_STAGE * total), total - int(_FIRST_STAGE * total)

    # The design belongs to the stored replications, so a resume keeps it whatever it now asks.
    pilot = session.pilot()
    old = pilot.stored()
    aim = (
        old.notes["aim"]
        if old
        else {
            "measures": _labels(measures),
            "tail": study.tail,
            "parts": study.batches,
            "output": session.setup.output,
        }
    )
    if (aim["tail"], aim["parts"], aim["output"]) != (
        study.tail,
        study.batches,
        session.setup.output,
    ):
        raise NestriskError(
            f"The store's design was aimed at tail: {aim['tail']} of {aim['output']} with "
            f"{aim['parts']} batches. "
            "Keep those, or use a new store."
        )
    pool = _pool(experiment, study.batches, room)
    scores = normal_scores(
        np.array([pool[name] for source in experiment.sources.values() for name in source.features])
    )
    rng = experiment.stream(DESIGN, 0, 0)

    def simulate(stage: Session, picked: Array) -> list[Sections]:
        chosen = {name: values[picked] for name, values in pool.items()}
        return [
            sections for sections, _ in stage.sections(len(picked), replications, chosen, aim=aim)
        ]

    spread = importance.widened_probabilities(scores)
    first = importance.systematic_sample(spread, scores[0], counts[0], rng)
    early = simulate(pilot, first)
    fits = [
        importance.tail_probabilities(
            scores, first, sections, list(map(or_mean, parse_measures(aim["measures"]))), rng
        )
        for sections in early
    ]
    probabilities = np.mean([point for point, _ in fits], axis=0)
    second = importance.systematic_sample(probabilities, fits[0][1], counts[1], rng)
    late = simulate(session, second)

    mixture = (counts[0] * spread + counts[1] * probabilities) / total
    findings = []
    for (_, fit), *stages in zip(fits, early, late, strict=True):
        both = Sections(np.concatenate([stage.sums for stage in stages], axis=1), replications)
        found = importance.Stages(
            scores, np.concatenate([first, second]), mixture, fit, both
        ).estimate(measures, study.batches)
        findings.append(_findings(found, study))
    spent = total * replications * session.setup.runs + session.setup.probed
    return Outcome(findings, total, replications, spent, attrs={"strategy": "adaptive"})


def _labels(measures: Sequence[Distortion]) -> list[str]:
    """The measures to aim at. A function cannot be stored, so a tail mean stands in for it."""

    def label(measure: Distortion) -> str:
        try:
            return parse_measures(measure.label)[0].label
        except NestriskError:
            return f"cvar({measure.levels[0]:.4f})"

    return list(map(label, measures))


def _pool(experiment: Experiment, parts: int, room: int) -> dict[str, Array]:
    """Scenarios in independent parts, each a scrambled Sobol' set where the inputs allow."""
    from scipy.stats import qmc

    power = round(math.log2(min(max(room / 16, 1 << 14), 1 << 17) / parts))
    sources, rng = list(experiment.sources.values()), experiment.stream(DESIGN, 0, 1)
    dimensions, size = max(sum(source.uniforms for source in sources), 1), 1 << max(power, 4)
    uniforms = (
        np.concatenate(
            [
                qmc.Sobol(dimensions, seed=int(rng.integers(1 << 63))).random(size)
                for _ in range(parts)
            ]
        ).T
        + 2.0**-31
    )
    pool: dict[str, Array] = {}
    for source in sources:
        own, uniforms = uniforms[: source.uniforms], uniforms[source.uniforms :]
        pool.update(
            zip(
                source.names,
                source.from_uniform(own) if len(own) else source.draw(rng, size * parts),
                strict=True,
            )
        )
    return pool


def _findings(found: importance.SurfaceEstimates, study: Study) -> Findings:
    assert study.budget is not None
    estimates = type(found.estimates)(found.estimates.whole[None], found.estimates.batches[None])
    methods = [method for method in study.parsed_methods if isinstance(method, BatchMethod)]
    spreads = [method.spread(estimates).widened(found.allowance) for method in methods]
    error, n = about_whole(found.estimates).std_error, len(found.ordered)
    findings = Findings()
    findings.add_intervals(
        "", [Interval.symmetric(spread, study.confidence) for spread in spreads], study.sign
    )
    poor = (
        "the response surface fits poorly, so the estimate may be off by {:.2g}; use "
        "strategy: uniform"
    )
    findings.add_flags(
        [
            [
                [
                    Flag(
                        np.array(found.proven[row] > error[row]), poor.format(found.allowance[row])
                    ),
                    *always(
                        thin_tail.reason(method, measure, n, study.batches)
                        and f"thin tail: the pool of {n:,} scenarios is too small for this level; "
                        f"raise budget to about {about(8 * study.budget)}, or use strategy: uniform"
                    ),
                    *(heavy_tail.flag(tail, n) for tail in tails(measure, found.ordered[None])),
                ]
                for row, measure in enumerate(study.parsed)
            ]
            for method in methods
        ]
    )
    findings.variables |= {
        "bias": np.zeros((1, len(error))),
        "batch_estimate": study.sign * estimates.batches,
        "dof": np.full((1, len(spreads)), study.batches - 1.0),
        **histogram(found.ordered, study.sign),
    }
    return findings
