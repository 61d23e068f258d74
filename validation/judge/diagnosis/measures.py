"""How far a stage's values are from others, and where."""

from typing import Any

import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.validation.judge.stages import FORMULAS, Stages, real_modes

BY_MODE = ("k_bar", "gamma_tilde")
_FLOOR = 1e-9  # Smaller entries, relative to the largest, may be rounding error.


def errors(truth: Stages, name: str, given: Any, right: Any) -> Array:
    """Each entry's error, in units in which the tolerance applies to the largest."""
    right = np.asarray(right)
    size = np.abs(right)
    if name not in FORMULAS:
        scale = size.sum()
    elif name in ("r_plus", "r_minus"):  # They are large only through log σ².
        scale = max(truth.rates.max(), _FLOOR * size.max())
    elif name == "gradient":  # Its terms cancel at an optimum.
        scale = max(size.max(), truth.ee / (truth.power.sum() or 1.0))
    elif name == "rates":  # A user's code takes it as a difference of large terms.
        scale = np.maximum(size, max(1e-3 * size.max(), _FLOOR * np.abs(truth.r_minus).max()))
    else:
        scale = np.maximum(size, _FLOOR * size.max())
    each = np.nan_to_num(np.abs(given - right) / (scale + 1e-300), nan=np.inf, posinf=np.inf)
    return np.where(real_modes(truth.problem), each, 0) if name in BY_MODE else each


def error(truth: Stages, name: str, given: Any, right: Any) -> float:
    """The largest relative error of an entry; for an allocation, the relative L1 distance."""
    each = errors(truth, name, given, right)
    return float(each.max() if name in FORMULAS else each.sum())


def distance(power: Array, other: Array) -> float:
    """The L1 distance of two allocations over the larger total. It is infinite if one is NaN."""
    total = max(np.abs(power).sum(), np.abs(other).sum(), 1e-300)
    return float(np.nan_to_num(np.abs(power - other).sum() / total, nan=np.inf))


def largest(values: Array | Mask) -> tuple[int, ...]:
    """The index of the largest value, or of the first NaN."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(values), np.shape(values)))


def place(index: tuple[int, ...], name: str = "") -> str:
    """An entry of the stage `name` in words, counted from 1."""
    nouns: tuple[str, ...] = ("user", "mode" if name in BY_MODE else "beam")
    if name == "iterates":
        nouns = ("iterate", *nouns)
    return ", ".join(f"{noun} {i + 1}" for noun, i in zip(nouns, index, strict=False))


def percent(share: float) -> str:
    """A share with two digits, as in 31% or 0.0012%."""
    if share >= 100:
        return "a factor of more than 100"
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"
