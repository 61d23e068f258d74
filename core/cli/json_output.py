"""With --json, standard output holds exactly one JSON object, however the command ends.

So a command's object is held back until the end, as a later step, such as a plot, can still fail.
"""

import json
import os
import sys
from typing import NamedTuple, TextIO


class Failure(NamedTuple):
    """Why a command did not finish."""

    kind: str  # "usage", "input", "system", "interrupted" or "unexpected"
    message: str


_held: list[str] = []
_reserved: list[TextIO] = []


def hold(text: str) -> None:
    """Keep the text of the command's object for `release`."""
    _held[:] = [text]


def reserve_stdout() -> None:
    """Send to standard error whatever else is printed, also by C libraries and by workers."""
    if sys.stdout is None or sys.stderr is None:  # closed by the caller
        return
    _reserved.append(os.fdopen(os.dup(1), "w", encoding="utf-8"))
    os.dup2(2, 1)


def release(failure: Failure | None) -> None:
    """Print the object that is held, with the failure under the key "error"."""
    text = _held.pop() if _held else None
    if failure is not None:
        text = json.dumps(json.loads(text or "{}") | {"error": failure._asdict()})
    if not _reserved:
        if text is not None:
            print(text)
        return
    try:
        with _reserved.pop() as stream:
            if text is not None:
                print(text, file=stream)
    except BrokenPipeError:  # Nobody reads it, which changes no exit code.
        pass
