"""Keep compiled code on disk, in such a way that no state of the disk can harm a run.

Numba's own files carry no checksum, and it lets every error in reading or writing them through.
Here each compiled function has one file, which begins with a checksum. A file that is missing,
damaged or out of date counts as absent, so the function is compiled and the file replaced.

Both `fast/` and `reference/bounds/` compile through this module, which holds no arithmetic.
"""

import functools
import hashlib
import pickle
import secrets
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

F = TypeVar("F", bound=Callable[..., Any])
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _CheckedFiles:
    """The files of one function. Numba's `key` names the argument types and the processor."""

    def __init__(self, folder: Path, name: str, source_stamp: Any) -> None:
        self.folder = folder
        self.name = name
        self.origin = (source_stamp, numba.__version__, llvmlite.__version__)

    def _path(self, key: Any) -> Path:
        return (
            self.folder / f"{self.name}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"
        )

    def _checksum(self, key: Any, code: bytes) -> bytes:
        return hashlib.sha256(repr((self.name, self.origin, key)).encode() + code).digest()

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        checksum = content[:_CHECKSUM_BYTES]
        code = content[_CHECKSUM_BYTES:]
        return pickle.loads(code) if checksum == self._checksum(key, code) else None

    def save(self, key: Any, compiled: Any) -> None:
        code = dumps(compiled)
        temporary = self.folder / f"{secrets.token_hex(8)}.part"
        try:
            temporary.write_bytes(self._checksum(key, code) + code)
            temporary.replace(self._path(key))
        finally:
            temporary.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self.folder.glob(f"{self.name}.*.nbc"):
            path.unlink(missing_ok=True)


class _Cache(FunctionCache):
    """Numba still chooses the folder, and turns machine code into bytes and back."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            Path(self.cache_path), self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except OSError:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            _warn_once(self.cache_path, error.strerror or str(error))


@functools.cache
def _warn_once(folder: str, reason: str) -> None:
    warnings.warn(
        f"cannot keep compiled code in {folder} ({reason}), so the next run will compile again. "
        "NUMBA_CACHE_DIR chooses another folder.",
        stacklevel=1,
    )


def cached_njit(function: F, **options: Any) -> F:
    """Numba's `njit(cache=True, **options)`, with the cache above."""
    compiled = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):  # No folder is writable: compile in every process.
            compiled._cache = _Cache(function)
    return compiled
