"""The user's values as arrays of the stages' shapes."""

from typing import Any

import numpy as np

from beamee.model.inputs import Array, InputError, real_array
from beamee.validation.judge.diagnosis.measures import BY_MODE


def as_array(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Take K vectors, or K diagonal matrices, whose lengths may differ, or any plain array.

    The result has `shape`, or its transpose.
    """
    if len(shape) == 2 and np.iterable(value) and len(value) == shape[0]:  # type: ignore[arg-type]
        parts = [real_array(name, part) for part in value]
        rows = [
            np.diag(p) if p.ndim == 2 and p.shape[0] == p.shape[1] else p.ravel() for p in parts
        ]
        if name in BY_MODE and max(map(len, rows)) == shape[1]:
            rows = [np.pad(row, (0, shape[1] - len(row))) for row in rows]
        if all(len(row) == shape[1] for row in rows):
            return np.array(rows)
    array = real_array(name, value)
    if array.size == np.prod(shape) and sum(n > 1 for n in array.shape) <= 1 >= sum(
        n > 1 for n in shape
    ):
        return array.reshape(shape)
    if array.shape != shape[::-1]:
        raise InputError(f"{name} must have shape {shape}, got {array.shape}")
    return array


def as_allocation(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """One (K, M) allocation of a run."""
    power = as_array(name, value, shape)
    if power.shape != shape:
        raise InputError(f"{name} must have shape (K, M) = {shape}, got {power.shape}")
    return power


def as_iterates(value: Any, shape: tuple[int, ...]) -> Array:
    """(L, K, M), from such an array or from a list of allocations."""
    if not isinstance(value, list | tuple):
        value = real_array("iterates", value)
        if value.ndim < 3:
            raise InputError(
                f"iterates must have shape (L, K, M) with (K, M) = {shape}, got {value.shape}"
            )
    if len(value) == 0:
        raise InputError("iterates is empty: give at least one allocation")
    return np.array([as_allocation("each of iterates", power, shape) for power in value])
