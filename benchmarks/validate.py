"""Do the default intervals hold, or say that they do not? Run by `make validate`."""

import argparse
import re
import sys

import advice
import credible
import decisions
import developed
import explanations
import gradients
import held_out
import published_explanations
import questions
import rare_events
import regimes
import slow
import sobol
from cells import run_cells

# Each part's studies, and the widest that a reliable interval may be, over 1.96 times its error.
PARTS = {
    "held_out": (held_out.cells, 2.0),
    "samples": (developed.samples, 2.0),
    "series": (developed.long_runs, 2.0),
    "textbook": (developed.textbook, 2.0),
    "grid": (developed.grid, 2.0),
    "precision": (developed.to_a_precision, 2.0),
    "adaptive": (slow.developed, 1.6),
    "adaptive_held_out": (slow.held_out, 1.6),
    "records": (slow.records, 1.6),
    "questions": (questions.measures, 2.0),
    "regimes": (regimes.cells, 2.0),
    "gradients": (gradients.cells, 1.5),
    "credible": (credible.cells, 2.0),
    "long_run": (decisions.long_run, 2.0),
    "bands": (decisions.bands, 3.0),
    "return_levels": (decisions.return_levels, 2.0),
    "information": (explanations.information, 2.0),
    "sensitivity": (explanations.sensitivity, 2.0),
    "allocation": (explanations.allocation, 2.0),
    "periods": (explanations.periods, 2.0),
    "surfaces": (explanations.surfaces, 2.0),
    "sobol": (sobol.developed, 2.5),
    "sobol_held_out": (sobol.held_out_models, 2.5),
    "rare_events": (rare_events.published, 2.0),
    "rare_developed": (rare_events.developed, 2.0),
    "rare_held_out": (rare_events.held_out, 2.0),
    "likelihood_ratios": (rare_events.own_ratios, 2.0),
    "barrier": (questions.barrier, 1.6),
}


def summarise(name, table):
    often = table[table.reliable >= 1 / 3]
    studies = len(table.groupby(["model", "setting"]))
    print(
        f"{name}: {table.model.nunique()} models, {studies} studies, {len(table)} measures. "
        f"Silent misses: mean {table.silent.mean():.1%}, worst "
        f"{table.silent.max():.1%}. Reliable: mean {table.reliable.mean():.1%}. Of those, covered: "
        f"worst {often.covered.min():.1%}. Width: median {often.width.median():.2f}.\n"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        help=(
            f"some of: {', '.join(PARTS)}, comparisons, verdicts, explanations, sobol_gains, "
            "data_sets, advice"
        ),
    )
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--only", default="", help="run the studies whose name matches this")
    options, met = parser.parse_args(), True
    for name, (part, widest) in PARTS.items():
        cells = [cell for cell in part() if re.search(options.only, f"{cell.model} {cell.setting}")]
        if cells and (name in options.parts or not options.parts):
            table = run_cells(cells, options.trials, widest)
            summarise(name, table)
            met &= not table.verdict.str.contains("[A-Z]").any()
    if "comparisons" in options.parts or not options.parts:
        met &= questions.treatments() & questions.comparisons(options.trials)
    if "verdicts" in options.parts or not options.parts:
        met &= decisions.verdicts(options.trials)
    if "explanations" in options.parts or not options.parts:
        met &= published_explanations.check(options.trials)
    if "sobol_gains" in options.parts or not options.parts:
        met &= sobol.gains(options.trials)
    if "data_sets" in options.parts or not options.parts:
        met &= credible.over_data_sets(options.trials * 20 // 3)
    if "advice" in options.parts or not options.parts:
        met &= advice.check(max(options.trials // 6, 2), options.only)
    sys.exit(0 if met else "The bar was missed.")


if __name__ == "__main__":
    main()
