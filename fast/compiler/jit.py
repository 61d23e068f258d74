"""How the kernels are compiled and cached."""

import functools
import gc
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

from numba import config, njit
from numba.core import event

from beamee.fast.compiler.link_only import PIPELINE
from beamee.model.inputs import Array
from beamee.workers import threads
from beamee.workers.code_cache import cached_njit
from beamee.workers.threads import Value, aside, aside_if, stop_flag

F = TypeVar("F", bound=Callable[..., Any])

# Up to this K²·N·M a call takes milliseconds, and handing it to another thread would not pay.
_QUICK = 2**18


def _digest(function: Callable[..., Any]) -> int:
    """A digest of all the compiled source that `function` could reach.

    Numba checks only the file of a cached function, not the files of the kernels that it calls.
    This digest in the cache's name keeps an edit from running stale code.
    """
    fast, own = Path(__file__).parents[1], function.__module__.split(".")[-2:][0]
    shared = [*fast.glob("compiler/*.py"), *fast.glob("kernels/*.py")]
    nearby = (path.read_bytes() for path in sorted([*fast.glob("*.py"), *fast.glob(f"{own}/*.py")]))
    sources = [path.read_bytes() for path in sorted(shared)]
    return zlib.crc32(b"".join(sources + [text for text in nearby if b"compiler.jit" in text]))


def _internal(function: F, **options: Any) -> F:
    return njit(
        error_model="numpy",
        pipeline_class=PIPELINE,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        **options,
    )(function)


def kernel(function: F) -> F:
    """Compile a function that only other compiled functions call. No fastmath: see simd.py."""
    return _internal(function)


def leaf(function: F) -> F:
    """A kernel that creates no array, and so can skip Numba's costly reference counting."""
    return _internal(function, _nrt=False)


def unrolled(function: F) -> F:
    """A leaf that LLVM always inlines, so that a constant size in the caller unrolls its loops."""
    return _internal(function, _nrt=False, forceinline=True)


def cached(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    function.__qualname__ += f"_{_digest(function):08x}"
    return cached_njit(function, error_model="numpy", nogil=True, no_cfunc_wrapper=True)


def is_quick(omega: Array) -> bool:
    """Whether a call on a problem of this (K, N, M) is too short to be worth a helper thread."""
    return len(omega) * omega.size <= _QUICK


def entry(function: Callable[..., Value]) -> Callable[..., Value]:
    """`cached`, in such a way that Ctrl-C ends a call at once and does no harm.

    `function` takes a System first, and last a stop flag that its callers leave out. It must return
    no arrays; kernels/slate.py says why.
    """
    compiled = cached(function)
    ready = bool(config.DISABLE_JIT)

    @functools.wraps(function)
    def call(system: Any, *arguments: Any) -> Value:
        nonlocal ready
        if ready and is_quick(system.gain):
            return run(system, arguments)
        value = aside_if(True, run, system, arguments) if ready else aside(run, system, arguments)
        ready = True
        return value

    def run(system: Any, arguments: tuple[Any, ...]) -> Value:
        stop = stop_flag()
        value = compiled(system, *arguments, stop)
        if stop[0]:  # The loops were cut short, so the value means nothing.
            raise KeyboardInterrupt
        return value

    return call


class _PauseCollector(event.Listener):
    """Compiling makes millions of objects, and looking for garbage among them wastes seconds."""

    def __init__(self) -> None:
        self.depth, self.resume = 0, False

    def on_start(self, _: event.Event) -> None:
        if self.depth == 0:
            self.resume = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0 and self.resume:
            gc.enable()


class _GiveUpAtExit(event.Listener):
    """A compilation goes on after Ctrl-C, for the next solve, but must not hold up the exit."""

    def on_start(self, _: event.Event) -> None:
        if threads.exiting and stop_flag()[0]:
            raise KeyboardInterrupt

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _PauseCollector())
event.register("numba:run_pass", _GiveUpAtExit())


class _CompileListener(event.Listener):
    def __init__(self, callback: Callable[[], object]) -> None:
        self.pending = [callback]

    def on_start(self, _: event.Event) -> None:
        while self.pending:
            self.pending.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


def on_first_compilation(callback: Callable[[], object]) -> AbstractContextManager[Any]:
    """A context in which `callback` runs once, if code has to be compiled rather than loaded."""
    return event.install_listener("numba:compile", _CompileListener(callback))
