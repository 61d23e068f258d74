"""An upper bound over a box of interference, by weak duality. docs/certify.md derives it.

The bound is computed here, in plain NumPy, from multipliers that may come from anywhere:
poor ones give a poor bound, never a wrong one. Arrays hold many boxes along their last axis.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.reference.bounds.ceiling import MARGIN, Ceiling


class Boxes(NamedTuple):
    """Ranges of κ with multipliers for them. L modes of each user are boxed; V = 2^L."""

    low: Array  # (K, L, B)
    high: Array  # (K, L, B)
    prices: Array  # (D, B): y for each boxed κ, β for each limit, α for each priced user, and ν
    z: Array  # (K, N, V, B): κu at each corner

    def take(self, chosen: np.ndarray) -> "Boxes":
        """Some of the boxes."""
        return Boxes(*(array[..., chosen] for array in self))


class Relaxation:
    """A problem in which the `boxed` strongest modes of each user suffer interference.

    Leaving out the other modes' interference only raises the rate. Powers are in watts.
    """

    def __init__(
        self, problem: Problem, boxed: int, most_power: float, objective: str = "ee"
    ) -> None:
        order = np.argsort(-problem.omega.sum(axis=2), axis=1, kind="stable")
        self.heard = np.take_along_axis(problem.gain, order[:, :, None], axis=1)
        self.gain = self.heard * problem.rows.allowed[:, None]  # of a user's own power
        self.ceiling = ceiling = Ceiling(problem, objective, most_power)
        self.xi = ceiling.xi
        self.circuit = ceiling.circuit
        self.most_power = most_power
        users, _, beams = self.gain.shape
        self.weights = ceiling.weights
        self.floored = ceiling.priced
        # (L, V): whether each corner has each boxed κ at its upper end
        self.upper = np.array(list(product((False, True), repeat=boxed)), dtype=bool).T
        # (K, D, M): what a watt on each entry adds to each boxed κ, to each limit, and to the total
        others = ~np.eye(users, dtype=bool)[:, :, None, None]
        cross = (others * self.heard[:, :boxed]).reshape(users, users * boxed, beams)
        limits = _limit_shares(problem)
        none = np.zeros((users, len(self.floored), beams))
        self.load = np.concatenate([cross, limits, none, np.ones((users, 1, beams))], axis=1)
        self.n_boxed = users * boxed
        self.floor_rows = self.n_boxed + limits.shape[1] + np.arange(len(self.floored))
        # (D,): what each multiplier adds to the bound
        self.cost = np.concatenate(
            [
                np.zeros(self.n_boxed),
                np.ones(limits.shape[1]),
                -ceiling.floors,
                [most_power],
            ]
        )

    @cached_property
    def pairs(self) -> Array:
        """(K, N², M) products of two modes' gains."""
        users, _, beams = self.gain.shape
        return (self.gain[:, :, None] * self.gain[:, None]).reshape(users, -1, beams)

    def user_weights(self, prices: Array) -> Array:
        """(K, 1, B): each rate's weight, with its floor's multiplier."""
        if not len(self.floored):
            return self.weights[:, None, None]
        weights = np.repeat(self.weights[:, None], prices.shape[1], axis=1)
        weights[self.floored] += prices[self.floor_rows]
        return weights[:, None]

    def corners(self, boxes: Boxes) -> Array:
        """(K, N, V, B) values of κ."""
        kappa = np.ones(boxes.z.shape)
        ends = boxes.high[:, :, None], boxes.low[:, :, None]
        kappa[:, : len(self.upper)] = np.where(self.upper[:, :, None], *ends)
        return kappa

    def beam_prices(self, prices: Array) -> Array:
        """(K, M, 1, B) price of a watt on each entry, over its user's weight."""
        return (self.load.transpose(0, 2, 1) @ prices / self.user_weights(prices))[:, :, None]

    def gamma(self, u: Array) -> Array:
        """(K, M, V, B) effective gains."""
        return per_user(self.gain.transpose(0, 2, 1), u)

    def credit(self, boxes: Boxes, kappa: Array) -> Array:
        """(K, V, B) values of y·(κ − 1)."""
        y = boxes.prices[: self.n_boxed].reshape(boxes.low.shape)
        return (y[:, :, None] * (kappa[:, : len(self.upper)] - 1)).sum(axis=1)

    def corner_values(self, boxes: Boxes) -> Array:
        """(K, V, B) upper bounds on max over λ of w·R_k(λ, κ) − price·λ + y·(κ − 1).

        They are infinite where the multipliers are not admissible.
        """
        kappa = self.corners(boxes)
        z = boxes.z
        with np.errstate(all="ignore"):
            # Water-filling in closed form: max of log(1 + γλ) − cλ is log x − 1 + 1/x at x = γ/c.
            depth = np.maximum(self.gamma(z / kappa) / self.beam_prices(boxes.prices), 1)
            filled = np.log(depth).sum(axis=1)
            credit = self.credit(boxes, kappa)
            values = filled - ((depth - 1) / depth).sum(axis=1) + (z - 1 - np.log(z)).sum(axis=1)
            values += MARGIN * (2 * filled + np.abs(np.log(z)).sum(axis=1) + values)
            values = self.user_weights(boxes.prices) * values + credit * (1 + MARGIN)
        admissible = (boxes.prices >= 0).all(axis=0) & (boxes.prices[-1] > 0)
        return np.where(admissible & np.isfinite(values), values, np.inf)

    def offset(self, boxes: Boxes, values: Array) -> Array:
        """(B,) offsets for the `ceiling`, from each box's `corner_values`."""
        cost = self.cost[:-1] + MARGIN * np.abs(self.cost[:-1])
        with np.errstate(all="ignore"):
            offset = values.max(axis=1).sum(axis=0) + cost @ boxes.prices[:-1]
        return np.where(np.isfinite(offset), offset, np.inf)

    def bound(self, offset: Array, prices: Array) -> Array:
        """(B,): the most that the objective can be in each box."""
        return self.ceiling.bound(offset, prices[-1], prices[self.floor_rows])

    def allowance(self, prices: Array, level: float) -> Array:
        """(B,) offsets below which `bound` is at most `level`."""
        return self.ceiling.allowance(prices[-1], prices[self.floor_rows], level)


def _limit_shares(problem: Problem) -> Array:
    """(K, J, M): the share of each limit that a watt takes. Limits of zero only forbid entries."""
    rows = problem.rows
    shares = np.zeros((len(rows.bound), rows.allowed.size))
    shares[rows.row, rows.entry] = rows.weight
    kept = np.flatnonzero(rows.bound)[1:]
    return (shares[kept] / rows.bound[kept, None]).reshape(-1, *rows.allowed.shape).swapaxes(0, 1)


def per_user(matrices: Array, values: Array) -> Array:
    """Apply (K, I, J) matrices to (K, J, V, B) values."""
    flat = matrices @ values.reshape(*values.shape[:2], -1)
    return flat.reshape(*matrices.shape[:2], *values.shape[2:])
