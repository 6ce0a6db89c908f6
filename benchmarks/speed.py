"""nestrisk beside what users would pick instead. Run by `make bench`."""

import argparse

from speed_analysis import (
    coverage,
    gradients,
    in_memory,
    information,
    out_of_core,
    steps,
    sweep_points,
)
from speed_inputs import refits
from speed_reading import reading
from speed_scheduling import busy, many_blocks, sweep, task_cost
from speed_simulation import (
    kernel,
    many_scenarios,
    script,
    simpy,
    start_up,
    throughput,
    vectorised,
    workers,
)
from timing import Scale

BENCHMARKS = [
    kernel,
    throughput,
    many_scenarios,
    script,
    vectorised,
    simpy,
    workers,
    coverage,
    in_memory,
    start_up,
    gradients,
    out_of_core,
    reading,
    refits,
    sweep,
    sweep_points,
    steps,
    information,
    many_blocks,
    task_cost,
    busy,
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"some of: {', '.join(b.__name__ for b in BENCHMARKS)}"
    )
    parser.add_argument("--size", type=float, default=1.0, help="the share of the full work")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    for benchmark in BENCHMARKS:
        if benchmark.__name__ in options.names or not options.names:
            benchmark(Scale(options.size, options.rounds))
