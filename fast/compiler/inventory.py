"""Which compiled functions Python can call, and where Numba keeps them."""

import gc
from pathlib import Path
from typing import NamedTuple

from numba import config
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target


class EntryPoint(NamedTuple):
    """A compiled function that Python calls. It has one version for each list of argument types."""

    name: str
    folder: Path | None  # None if Numba found no folder that it can write to
    versions: int  # that this process holds
    compiled: int  # those among them that were not in the cache


def entry_points() -> list[EntryPoint]:
    """Those of the modules that are imported. Numba keeps no list, so all objects are searched."""
    found = []
    for item in gc.get_objects():
        if not issubclass(type(item), Dispatcher):
            continue
        module = item.py_func.__module__ or ""
        if module.startswith("beamee.") and not item.targetoptions.get("no_cpython_wrapper"):
            stats = item.stats
            folder = None if stats.cache_path is None else Path(stats.cache_path)
            name = f"{module}.{item.py_func.__name__}"
            found.append(EntryPoint(name, folder, len(item.signatures), len(stats.cache_misses)))
    return sorted(found, key=lambda point: point.name)


def is_disabled() -> bool:
    """Whether NUMBA_DISABLE_JIT has turned the compiler off."""
    return bool(config.DISABLE_JIT)


def chosen_folder() -> Path | None:
    """The folder that NUMBA_CACHE_DIR names, if any."""
    return Path(config.CACHE_DIR) if config.CACHE_DIR else None


def processor() -> str:
    """The type of CPU that the code is compiled for."""
    _, name, _ = cpu_target.target_context.codegen().magic_tuple()
    return str(name)
