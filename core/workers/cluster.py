"""Work on a Dask cluster. Its workers need this very beamee; its scheduler needs none."""

import functools
import hashlib
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from itertools import islice
from pathlib import Path
from typing import Any

from beamee.errors import InputError
from beamee.workers.threads import Item, Value, preload

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 10  # with no worker, before the first warning; each later one waits twice as long
_POLL_SECONDS = 0.01
_IN_FLIGHT = 2000  # tasks; the scheduler keeps the data of each in its memory


def code_digest() -> str:
    """A digest of the source that decides a result."""
    digest = hashlib.sha256()
    package = Path(__file__).parents[1]
    ours = ("*", "convex/*", "model/*", "objectives/*", "optimality/*", "runs/*")
    for pattern in (*ours, "fast/**/*", "reference/**/*", "validation/**/*"):
        for path in sorted(package.glob(f"{pattern}.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _Call:
    """A call that is made when it is unpickled. To the scheduler it is only bytes."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function = function
        self.arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _connect(scheduler: str) -> Any:
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(
            "scheduler must be an address, such as 'tcp://host:8786' or "
            f"cluster.scheduler_address, got {scheduler!r}"
        )
    try:
        preload("distributed")
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


class _OtherCode(Exception):
    """A worker has another version of beamee."""


# What a worker raises if it has no beamee, one without the function called, or any other version
_UNFIT = (ImportError, AttributeError, _OtherCode)
_own_digest = functools.cache(code_digest)


def _run_if_same_code(digest: str, packed: bytes) -> Any:
    """Every task runs through this, because a worker may join at any time."""
    if _own_digest() != digest:
        raise _OtherCode
    try:
        return pickle.loads(packed)
    except _UNFIT as error:  # This one is the task's own, and must not pass for the worker's.
        return error


def _refusal(error: Exception, scheduler: str) -> InputError:
    if isinstance(error, ImportError):
        return InputError(
            f"the workers of {scheduler} cannot load beamee ({error}): "
            "install this version of it on each"
        )
    return InputError(f"the workers of {scheduler} run another version of beamee")


def _require_same_code(client: Any, scheduler: str) -> None:
    """Refuse at once if a worker that is there already is unfit. One may also be just leaving."""
    probe = pickle.dumps(_Call(_run_if_same_code, _own_digest(), pickle.dumps(None)))
    for answer in client.run(pickle.loads, probe, on_error="return").values():
        if isinstance(answer, _UNFIT):
            raise _refusal(answer, scheduler)


def _submit(client: Any, function: Callable[[Item], Value], item: Item) -> Any:
    from cloudpickle import dumps

    try:
        packed = dumps(_Call(function, item))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"the work cannot be sent to a cluster: {error}") from None
    checked = pickle.dumps(_Call(_run_if_same_code, _own_digest(), packed))
    return client.submit(pickle.loads, checked, pure=False)


def _wait_for_a_task(client: Any, finished: Any, scheduler: str) -> None:
    """An adaptive cluster asks for workers only once it has tasks, and may queue for hours."""
    since = time.monotonic()
    patience = _WORKER_SECONDS
    while not finished.has_ready():
        time.sleep(_POLL_SECONDS)
        if time.monotonic() - since < patience or client.status != "running":
            continue
        if client.scheduler_info()["workers"]:
            since = time.monotonic()
            patience = _WORKER_SECONDS
        else:
            warnings.warn(
                f"the scheduler {scheduler} has no workers after {patience:g} s of waiting. "
                "The work goes on when one joins; Ctrl-C gives up.",
                stacklevel=1,
            )
            patience *= 2


def _as_they_come(
    client: Any, function: Callable[[Item], Value], items: Sequence[Item], scheduler: str
) -> Iterator[tuple[int, Value | Exception]]:
    """The index of each item, with its value or its error."""
    from distributed import KilledWorker, as_completed

    waiting = enumerate(items)
    finished = as_completed(loop=client.loop)
    running: dict[str, int] = {}
    any_done = False
    while True:
        for index, item in islice(waiting, _IN_FLIGHT - len(running)):
            future = _submit(client, function, item)
            running[future.key] = index
            finished.add(future)
        if not running:
            return
        _wait_for_a_task(client, finished, scheduler)
        future = next(finished)
        try:
            value = future.result()
            any_done = True
        except _UNFIT as error:
            value = _refusal(error, scheduler)
            if not any_done:  # Later on, to give up would lose the work that is done.
                raise value from None
        except KilledWorker:
            value = ChildProcessError(f"a task killed the workers of {scheduler}")
        except CancelledError:
            break
        except Exception as error:
            value = error
        yield running.pop(future.key), value
    lost = ChildProcessError(f"the scheduler {scheduler} went away, or cancelled the work")
    for index in [*running.values(), *(index for index, _ in waiting)]:
        yield index, lost


def on_cluster(
    function: Callable[[Item], Value],
    items: Sequence[Item],
    scheduler: str,
    each: Callable[[Value], object] | None = None,
    instead: Callable[[Item, Exception], Value] | None = None,
) -> list[Value]:
    """`function` of every item, in order. `each` sees the values as they come.

    A task that fails, or is lost with its worker or the scheduler, ends the run with its error.
    Given `instead`, the run goes on, and that task's value is `instead(item, error)`.
    """
    values: dict[int, Value] = {}
    with _connect(scheduler) as client:
        _require_same_code(client, scheduler)
        for index, value in _as_they_come(client, function, items, scheduler):
            if isinstance(value, Exception):
                if instead is None:
                    raise value
                value = instead(items[index], value)
            values[index] = value
            if each:
                each(value)
    return [values[index] for index in range(len(items))]
