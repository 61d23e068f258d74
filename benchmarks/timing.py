"""Timers for the benchmark."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any


def timed(function: Callable[[], Any], seconds: float = 0.3) -> tuple[float, Any]:
    """The shortest time of a call, repeated until `seconds` are spent, and its result."""
    times: list[float] = []
    while sum(times) < seconds:
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return min(times), result


def in_turns(
    functions: dict[Any, Callable[[], Any]], turns: int = 7
) -> dict[Any, tuple[float, Any]]:
    """`timed` for each function. They take turns, so that a slow spell of the machine hits all."""
    rounds = [{name: timed(call, 0.03) for name, call in functions.items()} for _ in range(turns)]
    return {name: min((one[name] for one in rounds), key=lambda run: run[0]) for name in functions}


def process(*arguments: str, **environment: str) -> tuple[float, str]:
    """The time of a fresh Python process, and its output."""
    began = time.perf_counter()
    command = [sys.executable, *arguments]
    done = subprocess.run(
        command, env=os.environ | environment, check=True, capture_output=True, text=True
    )
    return time.perf_counter() - began, done.stdout
