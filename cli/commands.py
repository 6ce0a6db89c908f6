"""The commands and their options."""

import contextlib
import inspect
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from ..errors import NestriskError, RunError
from .guard import guarded
from .options import Cluster, Debug, Export, Json, Store, StoreFolder, StudyFile, given, pairs
from .terminal import results_only, say, show, show_table

app = typer.Typer(
    help="Risk measures of simulations whose inputs are uncertain, with error bars that hold.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_shared = {"debug": False}


def _version(asked: bool) -> None:
    if asked:
        print(f"nestrisk {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Debug = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    _shared["debug"] = debug


@contextlib.contextmanager
def _working(
    debug: bool, store: str | None = None, resumable: bool = False, export: Path | None = None
) -> Iterator[None]:
    with guarded(debug or _shared["debug"], store, resumable):
        from ..pipeline.progress import watched_by
        from .watch import TerminalWatcher

        if export is not None:
            from ..report.export import check_destination

            check_destination(export)
        with watched_by(watcher := TerminalWatcher()), results_only():
            try:
                yield
            finally:
                watcher.end()


@app.command()
def run(
    study: StudyFile,
    store: Store = None,
    cluster: Cluster = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Check the files and print any job script; run nothing."),
    ] = False,
    as_json: Json = False,
    export: Export = None,
    debug: Debug = False,
) -> None:
    """Run a study, or resume it: the same command does both."""
    with _working(debug, store, True, export):
        from ..pipeline import run as pipeline
        from .output import emit

        if dry_run:
            show(pipeline.rehearse(study, cluster))
        else:
            emit(pipeline.run(study, store=store, cluster=cluster), as_json, export)


@app.command()
def analyze(
    source: Annotated[
        str, typer.Argument(help="A store, a table (CSV, xlsx, Parquet), .npy, netCDF or Zarr.")
    ],
    measure: Annotated[
        list[str], typer.Option("--measure", "-m", help="Such as cvar(0.95). Repeatable.")
    ],
    column: Annotated[str | None, typer.Option(help="The column, array or stored output.")] = None,
    method: Annotated[
        list[str] | None, typer.Option(help="Interval method. Repeatable. Default: sectioning.")
    ] = None,
    confidence: Annotated[str | None, typer.Option(help="Default: 0.95.")] = None,
    batches: Annotated[str | None, typer.Option(help="Default: 20.")] = None,
    debias: Annotated[str | None, typer.Option(help="auto, jackknife, plugin or none.")] = None,
    tail: Annotated[
        str | None, typer.Option(help="upper, or lower if small values are the bad ones.")
    ] = None,
    scenario_axis: Annotated[
        str | None, typer.Option(help="Of 2-D data: 0, 1 or a dimension's name.")
    ] = None,
    partial: Annotated[bool, typer.Option("--partial", help="Allow an unfinished store.")] = False,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1250.")] = None,
    delimiter: Annotated[str | None, typer.Option(help="One character, tab or space.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
    header: Annotated[int | None, typer.Option(help="The header's row, or 0 for none.")] = None,
    skip_invalid: Annotated[
        bool, typer.Option("--skip-invalid", help="Leave out unreadable rows.")
    ] = False,
    cluster: Cluster = None,
    as_json: Json = False,
    export: Export = None,
    debug: Debug = False,
) -> None:
    """Estimate measures from a store or a file, with no simulation."""
    with _working(debug, export=export):
        from ..pipeline import analyze as pipeline
        from .output import emit

        options = given(
            methods=method,
            confidence=confidence,
            batches=batches,
            debias=debias,
            tail=tail,
            scenario_axis=scenario_axis,
        )
        options |= given(
            column=column,
            sheet=sheet,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            header=header,
        )
        emit(
            pipeline.analyze(
                source,
                measure,
                partial=partial,
                skip_invalid=skip_invalid,
                cluster=cluster,
                **options,
            ),
            as_json,
            export,
        )


@app.command()
def coverage(
    study: StudyFile,
    trials: Annotated[str, typer.Option(metavar="N", help="How many times to repeat the study.")],
    truth: Annotated[
        list[str] | None, typer.Option(metavar="MEASURE=VALUE", help="A true value. Repeatable.")
    ] = None,
    store: Store = None,
    cluster: Cluster = None,
    as_json: Json = False,
    export: Export = None,
    debug: Debug = False,
) -> None:
    """Repeat a study, and count how often its intervals hold the truth."""
    with _working(debug, store, True, export):
        from ..pipeline import coverage as pipeline
        from .output import emit

        found = pipeline.coverage(
            study,
            truth=pairs(truth, "--truth"),
            store=store,
            cluster=cluster,
            **given(trials=trials),
        )
        emit(found, as_json, export)


@app.command()
def plan(
    study: StudyFile,
    budget: Annotated[float, typer.Option(metavar="N", help="The most that c1 N + c2 N M may be.")],
    pilot: Annotated[tuple[int, int], typer.Option(metavar="N M", help="The pilot's sizes.")] = (
        100,
        50,
    ),
    costs: Annotated[
        tuple[float, float],
        typer.Option(metavar="C1 C2", help="A scenario's cost and a replication's."),
    ] = (1, 1),
    measure_costs: Annotated[
        bool, typer.Option("--measure-costs", help="Time the costs, in replications.")
    ] = False,
    min_scenarios: Annotated[int, typer.Option(help="A floor on N. The paper's is 30.")] = 2,
    min_replications: Annotated[int, typer.Option(help="A floor on M. The paper's is 30.")] = 1,
    min_tail: Annotated[
        float, typer.Option(help="A floor on (1 - level) N M. The paper's is 30.")
    ] = 0,
    debiased: Annotated[
        bool, typer.Option("--debiased", help="Plan for the jackknife, as budget: does.")
    ] = False,
    cluster: Cluster = None,
    as_json: Json = False,
    export: Export = None,
    debug: Debug = False,
) -> None:
    """Divide a budget between scenarios and replications, from a pilot."""
    with _working(debug, export=export):
        from ..pipeline import plan as pipeline
        from .output import emit

        options = given(
            min_scenarios=min_scenarios,
            min_replications=min_replications,
            min_tail=min_tail,
            cluster=cluster,
        )
        found = pipeline.plan(
            study,
            budget=budget,
            pilot=pilot,
            costs="measured" if measure_costs else costs,
            debiased=debiased,
            **options,
        )
        emit(found, as_json, export)


@app.command()
def status(store: StoreFolder, as_json: Json = False, debug: Debug = False) -> None:
    """Show how far a store has come, and who is writing it."""
    with _working(debug):
        from ..pipeline import reading
        from .output import emit_json

        facts = reading.status(store)
        if as_json:
            emit_json([facts])
            return
        show(
            f"{facts['store']}: a {facts['kind']} of {facts['model']}, {facts['shape']}, in "
            f"blocks of {facts['block']}"
        )
        state = (
            "complete"
            if facts["complete"]
            else "running"
            if facts["writer"]
            else "unfinished; run its study again to resume"
        )
        show(
            f"{facts['blocks_done']:,} of {facts['blocks']:,} blocks done "
            f"({int(100 * facts['share_done'])}%): {state}"
        )
        if facts["writer"]:
            show(f"Held by {facts['writer']}")


@app.command()
def verify(store: StoreFolder, cluster: Cluster = None, debug: Debug = False) -> None:
    """Check every stored chunk. Exits with 1 if a finished block is damaged."""
    with _working(debug):
        from ..pipeline import reading

        count, faults = reading.verify(store, cluster)
        for fault in faults:
            show(fault)
        if faults:
            raise RunError(f"{store} failed verification.")
        show(f"All {count:,} finished blocks are sound.")


@app.command()
def report(
    store: StoreFolder,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="An .html page, or .csv or .nc.")
    ],
    debug: Debug = False,
) -> None:
    """Write a store's result as one self-contained page."""
    with _working(debug, export=output):
        from ..pipeline.reading import open_results
        from ..report.export import export

        export(open_results(store), output)
        say(f"Wrote {output}")


@app.command()
def replay(
    study: StudyFile,
    scenario: Annotated[int, typer.Option(help="Counting from 0.")],
    replication: Annotated[int, typer.Option(help="Counting from 0.")] = 0,
    at: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="The sweep point. Repeatable.")
    ] = None,
    store: Annotated[
        str | None, typer.Option(metavar="DIR", help="Take the sizes and block shape from here.")
    ] = None,
    debug: Debug = False,
) -> None:
    """Simulate one replication again, and print its inputs and outputs."""
    with _working(debug):
        from ..models.load import users_trace
        from ..pipeline import replay as pipeline

        try:
            values = pipeline.replay(
                study, scenario, replication, at=pairs(at, "--at"), store=store
            )
        except NestriskError:
            raise
        except Exception as error:
            say(users_trace(error).rstrip())
            raise typer.Exit(1) from None
        show_table(["name", "value"], values.items())


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")], debug: Debug = False) -> None:
    """Write an example study, with its data, into a folder."""
    with guarded(debug or _shared["debug"]):
        from .starter import write_starter

        show(f"Wrote {', '.join(write_starter(folder))} in {folder}. The data are synthetic. Next:")
        words = ["nestrisk", "run", str(folder / "study.yaml"), "--store", str(folder / "store")]
        show(f"  {shlex.join(words)}")


@app.command()
def models(as_json: Json = False, debug: Debug = False) -> None:
    """List the built-in models and their parameters."""
    with _working(debug):
        from ..models.builtin import NAMES, builtin
        from .output import emit_json

        rows = [
            {
                "model": model.name,
                "description": (inspect.getdoc(model) or "").partition("\n")[0],
                "parameters": ", ".join(f"{name}={value}" for name, value in model.defaults.items())
                or "none",
            }
            for model in map(builtin, NAMES)
        ]
        if as_json:
            emit_json(rows)
        else:
            show(
                "\n".join(
                    "{model}\n  {description}\n  Parameters: {parameters}".format(**row)
                    for row in rows
                )
            )


@app.command()
def reproduce(
    table: Annotated[
        str | None, typer.Argument(help="Such as quantile-regions-2. Leave it out for the list.")
    ] = None,
    trials: Annotated[
        int | None, typer.Option(min=2, help="Trials for each cell. Default: the table's own.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Only the smallest sample size, with few trials.")
    ] = False,
    cluster: Cluster = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Rerun a published table, and print our figures beside the paper's."""
    with _working(debug):
        from ..pipeline import published
        from .output import emit_json

        if table is None:
            show_table(["table", "what"], published.descriptions().items())
            return
        cells = published.reproduce(table, trials, quick, cluster)
        if as_json:
            emit_json([cell.record() for cell in cells])
        else:
            show_table(
                ["setting", "column", "printed", "ours", "std error", "verdict"],
                [cell.row() for cell in cells],
            )
        if unexplained := sum(cell.verdict == "DIFFERS" for cell in cells):
            raise RunError(f"{unexplained} of the cells differ from the paper for no known reason.")
