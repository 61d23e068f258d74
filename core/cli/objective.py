"""The options --objective and --constraints. Only these ever run a user's code."""

import functools
import inspect
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from beamee.cli.help import Group, option
from beamee.cli.recalled import Recalled, recalled_objective
from beamee.model.inputs import InputError
from beamee.objectives.named import NAMES, Objective, checked, is_users_own

_LISTED = ", ".join(NAMES)
ObjectiveText = Annotated[
    str | None,
    option(
        "NAME",
        f"The quantity to maximise. The names are {_LISTED}. A parameter follows a colon, as "
        "in resource_efficiency:beta=2. Write FILE.py:f to use the function f in a Python "
        "file of your own.",
        Group.OBJECTIVE,
        default="the objective stored in the input, or else ee (the energy efficiency)",
        names=("--objective",),
    ),
]
ConstraintsText = Annotated[
    str | None,
    option(
        "FILE.py:g",
        "Add the constraints that the function g in this Python file returns.",
        Group.CONSTRAINTS,
        names=("--constraints",),
    ),
]
OnlyEE = Annotated[
    str | None,
    option(
        "ee",
        "Use the energy efficiency even if the input was stored for another objective. This "
        "command takes no other objective.",
        Group.OBJECTIVE,
        names=("--objective",),
    ),
]
# No module of this name can be imported, so workers are sent the functions themselves.
_MODULE = "<user's file>"


def chosen_objective(
    text: str | None, sum_rate: bool = False, max_min: bool = False, otherwise: str = "ee"
) -> Objective:
    """The objective that --objective, --sum-rate or --max-min asks for.

    If none is given it is `otherwise`. That may come from a stored file, so it is only ever a name.
    """
    flags = {"--objective": text is not None, "--sum-rate": sum_rate, "--max-min": max_min}
    given = [flag for flag, is_given in flags.items() if is_given]
    if len(given) > 1:
        raise InputError(f"give either {given[0]} or {given[1]}, not both")
    if sum_rate:
        return "sum_rate"
    if max_min:
        return "max_min"
    if text is None:
        return checked(otherwise)
    text = text.strip()
    if _names_a_file(text):
        return checked(_users_function("--objective", text))
    if text.partition(":")[0].strip() not in NAMES and not is_users_own(text):
        raise InputError(
            f"unknown objective {text!r}: choose from {', '.join(NAMES)}, or give your own "
            "function as FILE.py:f"
        )
    return checked(text)


def asked_or_recalled(
    text: str | None, sum_rate: bool, max_min: bool, sources: Sequence[Recalled]
) -> Objective:
    """The objective that an option asks for, or else that which the stored files name."""
    if text is None and not sum_rate and not max_min:
        return recalled_objective(sources)
    return chosen_objective(text, sum_rate, max_min)


def require_method_for_constraints(method: str) -> None:
    """Only the reference takes a user's own constraints, alone or inside the search."""
    if method in ("waterfill", "newton"):
        raise InputError(f"--constraints needs --method reference or the search, not {method}")


def chosen_constraints(text: str | None) -> Callable[..., Any] | None:
    """The function that --constraints names, if it is given."""
    if text is None:
        return None
    if not _names_a_file(text.strip()):
        raise InputError(f"--constraints takes FILE.py:g, a function in a file, but got {text!r}")
    return _users_function("--constraints", text.strip())


def _names_a_file(text: str) -> bool:
    return text.endswith(".py") or text.rpartition(":")[0].endswith(".py")


def _users_function(flag: str, text: str) -> Callable[..., Any]:
    # The last colon counts, since a path on Windows has one too.
    file, _, name = (text, "", "") if text.endswith(".py") else text.rpartition(":")
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"{flag}: there is no file {path}")
    try:
        names = _run(path.resolve(), path.read_bytes())
    except (Exception, SystemExit) as error:
        raise InputError(f"{flag}: {_failure(path, error)}") from None
    if name not in names:
        defined = [key for key, value in names.items() if _is_theirs(value)]
        lack = f"{path} has no function {name!r}" if name else f"name a function, as in {path}:f"
        raise InputError(f"{flag}: {lack}. The file defines {', '.join(defined) or 'none'}")
    function = names[name]
    if not callable(function):
        raise InputError(
            f"{flag}: {name} in {path} must be a function of the model, as in `def {name}(m):`, "
            f"but is of the type {type(function).__name__}"
        )
    if _is_theirs(function):  # A lambda too is then called by this name in reports.
        function.__name__ = name
    return function


def _is_theirs(value: Any) -> bool:
    return inspect.isfunction(value) and value.__module__ == _MODULE


@functools.cache  # One file may hold both the objective and the constraints.
def _run(path: Path, source: bytes) -> dict[str, Any]:
    """The names that a file defines. As a script can, it may import the files beside it."""
    module = ModuleType(_MODULE)
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    known = set(sys.modules)
    sys.modules[_MODULE] = module  # Dataclasses look for it there.
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    finally:
        del sys.modules[_MODULE]
    for name in set(sys.modules) - known:
        file = getattr(sys.modules[name], "__file__", None)
        if file is not None and Path(file).parent == path.parent:
            _send_whole(sys.modules[name])
    return vars(module)


def _send_whole(module: ModuleType) -> None:
    """The workers of a cluster do not have the user's other files either."""
    with suppress(ImportError):  # It comes with Dask.
        import cloudpickle

        cloudpickle.register_pickle_by_value(module)


def _failure(path: Path, error: BaseException) -> str:
    """Why the file could not be run, with the line at fault."""
    if isinstance(error, SyntaxError):
        line = f", line {error.lineno}" if error.lineno else ""
        return f"{Path(error.filename or path).name}{line} is not valid Python: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if frame.filename == str(path.resolve())]
    where = f" in line {theirs[-1].lineno}, `{theirs[-1].line}`" if theirs else ""
    if isinstance(error, SystemExit):
        return (
            f"{path} exits{where}. Put the script's other code under `if __name__ == '__main__':`"
        )
    return f"{path} failed{where}. {type(error).__name__}: {error}"
