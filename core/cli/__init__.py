"""The `beamee` command.

Exit codes: 0 success, 1 not converged or a failed check, 2 bad input, 130 Ctrl-C.
"""

import atexit
import gc
import os
import signal
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

import beamee
from beamee import startup
from beamee.cli import streams
from beamee.cli.console import complain, note, print_json
from beamee.cli.options import Json
from beamee.model.inputs import InputError
from beamee.workers.threads import wait_for_helpers

# Each command, and the module beside this one that holds the function of its name
_COMMANDS = {
    "solve": "solve",
    "sweep": "sweep",
    "compare": "compare",
    "generate": "channels",
    "estimate": "channels",
    "inspect": "inspect",
    "check": "check",
    "certify": "certify",
    "figures": "figures",
    "validate": "validate",
    "theory": "theory",
    "diagnose": "diagnose",
}


def matlab(as_json: Json = False) -> None:
    """Print the folder to add to MATLAB's or Octave's path."""
    folder = str(Path(beamee.__file__).with_name("matlab"))
    print_json({"path": folder}) if as_json else print(folder)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"beamee {beamee.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Energy-efficient beam power allocation for the massive MIMO downlink."""


def app_for(arguments: list[str]) -> typer.Typer:
    """The app. If `arguments` name a command, it has only that one, and so starts sooner."""
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    called = [name for name in arguments[:1] if name in _COMMANDS]
    for name in called or _COMMANDS:
        app.command()(getattr(import_module(f"beamee.cli.{_COMMANDS[name]}"), name))
    if not called:
        from beamee.cli import judge  # It adds its commands to those of bank.py.

        app.add_typer(judge.app, name="bank")
        app.command()(matlab)
    return app


def _run(arguments: list[str] | None) -> int | str | None:
    """Run a command, and return its exit code."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            warnings.filterwarnings("default", module="beamee", category=UserWarning)
            warnings.filterwarnings("ignore", "omega and noise imply")  # reading.py says it.
            app = app_for(sys.argv[1:] if arguments is None else arguments)
            startup.finish()
            app(arguments, prog_name="beamee")
    except SystemExit as stop:
        return stop.code
    except KeyboardInterrupt:
        return startup.INTERRUPTED
    except InputError as error:
        complain(str(error))
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ImportError as error:
        complain(f"a package that this needs is missing or broken: {error}")
    except MemoryError:
        complain("out of memory: the problem is too large for this machine")
    return 2


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Without `arguments` it owns the process, and reads `sys.argv`."""
    if arguments is not None:
        sys.exit(_run(arguments))
    atexit.register(gc.freeze)  # Collecting Numba's garbage at exit would only take time.
    streams.prepare()
    code = _run(None)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # All is done; only the exit is left.
    if not wait_for_helpers(0.5):  # A compilation or a long NumPy call was abandoned.
        sys.stdout.flush()
        os._exit(code if isinstance(code, int) else 1)
    sys.exit(code)
