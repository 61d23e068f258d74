"""An upper bound on EE over a box of interference, by weak duality. docs/certify.md derives it.

Every bound that `certify` reports is computed here, from multipliers that may come from anywhere:
poor ones give a poor bound, never a wrong one. Arrays hold many boxes along their last axis.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem

# Each sum is raised by this share of its terms' magnitudes, far above their rounding error.
_MARGIN = 1e-12


class Boxes(NamedTuple):
    """Ranges of κ with multipliers for them. L modes of each user are boxed; V = 2^L."""

    low: Array  # (K, L, B)
    high: Array  # (K, L, B)
    prices: Array  # (K·L + 1, B): y for each boxed κ, then ν for the total power
    z: Array  # (K, N, V, B): κu at each corner

    def take(self, chosen: np.ndarray) -> "Boxes":
        """Some of the boxes."""
        return Boxes(*(array[..., chosen] for array in self))


class Relaxation:
    """A problem in which the `boxed` strongest modes of each user suffer interference.

    Leaving out the other modes' interference only raises the rate. Powers are in watts.
    """

    def __init__(self, problem: Problem, boxed: int, most_power: float) -> None:
        order = np.argsort(-problem.omega.sum(axis=2), axis=1, kind="stable")
        self.gain = np.take_along_axis(problem.omega, order[:, :, None], axis=1) / problem.noise
        self.xi, self.circuit, self.most_power = problem.xi, problem.circuit_power, most_power
        users, _, beams = self.gain.shape
        # (L, V): whether each corner has each boxed κ at its upper end
        self.upper = np.array(list(product((False, True), repeat=boxed)), dtype=bool).T
        # (K, K·L + 1, M): what a watt on each entry adds to each boxed κ, and to the total
        others = ~np.eye(users, dtype=bool)[:, :, None, None]
        cross = (others * self.gain[:, :boxed]).reshape(users, users * boxed, beams)
        self.load = np.concatenate([cross, np.ones((users, 1, beams))], axis=1)

    def corners(self, boxes: Boxes) -> Array:
        """(K, N, V, B) values of κ."""
        kappa = np.ones(boxes.z.shape)
        ends = boxes.high[:, :, None], boxes.low[:, :, None]
        kappa[:, : len(self.upper)] = np.where(self.upper[:, :, None], *ends)
        return kappa

    def beam_prices(self, prices: Array) -> Array:
        """(K, M, 1, B) price of a watt on each entry."""
        return (self.load.transpose(0, 2, 1) @ prices)[:, :, None]

    def gamma(self, u: Array) -> Array:
        """(K, M, V, B) effective gains."""
        return per_user(self.gain.transpose(0, 2, 1), u)

    def credit(self, boxes: Boxes, kappa: Array) -> Array:
        """(K, V, B) values of y·(κ − 1)."""
        y = boxes.prices[:-1].reshape(boxes.low.shape)
        return (y[:, :, None] * (kappa[:, : len(self.upper)] - 1)).sum(axis=1)

    def corner_values(self, boxes: Boxes) -> Array:
        """(K, V, B) upper bounds on max over λ of R_k(λ, κ) − price·λ + y·(κ − 1).

        They are infinite where the multipliers are not admissible.
        """
        kappa, z = self.corners(boxes), boxes.z
        with np.errstate(all="ignore"):
            # Water-filling in closed form: max of log(1 + γλ) − cλ is log x − 1 + 1/x at x = γ/c.
            depth = np.maximum(self.gamma(z / kappa) / self.beam_prices(boxes.prices), 1)
            filled, credit = np.log(depth).sum(axis=1), self.credit(boxes, kappa)
            values = filled - ((depth - 1) / depth).sum(axis=1) + (z - 1 - np.log(z)).sum(axis=1)
            values += credit + _MARGIN * (
                2 * filled + credit + np.abs(np.log(z)).sum(axis=1) + values
            )
        admissible = (boxes.prices >= 0).all(axis=0) & (boxes.prices[-1] > 0)
        return np.where(admissible & np.isfinite(values), values, np.inf)

    def efficiency(self, offset: Array, nu: Array) -> Array:
        """The most that EE can be, in nats/J, given that R <= offset + ν·P for total power P."""
        at_most = (offset + nu * self.most_power) / (self.xi * self.most_power + self.circuit)
        bound = np.maximum(offset / self.circuit, at_most) * (1 + _MARGIN)
        return np.where(np.isfinite(bound), bound, np.inf)

    def allowance(self, nu: Array, ee: float) -> Array:
        """The largest `offset` at which `efficiency` is at most `ee`."""
        return ee * self.circuit - np.maximum(nu - self.xi * ee, 0) * self.most_power


def per_user(matrices: Array, values: Array) -> Array:
    """Apply (K, I, J) matrices to (K, J, V, B) values."""
    flat = matrices @ values.reshape(*values.shape[:2], -1)
    return flat.reshape(*matrices.shape[:2], *values.shape[2:])
