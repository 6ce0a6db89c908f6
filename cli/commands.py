"""The program: its own options, and its commands in the order that `--help` lists them."""

from typing import Annotated

import typer

from .. import __version__
from . import analysis, catalogue, stores, studies
from .guard import GLOBAL
from .options import Debug

app = typer.Typer(
    help="Risk measures of simulations whose inputs are uncertain, with error bars that hold.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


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
    GLOBAL["debug"] = debug


for _command in (
    studies.run,
    analysis.analyze,
    studies.coverage,
    studies.plan,
    stores.status,
    stores.verify,
    stores.report,
    studies.replay,
    catalogue.init,
    catalogue.models,
    catalogue.reproduce,
):
    app.command()(_command)
