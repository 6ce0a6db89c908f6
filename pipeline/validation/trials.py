"""The task that repeats a study over a block of independent trials."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...estimators.intervals import threshold
from ...estimators.regions import distance
from ...storage.grid import Key
from ..cluster.progress import Watcher, watched_by
from ..cluster.runners import Runner
from ..designs.execute import execute
from ..designs.session import Session
from ..reduce.assess import assess
from ..reduce.samples import Sample
from ..simulate.blocks import StoredJob
from ..simulate.experiment import MODEL
from ..simulate.setup import Setup
from ..study.study import Study

SIZE_KEYS = ("scenarios", "replications", "batches")
# Trials are simulated and analysed together, which spreads the interpreter's cost over them.
_VALUES_TOGETHER = 1 << 20


@dataclass(frozen=True)
class TrialJob(StoredJob[dict[str, Array]]):
    """Blocks keyed (sweep indices…, block of trials). Their digests are sums over their trials.

    `studies` holds the study at each point of the sweep, with that point's sizes, and no model.
    """

    setup: Setup
    studies: dict[Key, Study]
    truth: dict[str, Array]

    def model_point(self, key: Key) -> Key:
        return tuple(
            at
            for dim, at in zip(self.grid.dims[:-1], key[:-1], strict=True)
            if dim not in SIZE_KEYS
        )

    def make(self, key: Key) -> dict[str, Array]:
        study, point = self.studies[key[:-1]], self.model_point(key)
        first, count = self.grid.origin(key)[-1], self.grid.extent(key)[-1]
        if study.budget or study.precision or study.uses_surface:
            found = [self._whole_run(study, point, first + trial) for trial in range(count)]
        else:
            step = trials_together(study, self.setup)
            found = [
                self._together(study, point, first + at, min(step, count - at))
                for at in range(0, count, step)
            ]
        block: dict[str, Array] = {}
        for prefix in ("", "gradient_") if self.setup.derivatives.wrt else ("",):
            centre = prefix.rstrip("_") or "estimate"
            names = [centre, f"{prefix}lower", f"{prefix}upper", f"{prefix}reliable"]
            block |= {name: np.concatenate([part[name] for part in found]) for name in names}
            truth = self.truth[f"{prefix}truth"][point]
            block[f"{prefix}in_region"] = np.concatenate(
                [
                    _in_region(part[centre] - truth, part[f"{prefix}covariance"], study)
                    for part in found
                ]
            )
        return {
            name: values.reshape((1,) * (len(key) - 1) + values.shape)
            for name, values in block.items()
        }

    def _branched(self, trial: int) -> Setup:
        return dataclasses.replace(
            self.setup, experiment=dataclasses.replace(self.setup.experiment, branch=(1 + trial, 0))
        )

    def _whole_run(self, study: Study, point: Key, trial: int) -> dict[str, Array]:
        setup = self._branched(trial)
        alone = dataclasses.replace(
            setup.experiment, parameters=setup.experiment.fixed(point), sweep={}
        )
        with watched_by(Watcher()):
            return (
                execute(Session(study, dataclasses.replace(setup, experiment=alone), Runner()))
                .findings[0]
                .variables
            )

    def _together(self, study: Study, point: Key, trial: int, count: int) -> dict[str, Array]:
        """Several trials as one long study, cut up again for the analysis."""
        assert study.scenarios is not None
        replications, total = study.replications or 1, study.scenarios * count
        setup = self._branched(trial)
        experiment, layout = setup.experiment, setup.layout(replications)
        session = Session(study, setup, Runner())
        rows, columns = session.block_shape(max(total, 1 << 24), replications)
        parts = []
        for row, start in enumerate(range(0, total, rows)):
            drawn, summaries = experiment.draw(row, size := min(rows, total - start)), []
            for column, left in enumerate(range(0, replications, columns)):
                shape = size, min(columns, replications - left)
                block = experiment.simulate(
                    point, (MODEL, row, column), drawn, shape, (start, left)
                )
                summaries.append(layout.summarise(block | drawn, left))
            parts.append(layout.assemble(summaries))
        table = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        sample = Sample(layout, table.reshape(layout.height, count, -1), study)
        return assess(sample, study, setup.derivatives, point, described=False).variables

    def read(self, key: Key) -> dict[str, Array]:
        assert self.store is not None
        return self.store.read_block(key)

    def digest(self, key: Key, block: Mapping[str, Array]) -> dict[str, Array]:
        block = {name: values[(0,) * (len(key) - 1)] for name, values in block.items()}
        sums: dict[str, Array] = {}
        for prefix in ("", "gradient_") if self.setup.derivatives.wrt else ("",):
            truth = self.truth[f"{prefix}truth"][self.model_point(key)]
            lower, upper = block[f"{prefix}lower"], block[f"{prefix}upper"]
            error, covered = (
                block[prefix.rstrip("_") or "estimate"] - truth,
                (lower <= truth) & (truth <= upper),
            )
            terms = {
                "coverage": covered,
                "bias": error,
                "rmse": np.square(error),
                "region_coverage": block[f"{prefix}in_region"] == 1,
            }
            terms["regions"] = ~np.isnan(block[f"{prefix}in_region"])
            if not prefix:
                terms |= {
                    "half_width": np.nan_to_num((upper - lower) / 2),
                    "intervals": ~np.isnan(lower),
                }
                terms |= {
                    "flagged": ~block["reliable"],
                    "missed_unflagged": block["reliable"] & ~covered,
                }
                terms["half_width_se"] = np.square(terms["half_width"])
            sums |= {
                prefix + name: values.sum(axis=0, dtype=float) for name, values in terms.items()
            }
        return sums


def trials_together(study: Study, setup: Setup) -> int:
    if setup.experiment.model.scalar or study.scenarios is None:
        return 1
    return 1 << int(
        math.log2(
            min(max(_VALUES_TOGETHER // (study.scenarios * (study.replications or 1)), 1), 256)
        )
    )


def _in_region(offset: Array, covariance: Array, study: Study) -> Array:
    """1 or 0 by trial and method, or NaN where there is no region."""
    offset = offset.reshape(*offset.shape[:2], -1)
    d = offset.shape[-1]
    limits = [
        threshold(study.confidence, study.batches - 1 if m.uses_batches else math.inf, d)
        for m in study.parsed_methods
    ]
    margin = np.array(limits) - distance(offset, covariance.reshape(*offset.shape, d))
    return np.where(np.isnan(margin), np.nan, margin >= 0)


def typical_sizes(study: Study) -> tuple[int, int]:
    """A trial's scenarios and replications, roughly if they are chosen as it runs."""
    if study.scenarios and not study.precision:
        return study.scenarios, study.replications or 1
    total = study.budget or (study.precision and study.precision.budget) or 10**6
    replications = round(total ** (1 / 3)) if study.is_nested else 1
    return total // replications, replications
