"""Refuse work that cannot fit in memory, before it begins."""

import sys
from contextlib import suppress
from pathlib import Path

_TRIVIAL = 2**27  # bytes that are not worth asking the system about
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def free_bytes() -> int:
    """What this process could still allocate, by the machine's, a container's and its own limit."""
    import psutil

    own = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available + psutil.swap_memory().free]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            room.append(int(Path(name).read_text()) - own.rss)
    if sys.platform == "linux":
        import resource

        for kind, used in ((resource.RLIMIT_AS, own.vms), (resource.RLIMIT_DATA, own.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(limit - used)
    return max(0, min(room))


def shortage(need: float) -> str | None:
    """Why `need` more bytes cannot be had, or None."""
    if need <= _TRIVIAL or need <= (free := free_bytes()):
        return None
    return f"needs about {need / 1e9:.1f} GB of memory, but only {free / 1e9:.1f} GB is free"
