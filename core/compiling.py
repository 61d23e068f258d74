"""Compile every kernel ahead of its first use, by solving an example in every way.

Numba compiles a function again for each new list of argument types. Neither the size of a problem
nor its numbers are part of a type, so one example stands for all.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import beamee
from beamee.fast.compiler import inventory
from beamee.fast.compiler.jit import on_first_compilation
from beamee.model.inputs import InputError
from beamee.model.problem import Problem
from beamee.workers.threads import preload

_HAD_TO_COMPILE = 3  # the exit code of `rehearse`
_REMEDY = "Set NUMBA_CACHE_DIR to a folder that you can write to, on a disk with free space."
_NODES = 110  # By then `certify` has turned to slabs, which are its compiled part.


def _example() -> Problem:
    return Problem(beamee.generate_omega(), p_max=10.0)


def _waterfill() -> None:
    beamee.solve(_example())


def _newton() -> None:
    beamee.search(_example(), effort=0.1)


def _constrained() -> None:
    beamee.solve(_example().replace(min_rates=0.1), max_iterations=1)


def _stages() -> None:
    problem = _example()
    _ = beamee.stages(problem, problem.default_start()).f6


def _certify() -> None:
    found = beamee.certify(_example(), time_limit=86_400, max_nodes=_NODES, jobs=1)
    if found.status == "interrupted":
        raise KeyboardInterrupt


STEPS: dict[str, Callable[[], None]] = {
    "water-filling": _waterfill,
    "Newton's method and the search": _newton,
    "weights and constraints": _constrained,
    "the stages of one step": _stages,
    "the global bounds": _certify,
}


@dataclass(frozen=True)
class Compilation:
    """What `compile_all` did. `compiled` and `found` count versions of functions."""

    compiled: int
    found: int  # in the cache already
    folders: list[Path]
    cpu: str
    seconds: float


def compile_all(announce: Callable[[int, str], object]) -> Compilation:
    """Fill the cache, or raise OSError. `announce` gets each step's number and name before it."""
    began = time.monotonic()
    if inventory.is_disabled():
        raise InputError("NUMBA_DISABLE_JIT is set, so nothing can be compiled")
    preload("beamee.fast.algorithm3")  # Its entry point shows at once whether there is a cache.
    _cache_folders()
    for number, (name, step) in enumerate(STEPS.items(), 1):
        announce(number, name)
        step()
    folders, points = _cache_folders(), inventory.entry_points()
    compiled = sum(point.compiled for point in points)
    if compiled:
        _require_stored(folders)
    found = sum(point.versions for point in points) - compiled
    return Compilation(compiled, found, folders, inventory.processor(), time.monotonic() - began)


def _cache_folders() -> list[Path]:
    """Numba passes over a folder that it cannot write to, and does not say so."""
    chosen, folders = inventory.chosen_folder(), set()
    for point in inventory.entry_points():
        if chosen is not None and (point.folder is None or point.folder.parent != chosen):
            raise OSError(f"cannot store the compiled code in {chosen}. {_REMEDY}")
        if point.folder is None:
            raise OSError(f"there is no folder to store the compiled code in. {_REMEDY}")
        folders.add((chosen or point.folder).absolute())
    return sorted(folders)


def _require_stored(folders: list[Path]) -> None:
    """Only a new process can tell whether the code was stored whole, and can be loaded."""
    program = "from beamee.compiling import rehearse; rehearse()"
    done = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True)
    place = os.path.commonpath(folders)
    if done.returncode == _HAD_TO_COMPILE:
        raise OSError(f"the compiled code could not be stored in {place}. {_REMEDY}")
    if done.returncode != 0:
        lines = done.stderr.decode(errors="replace").splitlines()
        cause = lines[-1] if lines else f"exit code {done.returncode}"
        raise OSError(f"a new process could not run the compiled code in {place}: {cause}")


def rehearse() -> None:
    """Take every step, and end this process as soon as one has to compile."""
    with on_first_compilation(lambda: os._exit(_HAD_TO_COMPILE)):
        for step in STEPS.values():
            step()
