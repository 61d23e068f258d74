"""An upper bound over a slab of interference, by weak duality. docs/certify.md derives it.

As for a box, the bound is computed here in plain NumPy, from multipliers that may come from
anywhere. A floor's multiplier α adds to its user's weight, and a limit's β to the price of a watt.
"""

from typing import NamedTuple

import numpy as np

from beamee.model.constraints import Rows
from beamee.model.inputs import Array, Indices
from beamee.model.problem import Problem
from beamee.reference.bounds.box_bound import Relaxation
from beamee.reference.bounds.ceiling import MARGIN

_PROHIBITIVE = 1e100  # A limit of zero may have any price, since no allocation pays it.


class Multipliers(NamedTuple):
    """Those of one slab. In the paper's own problem, `alpha` and `beta` are empty."""

    y: Array  # (K, M), of either sign
    nu: float
    alpha: Array  # for each of the ceiling's priced users
    beta: Array  # for each limit, as a price of the whole of it


class Slab(NamedTuple):
    """A range for each user's interference total s_k = Σ_m a_km·o_km, with multipliers for it."""

    ends: Array  # (K, 2): the low and the high end
    multipliers: Multipliers
    z: Array  # (K, 2, M, N): κu at each vertex


class Shares(NamedTuple):
    """The limits, sparsely: a watt on the flat `entry[i]` takes `share[i]` of `row[i]`."""

    row: Indices
    entry: Indices
    share: Array


def _shares(rows: Rows) -> Shares:
    """The budget is priced by ν, and a limit of zero by `_PROHIBITIVE`."""
    kept = (rows.row > 0) & (rows.bound[rows.row] > 0)
    row = rows.row[kept]
    renumbered = np.unique(row, return_inverse=True)[1]
    return Shares(renumbered, rows.entry[kept], rows.weight[kept] / rows.bound[row])


class SlabRelaxation:
    """What all slabs of a problem share. Powers are in watts."""

    def __init__(self, problem: Problem, most_power: float, objective: str = "ee") -> None:
        free = Relaxation(problem, 0, most_power, objective)
        self.gain = np.ascontiguousarray(free.gain)
        self.ceiling = free.ceiling
        self.limits = _shares(problem.rows)
        self.barred = np.where(problem.rows.allowed, 0, _PROHIBITIVE)
        self.n_limits = int(self.limits.row.max(initial=-1)) + 1
        self.a = np.sqrt(free.heard).mean(axis=1) ** 2
        # (K, M, N): what a unit of s adds to κ if it all arrives on one beam
        self.signature = np.ascontiguousarray(
            free.heard.transpose(0, 2, 1) / np.where(self.a > 0, self.a, np.inf)[:, :, None]
        )

    def root(self) -> Array:
        """(K, 2) ends that hold every allocation."""
        return np.outer(self.a.max(axis=1) * self.ceiling.most_power * (1 + MARGIN), [0, 1])

    def weights(self, multipliers: Multipliers) -> Array:
        """(K,) values of w + α."""
        weights = self.ceiling.weights.copy()
        weights[self.ceiling.priced] += multipliers.alpha
        return weights

    def tariff(self, multipliers: Multipliers) -> Array:
        """(K, M) values of ν + Aᵀβ: what a watt costs, apart from its interference."""
        row, entry, share = self.limits
        charges = np.bincount(entry, share * multipliers.beta[row], self.a.size)
        return multipliers.nu + self.barred + charges.reshape(self.a.shape)  # type: ignore[return-value]

    def vertex_values(self, slab: Slab) -> Array:
        """(K, 2, M) upper bounds on max over λ of (w + α)·R_k(λ, κ(o)) − c·λ + y·o, at vertices o.

        They are infinite if the multipliers are not admissible, and −∞ where there is no vertex.
        """
        reached = self.a > 0
        z = slab.z
        y, nu, alpha, beta = slab.multipliers
        y = np.where(reached, y, 0)
        weights, tariff = self.weights(slab.multipliers), self.tariff(slab.multipliers)
        # Lowering a price can only raise the bound, so this covers the rounding of the sum.
        price = tariff + (y.sum(axis=0) - y) - MARGIN * (tariff + np.abs(y).sum(axis=0))
        signs = nu >= 0 and (alpha >= 0).all() and (beta >= 0).all()
        if not (signs and (price > 0).all() and np.isfinite(price).all() and (z > 0).all()):
            return np.full(z.shape[:3], np.inf)
        with np.errstate(all="ignore"):
            u = z / (1 + slab.ends[:, :, None, None] * self.signature[:, None])
            worth = self.gain * (weights[:, None] / price)[:, None]
            values = np.stack([_filled(*user) for user in zip(u, worth, strict=True)])
            logs = np.log(z)
            ones = np.ones(z.shape[-1])
            values += (z - 1 - logs + MARGIN * (z + np.abs(logs))) @ ones
            credit = slab.ends[:, :, None] * (y / np.where(reached, self.a, 1))[:, None]
            values = weights[:, None, None] * values + credit + MARGIN * np.abs(credit)
        values[~np.isfinite(values)] = np.inf
        # A user that no beam reaches keeps its vertices, all of which are o = 0.
        return np.where((reached | ~reached.any(axis=1, keepdims=True))[:, None], values, -np.inf)

    def bound(self, slab: Slab) -> float:
        """The most that the objective can be in a slab, or −∞ if it holds no feasible point."""
        _, nu, alpha, beta = slab.multipliers
        peaks = self.vertex_values(slab).max(axis=(1, 2))
        terms = np.concatenate([peaks, beta, -alpha * self.ceiling.floors])
        with np.errstate(all="ignore"):
            offset = terms.sum(keepdims=True) + MARGIN * np.abs(terms).sum()
        return float(self.ceiling.bound(offset, np.array([nu]), alpha[:, None])[0])


def _filled(u: Array, worth: Array) -> Array:
    """(2, M): Σ (log x − 1 + 1/x) over the beams with x = γ/c above 1, at one user's vertices."""
    depth = u.reshape(-1, len(worth)) @ worth
    wet = np.flatnonzero(~(depth <= 1))
    x = depth.ravel()[wet]
    terms = np.log(x) * (1 + MARGIN) - 1 + 1 / x + MARGIN
    return np.bincount(wet // worth.shape[1], terms, len(depth)).reshape(2, -1).astype(float)
