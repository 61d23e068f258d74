"""What a problem may have beyond the paper's: weights, rate floors and linear power limits."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from beamee.model.inputs import (
    Array,
    Indices,
    InputError,
    Mask,
    number,
    real_array,
    require_non_negative,
)

EXTRAS = ("weights", "min_rates", "beam_max", "user_max", "limits")
FEASIBLE = 1e-6  # the share by which an answer may miss a floor or exceed a limit
Limit = tuple[Array, float]


def per_item(name: str, value: Any, size: int, item: str, *, endless: bool = False) -> Array:
    """One number for each user or beam, from one or from `size`. `endless` allows infinity."""
    array = real_array(name, value)
    if array.size not in (1, size) or sum(n > 1 for n in array.shape) > 1:
        raise InputError(
            f"{name} must be one number, or one for each of the {size} {item}s, "
            f"got shape {array.shape}"
        )
    array = np.resize(array, size)
    require_non_negative(name, np.where(np.isposinf(array), 0, array) if endless else array)
    array.flags.writeable = False
    return array


def checked_limits(limits: Any, shape: tuple[int, int]) -> tuple[Limit, ...]:
    """Pairs (a, b) that mean Σ a·power <= b, with each `a` spread over (K, M)."""
    form = "limits must be a list of pairs (a, b), each meaning sum(a * power) <= b"
    if isinstance(limits, str | dict) or not isinstance(limits, Iterable):
        raise InputError(f"{form}, got {type(limits).__name__}")
    checked = []
    for index, pair in enumerate(limits):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"{form}, but limits[{index}] is no pair")
        a = real_array(f"a of limits[{index}]", pair[0])
        require_non_negative(f"a of limits[{index}]", a)
        try:
            a = np.broadcast_to(a, shape)
        except ValueError:
            raise InputError(
                f"a of limits[{index}] has shape {a.shape}, which does not spread over (K, M) = "
                f"{shape}; for one number a user, give it the shape (K, 1)"
            ) from None
        checked.append((a, number(f"b of limits[{index}]", pair[1])))
    return tuple(checked)


class Label(NamedTuple):
    """Which constraint: the argument of `Problem` that states it, and the place in that."""

    kind: str
    number: int = 0

    def __str__(self) -> str:
        names = {
            "p_max": "the budget",
            "min_rates": "the floor of user {}",
            "beam_max": "the cap of beam {}",
            "user_max": "the cap of user {}",
            "limits": "limit {}",
        }
        return names[self.kind].format(self.number + 1)


@dataclass(frozen=True, eq=False)
class Rows:
    """The budget and every linear limit, as one sparse system A·power <= bound.

    A's entry i is `weight[i]`, in row `row[i]` and the column `entry[i]` of the flattened (K, M)
    powers. They are sorted by column. Row 0 is the budget.
    """

    labels: tuple[Label, ...]
    bound: Array
    row: Indices
    entry: Indices
    weight: Array
    first: Indices  # (K·M + 1,): where each column begins
    allowed: Mask  # (K, M): false where a limit of zero forbids all power

    def load(self, power: Array) -> Array:
        """A·power."""
        return np.bincount(self.row, self.weight * power.ravel()[self.entry], len(self.bound))  # type: ignore[return-value]

    def price(self, multipliers: Array) -> Array:
        """Aᵀ·multipliers, as (K, M)."""
        prices = np.bincount(self.entry, self.weight * multipliers[self.row], self.allowed.size)
        return prices.reshape(self.allowed.shape)  # type: ignore[return-value]

    def scaled_inside(self, power: Array) -> Array:
        """`power` without its forbidden entries, and scaled down until it meets every limit."""
        power, open_ = power * self.allowed, self.bound > 0
        return power / max(1.0, (self.load(power)[open_] / self.bound[open_]).max())


def rows_of(
    shape: tuple[int, int],
    p_max: float,
    beam_max: Array | None,
    user_max: Array | None,
    limits: tuple[Limit, ...],
) -> Rows:
    """Gather the limits of a problem. Infinite caps are left out."""
    index = np.arange(shape[0] * shape[1]).reshape(shape)
    rows: list[tuple[Label, Any, Any, float]] = [(Label("p_max"), index.ravel(), 1.0, p_max)]
    for kind, caps, groups in (("beam_max", beam_max, index.T), ("user_max", user_max, index)):
        if caps is not None:
            rows += [
                (Label(kind, int(i)), groups[i], 1.0, caps[i])
                for i in np.flatnonzero(np.isfinite(caps))
            ]
    rows += [(Label("limits", i), index[a > 0], a[a > 0], b) for i, (a, b) in enumerate(limits)]
    labels, entries, weights, bounds = zip(*rows, strict=True)
    row = np.repeat(np.arange(len(rows)), [len(part) for part in entries])
    weight = np.concatenate([np.full(len(e), w) for e, w in zip(entries, weights, strict=True)])
    entry, bound = np.concatenate(entries), np.array(bounds)
    order, allowed = np.argsort(entry, kind="stable"), np.ones(shape, dtype=bool)
    allowed.flat[entry[bound[row] == 0]] = False
    first = np.searchsorted(entry[order], np.arange(index.size + 1))
    return Rows(labels, bound, row[order], entry[order], weight[order], first, allowed)
