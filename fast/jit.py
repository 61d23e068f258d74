"""How the kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Numba checks only the file of a cached function, not the files of the kernels it calls.
# A digest of the whole package in the cache's name keeps an edit from running stale code.
_DIGEST = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: F) -> F:
    """Compile a function into its compiled callers. From Python it runs as plain Python."""
    return register_jitable(error_model="numpy", fastmath={"contract"})(function)


def vector_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, so that they run on vector units."""
    return register_jitable(error_model="numpy", fastmath={"contract", "reassoc", "nsz"})(function)


def entry(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    function.__qualname__ += f"_{_DIGEST:08x}"
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable: compile in every process.
        return njit(**options)(function)
