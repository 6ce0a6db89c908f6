"""`strategy: adaptive`: two stored stages, aimed by a response surface."""

import math

import numpy as np

from ..arrays import Array
from ..errors import NestriskError
from ..estimators import aimed
from ..estimators.doubts import Doubt, about, heavy_tail, thin_tail
from ..estimators.intervals import BATCH_METHODS, from_batches
from ..estimators.labels import parse_measures
from ..estimators.measures import Measure
from ..estimators.sections import Sections
from ..estimators.surface import normal_scores
from .assess import Findings, always
from .description import histogram
from .experiment import DESIGN, Experiment
from .outcome import Outcome
from .session import Session
from .study import Study

_FIRST_STAGE = 0.2
_LEAST_SCENARIOS, _MOST_SCENARIOS = 250, 1 << 14


def run_adaptive(session: Session) -> Outcome:
    study, experiment = session.study, session.setup.experiment
    assert study.budget is not None
    for method in study.methods:
        if method not in BATCH_METHODS:
            with study.at("methods"):
                raise NestriskError(f"strategy: adaptive has no {method} interval. Use sectioning.")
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
            "measures": _labels(study),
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

    spread = aimed.spread_chances(scores)
    first = aimed.pick(spread, scores[0], counts[0], rng)
    early = simulate(pilot, first)
    fits = [
        aimed.aimed_chances(scores, first, sections, parse_measures(aim["measures"]), rng)
        for sections in early
    ]
    chances = np.mean([point for point, _ in fits], axis=0)
    second = aimed.pick(chances, fits[0][1], counts[1], rng)
    late = simulate(session, second)

    mixture = (counts[0] * spread + counts[1] * chances) / total
    findings = []
    for (_, fit), *stages in zip(fits, early, late, strict=True):
        both = Sections(np.concatenate([stage.sums for stage in stages], axis=1), replications)
        found = aimed.Stages(scores, np.concatenate([first, second]), mixture, fit, both).estimate(
            study.parsed, study.batches
        )
        findings.append(_findings(found, study))
    spent = total * replications * session.setup.runs + session.setup.probed
    return Outcome(findings, total, replications, spent, attrs={"strategy": "adaptive"})


def _labels(study: Study) -> list[str]:
    """The measures to aim at. A function cannot be stored, so a tail mean stands in for it."""

    def label(measure: Measure) -> str:
        try:
            return parse_measures(measure.label)[0].label
        except NestriskError:
            return f"cvar({measure.levels[0]:.4f})"

    return list(map(label, study.parsed))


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


def _findings(found: aimed.Aimed, study: Study) -> Findings:
    assert study.budget is not None
    estimates = type(found.estimates)(found.estimates.whole[None], found.estimates.batches[None])
    spreads = [from_batches(method, estimates).widened(found.allowance) for method in study.methods]
    error, n = from_batches("sectioning", found.estimates).std_error, len(found.ordered)
    findings = Findings()
    findings.add_intervals(
        "", spreads, [spread.bounds(study.confidence) for spread in spreads], study.sign
    )
    poor = (
        "the response surface fits poorly, so the estimate may be off by {:.2g}; use "
        "strategy: uniform"
    )
    findings.add_doubts(
        [
            [
                [
                    Doubt(
                        np.array(found.proven[row] > error[row]), poor.format(found.allowance[row])
                    ),
                    *always(
                        thin_tail(method, measure, n, study.batches)
                        and f"thin tail: the pool of {n:,} scenarios is too small for this level; "
                        f"raise budget to about {about(8 * study.budget)}, or use strategy: uniform"
                    ),
                    *heavy_tail(found.ordered[None], measure, n),
                ]
                for row, measure in enumerate(study.parsed)
            ]
            for method in study.methods
        ]
    )
    findings.variables |= {
        "bias": np.zeros((1, len(error))),
        "batch_estimate": study.sign * estimates.batches,
        "dof": np.full((1, len(spreads)), study.batches - 1.0),
        **histogram(found.ordered, study.sign),
    }
    return findings
