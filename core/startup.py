"""While Python is still importing the `beamee` command: be quick, and end quietly on Ctrl-C."""

import gc
import json
import os
import signal
import sys
from typing import Any

INTERRUPTED = 130  # the exit code, by the shells' convention
INTERRUPTION = {"kind": "interrupted", "message": "stopped by Ctrl-C"}


def has_flag(arguments: list[str], flag: str) -> bool:
    """Whether `flag` is given, even on a line that cannot be parsed. Only files follow "--"."""
    options = arguments[: arguments.index("--")] if "--" in arguments else arguments
    return flag in options


def _leave(*_: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        if has_flag(sys.argv[1:], "--json"):
            print(json.dumps({"error": INTERRUPTION}), flush=True)
    finally:
        os._exit(INTERRUPTED)


def finish() -> None:
    """Have Ctrl-C raise KeyboardInterrupt again."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _is_the_command() -> bool:
    program = (sys.argv or [""])[0].replace("\\", "/").rpartition("/")[2]
    if program == "-m":
        return sys.orig_argv[-len(sys.argv)] == "beamee"
    return program in ("beamee", "beamee.exe")


if _is_the_command():
    # Collecting garbage among the imports takes a third of a short run. They make 200,000 objects.
    gc.set_threshold(400_000)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)
