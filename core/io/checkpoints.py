"""The file from which a certification goes on. docs/formats.md lists its fields."""

import time
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from beamee.io.atomic import atomic_file, require_writable
from beamee.io.stored import problem_fields
from beamee.model.inputs import InputError
from beamee.model.problem import Problem

FORMAT = "beamee.checkpoint"
VERSION = 2  # Version 1 has no objective, and its slabs have no multipliers for floors or limits.
_SECONDS = 10.0  # between writes, at least
_IDLE_FACTOR = 30  # Writing takes no more than this part of the time.
_FIELDS = ("format_version", "objective", "gap", "power", "upper", "most_power", "history")
_TREE_FIELDS = ("bound", "low", "high", "warm", "closed", "progress")


class Checkpoint:
    """The checkpoint of one problem and objective. It replaces no file that `read` would refuse."""

    def __init__(self, path: Path, problem: Problem, objective: str) -> None:
        require_writable(path, force=True)
        self.path = path
        self._objective = objective
        self._problem = {f"problem_{k}": v for k, v in problem_fields(problem).items()}
        self._next = time.monotonic() + _SECONDS

    @property
    def due(self) -> bool:
        """Whether it is time to write."""
        return time.monotonic() > self._next

    def write(self, state: dict[str, Any]) -> None:
        """Replace the file, whole or not at all. A full disk does not end the run."""
        began = time.monotonic()
        header: dict[str, Any] = {
            "format": FORMAT,
            "format_version": VERSION,
            "objective": self._objective,
        }
        try:
            with atomic_file(self.path, force=True) as file:
                np.savez(file, **header, **self._problem, **state)
        except (OSError, InputError) as error:
            warnings.warn(f"could not write the checkpoint {self.path}: {error}", stacklevel=2)
        now = time.monotonic()
        self._next = now + max(_SECONDS, _IDLE_FACTOR * (now - began))

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"cannot resume from {self.path}: {reason}; or name another file")

    def read(self, gap: float) -> dict[str, Any] | None:
        """The stored state, if there is a file."""
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as raw, np.lib.npyio.NpzFile(raw) as file:
                ours = "format" in file and str(file["format"]) == FORMAT
                fields = dict(file) if ours else {}
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise self._refusal(f"it is damaged, or no checkpoint ({error}). Remove it") from None
        if fields.get("format_version", 0) > VERSION:
            raise self._refusal("it is from a later release. Upgrade beamee")
        if fields.get("format_version") == 1:
            fields["objective"] = np.array("ee")
        trees = [kind for kind in ("boxes", "slabs") if any(k.startswith(kind) for k in fields)]
        needed = [*_FIELDS, *(f"{kind}_{name}" for kind in trees for name in _TREE_FIELDS)]
        if any(name not in fields for name in needed):
            raise self._refusal("it is not a checkpoint of certify. Remove it")
        for name in sorted({*self._problem, *(k for k in fields if k.startswith("problem_"))}):
            if not np.array_equal(fields.get(name, ()), self._problem.get(name, ())):
                differs = name.removeprefix("problem_")
                raise self._refusal(f"its problem has another {differs}. Give the same problem")
        if str(fields["objective"]) != self._objective:
            raise self._refusal(f"it is for the objective {fields['objective']}. Give the same one")
        if gap < fields["gap"]:
            raise self._refusal(
                f"it has dropped all nodes within a gap of {fields['gap']:g}. Ask for no less"
            )
        return fields
