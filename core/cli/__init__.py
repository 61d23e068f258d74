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
from beamee.cli import json_output, streams
from beamee.cli.console import complain, note, print_json
from beamee.cli.help import Command, Commands
from beamee.cli.json_output import Failure
from beamee.cli.options import Json
from beamee.model.inputs import InputError
from beamee.workers.threads import wait_for_helpers

_SOLVING = "Commands that solve a problem"
_CHANNELS = "Commands that prepare channels"
_YOUR_SOLVER = "Commands that test your own solver"
_OURSELVES = "Commands that test beamee and the paper"
_SETTING_UP = "Commands for setting up"
# Each command, the module beside this one that holds the function of its name, and its heading
_COMMANDS = {
    "solve": ("solve", _SOLVING),
    "sweep": ("sweep", _SOLVING),
    "trade-off": ("trade_off", _SOLVING),
    "label": ("label", _SOLVING),
    "certify": ("certify", _SOLVING),
    "generate": ("channels", _CHANNELS),
    "inspect": ("inspect", _CHANNELS),
    "estimate": ("channels", _CHANNELS),
    "check": ("check", _YOUR_SOLVER),
    "diagnose": ("diagnose", _YOUR_SOLVER),
    "compare": ("compare", _OURSELVES),
    "validate": ("validate", _OURSELVES),
    "theory": ("theory", _OURSELVES),
    "figures": ("figures", _OURSELVES),
    "compile": ("compile", _SETTING_UP),
}
_HELP = ["--help", "-h"]
_BAD_INPUT = 2
_INTERRUPTION = Failure(**startup.INTERRUPTION)


def matlab(as_json: Json = False) -> None:
    """Print the folder of the package for MATLAB and Octave.

    Add this folder to the path with addpath. You can then call beamee.solve, beamee.check and
    beamee.judge from MATLAB or Octave.

    Examples:
        # Print the folder.
        beamee matlab
    """
    folder = str(Path(beamee.__file__).with_name("matlab"))
    print_json({"path": folder}) if as_json else print(folder)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"beamee {beamee.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Energy-efficient beam power allocation for the massive MIMO downlink.

    Begin with beamee solve, which solves a generated example and needs no file. If you have a
    channel file of your own, begin with beamee inspect FILE. To see the options and examples of a
    command, run beamee COMMAND --help.

    Examples:
        # Generate a small channel, and find the best powers for it.
        beamee generate --users 3 --rx 2 --beams 16 --out drop.npz
        beamee solve drop.npz --p-max 10W
    """


def app_for(arguments: list[str]) -> typer.Typer:
    """The app. If `arguments` name a command, it has only that one, and so starts sooner."""
    app = typer.Typer(
        cls=Commands,
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": _HELP},
    )
    called = [name for name in arguments[:1] if name in _COMMANDS]
    for name in called or _COMMANDS:
        module, heading = _COMMANDS[name]
        function = getattr(import_module(f"beamee.cli.{module}"), name.replace("-", "_"))
        app.command(name, cls=Command, rich_help_panel=heading)(function)
    if not called:
        from beamee.cli import judge  # It adds its commands to those of bank.py.

        app.add_typer(judge.app, name="bank", rich_help_panel=_YOUR_SOLVER)
        app.command(cls=Command, rich_help_panel=_SETTING_UP)(matlab)
    return app


def _failure_of(error: BaseException) -> Failure | None:
    """What ended a command early. None for an ordinary exit, also after a failed check."""
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTION
    if isinstance(error, SystemExit):
        cause = error.__context__  # Typer exits while it handles the cause.
        if error.code == startup.INTERRUPTED:
            return _INTERRUPTION
        if isinstance(cause, typer.Abort):  # its name for an EOFError
            return _failure_of(cause.__cause__ or cause)
        if cause is not None and hasattr(cause, "format_message"):
            return Failure("usage", cause.format_message())
        return None
    if isinstance(error, InputError):
        return Failure("input", str(error))
    if isinstance(error, OSError):
        text = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        return Failure("system", text)
    if isinstance(error, ImportError):
        return Failure("system", f"a package that this needs is missing or broken: {error}")
    if isinstance(error, MemoryError):
        return Failure("system", "out of memory: the problem is too large for this machine")
    return Failure("unexpected", f"{type(error).__name__}: {error}")


def _invoke(arguments: list[str], owns_process: bool) -> None:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        warnings.filterwarnings("default", module="beamee", category=UserWarning)
        warnings.filterwarnings("ignore", "omega and noise imply")  # reading.py says it.
        app = app_for(arguments)
        startup.finish()
        wants_help = any(startup.has_flag(arguments, flag) for flag in _HELP)
        if owns_process and startup.has_flag(arguments, "--json") and not wants_help:
            json_output.reserve_stdout()
        # Typer expands wildcards on Windows only if it reads the arguments itself.
        app(None if owns_process else arguments, prog_name="beamee")


def _run(arguments: list[str], owns_process: bool) -> int | str | None:
    """Run a command, report how it ended, and return its exit code."""
    ending: BaseException = SystemExit(0)
    try:
        _invoke(arguments, owns_process)
    except BaseException as error:
        ending = error
    if owns_process:  # All is done; only the report and the exit are left.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    failure = _failure_of(ending)
    try:
        json_output.release(failure if startup.has_flag(arguments, "--json") else None)
    except OSError as error:
        complain(f"cannot write to standard output: {error.strerror}")
        return _BAD_INPUT
    if isinstance(ending, SystemExit):
        return ending.code
    if isinstance(ending, KeyboardInterrupt):
        return startup.INTERRUPTED
    if failure is None or failure.kind == "unexpected":
        raise ending  # A defect keeps its traceback.
    complain(failure.message)
    return _BAD_INPUT


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Without `arguments` it owns the process, and reads `sys.argv`."""
    if arguments is not None:
        sys.exit(_run(arguments, owns_process=False))
    atexit.register(gc.freeze)  # Collecting Numba's garbage at exit would only take time.
    streams.prepare()
    code = _run(sys.argv[1:], owns_process=True)
    if not wait_for_helpers(0.5):  # A compilation or a long NumPy call was abandoned.
        sys.stdout.flush()
        os._exit(code if isinstance(code, int) else 1)
    sys.exit(code)
