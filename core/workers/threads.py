"""Work on helper threads, while the caller only waits and so can always hear Ctrl-C.

Python hears a signal only in its main thread and only between statements, and many libraries do
not survive an exception in their middle. A helper thread is never interrupted. It is asked to stop
through a flag, which long loops read.

This uses bare threads and a queue, because the locks in `threading` and `concurrent.futures` are
themselves left in a broken state by an untimely Ctrl-C.
"""

import _thread
import atexit
import sys
import time
from collections.abc import Callable, Sequence
from contextvars import ContextVar, copy_context
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Item = TypeVar("Item")
Value = TypeVar("Value")

POLL_SECONDS = 0.05
_NEVER = np.zeros(1, dtype=bool)
_flag: ContextVar[Mask] = ContextVar("stop flag", default=_NEVER)
_running: set[int] = set()
exiting = False


def stop_flag() -> Mask:
    """An array whose one entry becomes true once nobody waits for this thread's work."""
    return _flag.get()


def poll() -> None:
    """Raise KeyboardInterrupt if nobody waits for this thread's work any more."""
    if _flag.get()[0]:
        raise KeyboardInterrupt


def in_threads(
    function: Callable[[Item], Value],
    items: Sequence[Item],
    jobs: int,
    each: Callable[[Value], object] | None = None,
) -> list[Value]:
    """`function` of every item, in order. `each` sees the values as they come, in this thread."""
    flag = np.zeros(1, dtype=bool)
    tasks = enumerate(items)
    finished: SimpleQueue[tuple[int, Any, BaseException | None]] = SimpleQueue()

    def work() -> None:
        _running.add(_thread.get_ident())
        _flag.set(flag)
        for index, item in tasks:
            try:
                poll()
                finished.put((index, function(item), None))
            except BaseException as error:
                finished.put((index, None, error))
                break
        _running.discard(_thread.get_ident())

    values: dict[int, Value] = {}
    try:
        for _ in range(min(jobs, len(items))):
            _thread.start_new_thread(copy_context().run, (work,))
        while len(values) < len(items):
            poll()
            try:
                index, values[index], error = finished.get(timeout=POLL_SECONDS)
            except Empty:
                continue
            if error is not None:
                raise error
            if each:
                each(values[index])
    finally:
        flag[0] = True
    return [values[index] for index in range(len(items))]


def aside(function: Callable[..., Value], *arguments: Any) -> Value:
    """One call on a helper thread."""
    return in_threads(lambda _: function(*arguments), [None], 1)[0]


def aside_if(slow: bool, function: Callable[..., Value], *arguments: Any) -> Value:
    """One call, on a helper thread only if it is `slow` and this is not one already."""
    if slow and _flag.get() is _NEVER:
        return aside(function, *arguments)
    value = function(*arguments)
    poll()
    return value


def preload(module: str) -> None:
    """Import a large package aside. One that is interrupted half-way stays broken."""
    if module not in sys.modules:
        aside(import_module, module)


def wait_for_helpers(seconds: float) -> bool:
    """Wait this long at most for abandoned work to end, and say whether it has."""
    deadline = time.monotonic() + seconds
    while _running and time.monotonic() < deadline:
        time.sleep(0.005)
    return not _running


@atexit.register
def _before_exit() -> None:
    """Libraries may crash if they are unloaded while a thread is in them.

    After an uncaught Ctrl-C, Python ends by the signal instead, and unloads nothing.
    """
    global exiting
    exiting = True
    wait_for_helpers(0.3 if getattr(sys, "last_type", None) is KeyboardInterrupt else 30)
