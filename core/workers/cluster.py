"""Work on a Dask cluster. Its workers need this very beamee; its scheduler needs none."""

import hashlib
import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from beamee.model.inputs import InputError
from beamee.workers.threads import Item, Value, preload

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60


def code_digest() -> str:
    """A digest of the source that decides a result."""
    digest = hashlib.sha256()
    for package in ("model", "fast", "reference", "validation"):
        for path in sorted((Path(__file__).parents[1] / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _Call:
    """A call that is made when it is unpickled. To the scheduler it is only bytes."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _connect(scheduler: str) -> Any:
    try:
        preload("distributed")
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


def _require_same_code(client: Any, scheduler: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        digests = set(client.run(pickle.loads, pickle.dumps(_Call(code_digest))).values())
    except TimeoutError:
        raise InputError(f"the scheduler {scheduler} has no workers") from None
    except ImportError as error:
        raise InputError(
            f"the workers of {scheduler} cannot load beamee ({error}): "
            "install this version of it on each"
        ) from None
    if digests != {code_digest()}:
        raise InputError(f"the workers of {scheduler} run another version of beamee")


def on_cluster(
    function: Callable[[Item], Value],
    items: Sequence[Item],
    scheduler: str,
    each: Callable[[Value], object] | None = None,
) -> list[Value]:
    """`function` of every item, in order. `each` sees the values as they come."""
    with _connect(scheduler) as client:
        from cloudpickle import dumps
        from distributed import KilledWorker, as_completed

        _require_same_code(client, scheduler)
        futures = [
            client.submit(pickle.loads, dumps(_Call(function, item)), pure=False) for item in items
        ]
        values = {}
        for future in as_completed(futures, loop=client.loop):
            try:
                values[future.key] = future.result()
            except KilledWorker:
                raise ChildProcessError(f"a task killed the workers of {scheduler}") from None
            if each:
                each(values[future.key])
        return [values[future.key] for future in futures]
