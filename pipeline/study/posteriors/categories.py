"""`categorical`: the probabilities of some labels."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import field_validator

from ....arrays import Array
from ....errors import NestriskError, suggest
from ....models.inputs import conjugate
from ....models.inputs.source import Source
from ....storage.tables import Table
from ....storage.tables.labels import as_label
from .base import Posterior


class Categorical(Posterior):
    """`prior` gives each category's weight, and so their order. Otherwise they are sorted."""

    prior: dict[Any, float] | None = None

    @field_validator("data", mode="before")
    @classmethod
    def _as_data(cls, given: Any) -> Any:
        is_a_table = isinstance(given, str | Path | pd.DataFrame)
        return given if is_a_table else pd.DataFrame({"data": np.ravel(np.asarray(given, object))})

    def fit(self, name: str, table: Table) -> tuple[Source, list[Array]]:
        labels = table.labels(0)
        codes, categories = labels.present(table.complete(labels.codes)[0], ordered=True)
        counts = dict(zip(categories, np.bincount(codes).tolist(), strict=True))
        prior = {
            as_label(x): weight
            for x, weight in (self.prior or dict.fromkeys(categories, 0.5)).items()
        }
        for label in counts.keys() - prior.keys():
            raise NestriskError(
                f"prior lacks the category {label!r}. Add it. {suggest(label, map(str, prior))}"
            )
        data = [np.array(x, float) for x in ([counts.get(x, 0) for x in prior], [*prior.values()])]
        return conjugate.categorical(name, list(map(str, prior)), *data), data

    def extent(self, data: Array) -> str:
        return f"in {len(data)} categories"
