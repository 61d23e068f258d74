"""An upper bound on EE over a slab of interference, by weak duality. docs/certify.md derives it.

As for a box, the bound is computed here in plain NumPy, from multipliers that may come from
anywhere. Floors and limits are left out, which can only raise it.
"""

from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.reference.bounds.box_bound import MARGIN, Relaxation, efficiency


class Slab(NamedTuple):
    """A range for each user's interference total s_k = Σ_m a_km·o_km, with multipliers for it."""

    ends: Array  # (K, 2): the low and the high end
    y: Array  # (K, M), of either sign
    nu: float
    z: Array  # (K, 2, M, N): κu at each vertex


class SlabRelaxation:
    """What all slabs of a problem share. Powers are in watts."""

    def __init__(self, problem: Problem, most_power: float) -> None:
        free = Relaxation(problem, 0, most_power)
        self.gain = np.ascontiguousarray(free.gain)
        self.weights = free.weights
        self.xi = free.xi
        self.circuit = free.circuit
        self.most_power = most_power
        self.a = np.sqrt(free.heard).mean(axis=1) ** 2
        # (K, M, N): what a unit of s adds to κ if it all arrives on one beam
        self.signature = np.ascontiguousarray(
            free.heard.transpose(0, 2, 1) / np.where(self.a > 0, self.a, np.inf)[:, :, None]
        )

    def root(self) -> Array:
        """(K, 2) ends that hold every allocation."""
        return np.outer(self.a.max(axis=1) * self.most_power * (1 + MARGIN), [0, 1])

    def vertex_values(self, slab: Slab) -> Array:
        """(K, 2, M) upper bounds on max over λ of w·R_k(λ, κ(o)) − c·λ + y·o, at each vertex o.

        They are infinite if the multipliers are not admissible, and −∞ where there is no vertex.
        """
        reached = self.a > 0
        z = slab.z
        y = np.where(reached, slab.y, 0)
        # Lowering a price can only raise the bound, so this covers the rounding of the sum.
        price = slab.nu + (y.sum(axis=0) - y) - MARGIN * (slab.nu + np.abs(y).sum(axis=0))
        if not ((price > 0).all() and np.isfinite(price).all() and (z > 0).all()):
            return np.full(z.shape[:3], np.inf)
        with np.errstate(all="ignore"):
            u = z / (1 + slab.ends[:, :, None, None] * self.signature[:, None])
            worth = self.gain * (self.weights[:, None] / price)[:, None]
            values = np.stack([_filled(*user) for user in zip(u, worth, strict=True)])
            logs = np.log(z)
            ones = np.ones(z.shape[-1])
            values += (z - 1 - logs + MARGIN * (z + np.abs(logs))) @ ones
            credit = slab.ends[:, :, None] * (y / np.where(reached, self.a, 1))[:, None]
            values = self.weights[:, None, None] * values + credit + MARGIN * np.abs(credit)
        values[~np.isfinite(values)] = np.inf
        # A user that no beam reaches keeps its vertices, all of which are o = 0.
        return np.where((reached | ~reached.any(axis=1, keepdims=True))[:, None], values, -np.inf)

    def bound(self, slab: Slab) -> float:
        """The most that EE can be in a slab, in nats/J."""
        peaks = self.vertex_values(slab).max(axis=(1, 2))
        offset = np.array(peaks.sum() + MARGIN * np.abs(peaks).sum())  # R <= offset + ν·P
        return float(efficiency(offset, np.array(slab.nu), self.most_power, self.xi, self.circuit))


def _filled(u: Array, worth: Array) -> Array:
    """(2, M): Σ (log x − 1 + 1/x) over the beams with x = γ/c above 1, at one user's vertices."""
    depth = u.reshape(-1, len(worth)) @ worth
    wet = np.flatnonzero(~(depth <= 1))
    x = depth.ravel()[wet]
    terms = np.log(x) * (1 + MARGIN) - 1 + 1 / x + MARGIN
    return np.bincount(wet // worth.shape[1], terms, len(depth)).reshape(2, -1).astype(float)
