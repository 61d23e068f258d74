"""The `beamee` command. Exit codes: 0 success, 1 not converged or a failed check, 2 bad input."""

import atexit
import gc
import io
import sys
import warnings
from typing import Annotated

import typer

import beamee
from beamee.cli import bank, certify, channels, check, figures, solve, sweep, theory, validate
from beamee.cli.console import complain
from beamee.model.inputs import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(solve.solve)
app.command()(sweep.sweep)
app.command()(solve.compare)
app.command()(channels.generate)
app.command()(channels.estimate)
app.command()(check.check)
app.command()(certify.certify)
app.command()(figures.figures)
app.command()(validate.validate)
app.command()(theory.theory)
app.add_typer(bank.app, name="bank")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"beamee {beamee.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Energy-efficient beam power allocation for the massive MIMO downlink."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and turn bad input into a message and exit code 2."""
    if arguments is None:
        # Collecting garbage among Numba's imports, and again at exit, takes a third of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        warnings.filterwarnings("ignore", "omega and noise imply")  # reading.py says it in flags.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="beamee")
    except InputError as error:
        complain(str(error))
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        complain("out of memory: the problem is too large for this machine")
    sys.exit(2)
