"""How the kernels are compiled and cached."""

import gc
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core import event

from beamee.fast.compiler.link_only import PIPELINE

F = TypeVar("F", bound=Callable[..., Any])

# Numba checks only the file of a cached function, not the files of the kernels it calls.
# A digest of the whole package in the cache's name keeps an edit from running stale code.
_SOURCES = sorted(Path(__file__).parents[1].rglob("*.py"))
_DIGEST = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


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


def entry(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    function.__qualname__ += f"_{_DIGEST:08x}"
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable: compile in every process.
        return njit(**options)(function)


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


event.register("numba:compile", _PauseCollector())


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
