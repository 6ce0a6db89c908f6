"""Does `debias: auto` cover, or say that it does not? Run by `make validate`."""

import argparse
import sys

import numpy as np
import study_models as models
from study_models import TAIL_MEASURES

import nestrisk

MOST_MISSED = 0.075
# The settings (price, observations, replications) in which intervals must also be usable.
USABLE = [(4, 100, 2000), (5, 10, 2000), (4, 10_000, 2000)]


def studies():
    common = {"scenarios": 10_000, "measures": TAIL_MEASURES}
    for price in (2, 3, 4, 5):
        for n in (10, 100, 10_000):
            for m in (100, 2000):
                study = models.sharing_economy(price, n, replications=m, **common)
                yield f"sharing_economy p={price} n={n} M={m}", study, None, (price, n, m)
    for m in (2, 10, 100):
        study = {"model": "noisy_mean", "inputs": {"location": models.NORMAL}, "replications": m}
        yield f"noisy_mean M={m}", {**study, **common}, None, None
    own = [
        models.skewed,
        models.rare_claims,
        models.jump,
        models.step,
        models.levels,
        models.capped,
        models.drifting,
        models.plant,
    ]
    for model in own:
        for m in (20, 200):
            yield (
                f"{model.__name__} M={m}",
                *models.own_study(model, replications=m, **common),
                None,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--only", default="", help="run the studies whose name contains this")
    options = parser.parse_args()
    # Three standard errors, as the worst of some hundred cells is compared with the bar.
    limit = MOST_MISSED + 3 * np.sqrt(MOST_MISSED * (1 - MOST_MISSED) / options.trials)
    print(f"{options.trials} trials; each list is in the order {', '.join(TAIL_MEASURES)}")
    failed = False
    for name, study, truth, setting in studies():
        if options.only not in name:
            continue
        found = nestrisk.coverage(study, trials=options.trials, truth=truth).isel(method=0)
        shown = {
            "missed while reliable": found.missed_unflagged,
            "flagged": found.flagged,
            "covered": found.coverage,
        }
        failed |= bool(found.missed_unflagged.max() > limit)
        if setting in USABLE:
            plain = nestrisk.coverage({**study, "debias": "jackknife"}, trials=options.trials)
            shown["width / jackknife's"] = ratio = found.half_width / plain.half_width.isel(
                method=0
            )
            failed |= bool(
                found.flagged.max() > 0.1 or (setting in USABLE[:2] and ratio.max() > 1.25)
            )
        cells = (
            f"{label} {' '.join(f'{x:.3f}' for x in row.values)}" for label, row in shown.items()
        )
        print(f"{name:36}", " | ".join(cells), flush=True)
    sys.exit("The bar was missed." if failed else 0)


if __name__ == "__main__":
    main()
