"""nestrisk beside what users would pick instead. Run by `make bench`."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import rivals
import study_models as models
import yaml
import zarr
from timing import HERE, Scale, agree, python, race, report

import nestrisk
from nestrisk.models.builtin.sharing_economy import SharingEconomy
from nestrisk.storage.files import LocalFiles

EXAMPLES = HERE.parent / "examples"
DECILES = [f"var(0.{k})" for k in range(1, 10)]
RHO = 0.77


def command(folder, study, *words, verb="run", cluster=None):
    """The command line in a process of its own. Returns its last row, and its peak memory."""
    for name, content in (("study", study), ("cluster", cluster)):
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(content))
    words = [*words, *(["--cluster", folder / "cluster.yaml"] if cluster else [])]
    printed, memory = python("-m", "nestrisk", verb, folder / "study.yaml", "--json", *words)
    return {**json.loads(printed)[-1], "memory": memory}


def stored(study, **options):
    return lambda folder: command(folder, study, "--store", folder / "store", **options)


def market(scenarios, replications=2000):
    return models.sharing_economy(
        4, 100, scenarios=scenarios, replications=replications, measures="cvar(0.95)"
    )


def our_queue(seed, scenarios):
    arguments = {**SharingEconomy.defaults, "price": 0, "buyer_rate": 1.0, "seller_rate": RHO}
    return SharingEconomy().simulate(np.random.default_rng(seed), (scenarios, 2000), arguments, ())[
        "lost"
    ]


def kernel(scale):
    rng, rho, few = np.random.default_rng(0), np.full(2048, RHO), scale(200_000, 20_000)
    blocks = range(scale(8))
    our_queue(0, 64), rivals.numba_queue()(rng, rho[:1], 1)

    def share(flags):
        return np.count_nonzero(flags[:128]) / flags[:128].size

    ours, *others = race(
        scale._replace(rounds=3 * scale.rounds),
        ours=lambda _: [share(our_queue(seed, len(rho))) for seed in blocks],
        numba=lambda _: [share(rivals.numba_queue()(rng, rho, 2000)) for _ in blocks],
        numpy=lambda _: [share(rivals.numpy_queue(rng, rho, 2000)) for _ in blocks],
        simpy=lambda _: rivals.simpy_queue(rng, RHO, few).mean(),
    )
    many = len(blocks) * len(rho) * 2000
    targets = [("scalar Numba", many, 6), ("a NumPy loop", many, 15), ("SimPy", few, 2000)]
    for other, (name, buyers, target) in zip(others, targets, strict=True):
        agree(np.mean(ours.answer), np.mean(other.answer), np.sqrt(RHO * (1 + RHO) / few))
        each, theirs = ours.seconds / many, other.seconds / buyers
        report(
            f"queue kernel against {name}",
            theirs / each,
            "×",
            target,
            detail=f"{each * 1e9:.2f} and {theirs * 1e9:.1f} ns a buyer",
        )


def throughput(scale):
    scenarios = scale(10**6, 1000)

    def bare(_):
        with ThreadPoolExecutor(2) as pool:
            return np.mean(
                list(
                    pool.map(
                        lambda seed: our_queue(seed, 4096)[:16].mean(),
                        range(10 * scenarios // 4096),
                    )
                )
            )

    ours, kernel_only = race(scale, ours=stored(market(scenarios, 20_000)), bare=bare)
    agree(ours.answer["estimate"], 0.422754, ours.answer["std_error"])
    detail = f"{ours.seconds:.1f} and {kernel_only.seconds:.1f} s, {ours.answer['memory']:.2f} GB"
    report(
        "2 × 10¹⁰ buyers stored, share of the bare kernel's rate",
        100 * kernel_only.seconds / ours.seconds,
        "%",
        60,
        detail=detail,
    )


def script(scale):
    scenarios = scale(10**6, 4000)
    ours, theirs = race(
        scale,
        ours=stored(market(scenarios)),
        theirs=lambda folder: python("rivals.py", "dask_script", folder, scenarios),
    )
    agree(ours.answer["estimate"], float(theirs.answer[0]), ours.answer["std_error"])
    report(
        "2 × 10⁹ buyers stored, against a Dask script",
        theirs.seconds / ours.seconds,
        "×",
        8,
        detail=_times(ours, theirs),
    )
    report("  peak memory of that run", ours.answer["memory"], "GB", at_most=1)


def _times(ours, theirs):
    return f"{ours.seconds:.3g} and {theirs.seconds:.3g} s"


def vectorised(scale):
    scenarios = scale(1000, 2) * 1000
    study = {
        "model": f"{HERE}/rivals.py:newsvendor",
        "inputs": {"demand_rate": {"distribution": "gamma", "a": 100, "scale": 0.2}},
    }
    study |= {"scenarios": scenarios, "replications": 1000, "measures": "mean"}
    ours, theirs = race(
        scale,
        ours=stored(study),
        theirs=lambda folder: python("rivals.py", "bare_loop", folder, scenarios),
    )
    agree(ours.answer["estimate"], float(theirs.answer[0]), ours.answer["std_error"])
    report(
        "NumPy model, 10⁹ values stored, time over a bare loop's",
        ours.seconds / theirs.seconds,
        "×",
        at_most=1.3,
        detail=_times(ours, theirs),
    )


def simpy(scale):
    count = scale(12_000, 200)
    parameters = {"call_rate": 1.5, "handling_mu": 1.2, "handling_sigma": 0.5, "agents": 8}
    study = {
        "model": f"{EXAMPLES}/call_centre/call_centre.py:shift",
        "parameters": parameters,
        "output": "wait",
        "scenarios": count,
        "measures": "mean",
    }
    ours, theirs = race(
        scale,
        ours=stored(study),
        theirs=lambda _: python("rivals.py", "pool_of_shifts", EXAMPLES, count),
    )
    agree(ours.answer["estimate"], float(theirs.answer[0]), ours.answer["std_error"])
    detail = f"{_times(ours, theirs)}, {2000 * theirs.seconds / count:.1f} ms a replication"
    report(
        "SimPy model, time over multiprocessing.Pool's",
        ours.seconds / theirs.seconds,
        "×",
        at_most=1.1,
        detail=detail,
    )


def workers(scale):
    study = market(scale(250_000, 1000), 20_000)
    nestrisk.run(market(100))

    def on(count, keep):
        cluster = {"kind": "threads", "workers": count}
        return lambda folder: nestrisk.run(study, store=folder if keep else None, cluster=cluster)

    def disk_alone(folder):
        content = os.urandom(1 << 21)
        for index in range(study["scenarios"] // 832):
            LocalFiles(str(folder)).write(str(index), content)

    *runs, disk = race(
        scale, a=on(1, False), b=on(2, False), c=on(1, True), d=on(2, True), disk=disk_alone
    )
    for one, two, how in ((*runs[:2], "not stored"), (*runs[2:], "stored")):
        assert one.answer.identical(two.answer)
        report(
            f"two workers against one, 5 × 10⁹ buyers {how}",
            one.seconds / two.seconds,
            "×",
            1.8,
            detail=_times(two, one),
        )
    report("  writing as many chunks durably, and nothing else", disk.seconds, "s")


def coverage(scale):
    trials = scale(10**5, 200)
    study = {
        "model": "noisy_mean",
        "scenarios": 4096,
        "batches": 16,
        "measures": DECILES,
        "methods": ["sectioning", "batching", "hybrid"],
    }
    ours, theirs = race(
        scale,
        ours=lambda folder: command(folder, study, "--trials", trials, verb="coverage"),
        theirs=lambda _: python("rivals.py", "coverage_loop", trials),
    )
    agree(ours.answer["region_coverage"], float(theirs.answer[0]), np.sqrt(0.05 * 0.95 / trials))
    report(
        "coverage study of 10⁵ trials, against a NumPy loop",
        theirs.seconds / ours.seconds,
        "×",
        5,
        detail=f"{_times(ours, theirs)}, {ours.answer['memory']:.2f} GB",
    )


def in_memory(scale):
    sample, measures = (
        np.random.default_rng(0).lognormal(0, 0.5, scale(10**6, 4000)),
        ["var(0.95)", "cvar(0.95)"],
    )
    nestrisk.analyze(sample, measures)
    ours, theirs = race(
        scale,
        ours=lambda _: nestrisk.analyze(sample, measures),
        theirs=lambda _: rivals.bootstrap(sample, 999),
    )
    for row, (low, high) in enumerate(np.transpose(theirs.answer)):
        error = ours.answer.std_error.values[0, row]
        agree(ours.answer.estimate.values[0, row], (low + high) / 2, error)
        agree(error, (high - low) / 3.92, error / np.sqrt(2 * 19))
    report(
        "var and cvar of 10⁶ values, against scipy.stats.bootstrap",
        theirs.seconds / ours.seconds,
        "×",
        200,
        detail=_times(ours, theirs),
    )


def start_up(scale):
    def demo(folder):
        return python(
            "-m", "nestrisk", "run", EXAMPLES / "sharing_economy/study.yaml", "--store", folder
        )

    ours, theirs = race(
        scale._replace(rounds=2 * scale.rounds - 1),
        ours=demo,
        theirs=lambda _: python("-c", "import dask.array, xarray, zarr, numba"),
    )
    report(
        "the demo, time over importing its libraries",
        ours.seconds / theirs.seconds,
        "×",
        at_most=2,
        detail=_times(ours, theirs),
    )


def gradients(scale):
    """Both sides start from the same weights in memory."""
    from nestrisk.pipeline.assess import assess
    from nestrisk.pipeline.clusters import open_runner
    from nestrisk.pipeline.derivatives import Derivatives, Recipe
    from nestrisk.pipeline.samples import sample_of
    from nestrisk.pipeline.study import Analysis, Gradients
    from nestrisk.pipeline.table import Layout, Table

    wrt = tuple(f"theta{k}" for k in range(9))
    plan = Derivatives(
        Gradients(wrt=wrt), wrt, Recipe("glr", (*(f"glr.{name}" for name in wrt), "density.all"))
    )
    analysis, seconds = Analysis(measures=DECILES), []
    for n in (scale(10**6, 2000), scale(10**7, 20_000)):
        x = np.random.default_rng(0).standard_normal((9, n))
        y = x.sum(axis=0)
        rows = np.vstack([y, (x * y - 1) / 9, -y / 9])

        def reduce(_, rows=rows):
            with open_runner(None) as runner:
                return assess(
                    sample_of(Table(Layout(("y", *plan.columns), 1), rows), analysis, runner),
                    analysis,
                    plan,
                ).variables

        ours, theirs = race(
            scale,
            ours=reduce,
            theirs=lambda _, rows=rows: rivals.quantile_gradients(
                rows[0], rows[1:], np.arange(1, 10) / 10
            ),
        )
        assert (
            abs(ours.answer["gradient"][0, 0] - theirs.answer[0])
            < 3 * ours.answer["gradient_std_error"][0, 0]
        ).all()
        seconds.append(ours.seconds)
    report(
        "9 × 9 gradients of 10⁷ samples, against argsort and cumsum",
        theirs.seconds / ours.seconds,
        "×",
        1,
        detail=_times(ours, theirs),
    )
    report(
        "  time for ten times the samples (n log n gives 11.7)",
        seconds[1] / seconds[0],
        "×",
        at_most=11.7,
    )
    study = {
        "model": "linear_gaussian",
        "scenarios": scale(3e7, 2000),
        "measures": DECILES,
        "gradients": {"wrt": "theta"},
    }
    (whole,) = race(scale._replace(rounds=1), ours=stored(study))
    report(
        "  peak memory of a study with 2.6 GB of weights",
        whole.answer["memory"],
        "GB",
        at_most=1,
        detail=f"{whole.seconds:.3g} s",
    )


def out_of_core(scale):
    measures = [
        word
        for name in ("var", "cvar")
        for level in (0.9, 0.95, 0.99)
        for word in ("-m", f"{name}({level})")
    ]
    seconds = []
    for chunks in (scale(100, 1), scale(1000, 2)):
        with tempfile.TemporaryDirectory() as path:
            array = zarr.create_array(path, shape=(chunks * 10**6,), chunks=(10**6,), dtype="f8")
            with ThreadPoolExecutor(2) as pool:
                list(
                    pool.map(
                        lambda at, array=array: array.set_block_selection(
                            at, np.random.default_rng(at).standard_exponential(10**6)
                        ),
                        range(chunks),
                    )
                )
            ours, theirs = race(
                scale,
                ours=lambda _, path=path: python(
                    "-m", "nestrisk", "analyze", path, *measures, "--json"
                ),
                theirs=lambda _, path=path: python("rivals.py", "dask_sum", path),
            )
        last = json.loads(ours.answer[0])[-1]
        agree(last["estimate"], 1 + np.log(100), last["std_error"])
        seconds.append(ours.seconds)
    report(
        "exact var and cvar of 10⁹ stored values, time over a Dask sum's",
        ours.seconds / theirs.seconds,
        "×",
        at_most=3,
        detail=_times(ours, theirs),
    )
    report("  peak memory", ours.answer[1], "GB", at_most=1)
    report("  time for ten times the data", seconds[1] / seconds[0], "×", at_most=12)


def many_blocks(scale):
    blocks = scale(100_000, 200)
    study = {
        "model": "noisy_mean",
        "inputs": {"location": models.NORMAL},
        "scenarios": blocks,
        "replications": 1000,
        "block": [10, 100],
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def until_more_blocks(study):
            (folder / "study.yaml").write_text(yaml.safe_dump(study))
            start = time.perf_counter()
            words = [
                sys.executable,
                "-m",
                "nestrisk",
                "run",
                folder / "study.yaml",
                "--store",
                folder / "store",
            ]
            with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as child:
                next(line for line in child.stderr if "% of" in line)
                child.terminate()
                return time.perf_counter() - start

        report("100,000 blocks: time until work starts", until_more_blocks(study), "s", at_most=10)
        start = time.perf_counter()
        memory = command(folder, study, "--store", folder / "store")["memory"]
        report(
            "  peak memory",
            memory,
            "GB",
            at_most=1,
            detail=f"{time.perf_counter() - start:.0f} s in all",
        )
        report(
            "  time to check them all and start on more",
            until_more_blocks({**study, "scenarios": blocks + 1000}),
            "s",
            at_most=10,
        )


def task_cost(scale):
    from nestrisk.pipeline.clusters import open_runner

    tasks = scale(3000, 20)
    with open_runner({"kind": "local", "workers": 2}) as runner:
        start = time.process_time()
        assert sum(result for _, result in runner.map(abs, [-1] * tasks)) == tasks
        report(
            "processor time of driver and scheduler for one task",
            1000 * (time.process_time() - start) / tasks,
            "ms",
        )


BENCHMARKS = [
    kernel,
    throughput,
    script,
    vectorised,
    simpy,
    workers,
    coverage,
    in_memory,
    start_up,
    gradients,
    out_of_core,
    many_blocks,
    task_cost,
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
