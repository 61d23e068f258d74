"""Work in other processes: for code that holds the GIL, or that would swallow Ctrl-C."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any

from beamee.workers.threads import POLL_SECONDS, Value, aside_if, poll

_IDLE_SECONDS = 60
_WATCH_SECONDS = 0.5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_QUIET = {"PYTHONWARNINGS": "ignore::UserWarning"}  # The caller gives those, under its own filters.
_idle: SimpleQueue[tuple[Any, float]] = SimpleQueue()  # executors of one process, and since when


def apart(function: Callable[..., Value], *arguments: Any) -> Value:
    """One call in a worker process, which Ctrl-C kills. Several threads may call this at once."""
    if multiprocessing.parent_process() is not None:  # This is a worker already.
        return function(*arguments)
    return aside_if(True, _call, function, arguments)


def _end_with(parent: int) -> None:
    """Make this worker end if its parent is killed. It would wait forever to hand over a result."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # Only there does an orphan get another parent.
        threading.Thread(target=watch, daemon=True).start()


def _executor() -> Any:
    """An idle executor whose process cannot have timed out yet, or else a new one.

    An executor would replace such a process by itself, but would not notice if the new one died.
    """
    from joblib.externals.loky import ProcessPoolExecutor

    while True:
        try:
            executor, since = _idle.get_nowait()
        except Empty:
            return ProcessPoolExecutor(
                1,
                timeout=_IDLE_SECONDS,
                initializer=_end_with,
                initargs=(os.getpid(),),
                env=_ONE_THREAD | _QUIET,
            )
        if time.monotonic() - since < _IDLE_SECONDS / 2:
            return executor
        executor.shutdown(kill_workers=True)


def _call(function: Callable[..., Value], arguments: tuple[Any, ...]) -> Value:
    from joblib.externals.loky import BrokenProcessPool
    from joblib.externals.loky.backend import resource_tracker

    executor = _executor()
    if hasattr(signal, "pthread_sigmask"):
        # Starting these two helper processes would unblock the signal again.
        resource_tracker.ensure_running()
        import_module("multiprocessing.resource_tracker").ensure_running()
        # A terminal sends Ctrl-C to the workers too. They inherit this, and so print no traceback.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        future = executor.submit(function, *arguments)
        while not wait([future], POLL_SECONDS).done:
            poll()
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    if isinstance(future.exception(), BrokenProcessPool):
        raise ChildProcessError("a worker process died, perhaps for lack of memory")
    _idle.put((executor, time.monotonic()))
    return future.result()
