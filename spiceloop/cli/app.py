"""The `spiceloop` command.

A command is a function in a module of its own, whose docstring is its help. It imports the heavy
layers when it runs, so that `--help` is quick. One line below registers it.
"""

import atexit
import gc
import sys
from typing import Annotated

import typer

from spiceloop import __version__
from spiceloop.cli.batch import batch
from spiceloop.cli.doctor import doctor
from spiceloop.cli.extract import extract
from spiceloop.cli.identify import identify
from spiceloop.cli.inspect import inspect
from spiceloop.cli.line import line
from spiceloop.cli.netlists import netlists
from spiceloop.cli.running import run
from spiceloop.cli.scalable import scalable
from spiceloop.cli.simulate import simulate

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

app.command()(extract)
app.command()(identify)
app.command()(line)
app.command()(simulate)
app.command()(inspect)
app.add_typer(scalable)
app.command()(batch)
app.command()(netlists)
app.command()(doctor)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"spiceloop {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Extract the element values of any SPICE netlist from S-parameters, with no starting guess.

    \b
    Examples:
      spiceloop netlists
      spiceloop inspect coil.s2p
      spiceloop extract spiral coil.s2p --band :20GHz --out fit
    """


def main() -> None:
    # At exit Python would walk every object of NumPy and Numba, a sixth of a short run.
    atexit.register(gc.freeze)
    sys.exit(run(lambda: app(prog_name="spiceloop")))
