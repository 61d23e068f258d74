"""F6 with a goal's weights, floors and limits, as a CVXPY program.

The cone form of f6/forms.py is a sum over users. Kept apart, user k's R⁺ less the tangent of its R⁻
is a concave minorant of its rate, and the floors and the objective are put on those.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from beamee.model.goal import Goal
from beamee.model.inputs import Array, Indices, Mask
from beamee.model.rates import NATS_PER_BIT
from beamee.reference.f6.forms import Program, adder
from beamee.reference.f6.surrogate import Surrogate
from beamee.reference.own.constraints import Scaled

_BEYOND = 1.01  # The first phase aims at this share of the user's own constraints, to get inside.


class Duals(NamedTuple):
    """Multipliers, in nats of the goal's numerator."""

    weights: Array  # (K,): of each minorant
    price: Array  # (K, M): of a watt, from the limits and the user's own constraints
    slack: float  # Σ multiplier · slack over the floors, the fair shares and the limits


class ConstrainedProgram(Program):
    """Maximise Σ weights·minorant + t − price·λ, on `entries`.

    t is the least of minorant / fair. If `reaching`, t is also the share of the user's own
    constraints that is met: the rates may lack (1 − t) bit/s/Hz.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        entries: Mask,
        scaling: Array,
        goal: Goal,
        own: Scaled | None,
        reaching: bool,
    ) -> None:
        self.goal, self.own, self.reaching = goal, own, reaching
        super().__init__(surrogate, entries, scaling, surrogate.problem.p_max, "exp_cone")

    def _sum(self, terms: cp.Expression | Array, users: Indices) -> cp.Expression:
        return adder(users, len(self.entries), np.ones(len(users))) @ terms

    def _pose(self, budget: float) -> cp.Problem:
        goal, rows, users = self.goal, self.surrogate.problem.rows, len(self.entries)
        self._slope, self._constant = cp.Parameter(len(self.listeners)), cp.Parameter(users)
        self._weights, self._floors = cp.Parameter(users), cp.Parameter(users)
        self.minorants, self.t = cp.Variable(users), cp.Variable()
        tangent = self._sum(cp.multiply(self._slope, self.kappa), self.listeners) + self._constant
        self._below = self.minorants <= self.rate - tangent

        # (K·M, S): from the variables to watts on every entry
        spread = adder(np.flatnonzero(self.entries), self.entries.size, self.unit)
        limits = (
            sparse.csr_array(
                (rows.weight, (rows.row, rows.entry)), (len(rows.bound), self.entries.size)
            )
            @ spread
        )
        self._rows = np.flatnonzero(limits.sum(axis=1))  # The others cannot bind.
        self._limits = (
            sparse.diags_array(1 / rows.bound[self._rows]) @ limits[self._rows] @ self.x <= 1
        )

        # The objective is divided by `scale`, so that the weights are at most one.
        self._fair = goal.fair / (goal.fair.max() or 1.0)
        self._unit_of_t = 1 / (goal.fair.max() or 1.0)
        self.scale = float(goal.weights.max() or self._unit_of_t / users)
        floored, fair = goal.floors > 0, goal.fair > 0
        self._needs = [self.minorants[floored] >= self._floors[floored]] if floored.any() else []
        self._needs += [self.minorants[fair] >= self.t * self._fair[fair]] if fair.any() else []
        constraints = [self._below, self._limits, *self._needs]
        if not (fair.any() or (self.reaching and self.own)):
            constraints.append(self.t == 0)
        if self.own:
            share = self.t * self._unit_of_t
            lack = (1 - share) * NATS_PER_BIT if self.reaching else 0
            self._same = cp.vec(self.own.shares, order="C") == (spread / self.own.unit) @ self.x
            constraints += [
                *self.own.constraints,
                self._same,
                self.own.bits * NATS_PER_BIT <= self.minorants + lack,
            ]
            constraints += [share <= _BEYOND] * self.reaching
        gain = self._weights @ self.minorants + self.t * (self._unit_of_t / self.scale)
        return cp.Problem(cp.Maximize(gain - self.price @ self.x), constraints)

    def set_step(self, surrogate: Surrogate, weights: Array, floors: Array, price: Array) -> None:
        """Set the anchor, and the objective's (K,) weights and (K, M) price per watt."""
        self._slope.value = (self.surrogate.kappa / surrogate.kappa).ravel()
        self._constant.value = (np.log(surrogate.kappa) - 1).sum(axis=1)
        self._weights.value, self._floors.value = weights / self.scale, floors
        self.set_price(price / self.scale)

    def reached(self) -> float:
        """The solver's t."""
        return float(self.t.value) * self._unit_of_t

    def duals(self) -> Duals:
        """The solver's multipliers."""
        rows = self.surrogate.problem.rows
        on_rows = np.zeros(len(rows.bound))
        on_rows[self._rows] = self._limits.dual_value / rows.bound[self._rows]
        price = rows.price(on_rows)
        if self.own:
            price = price - self._same.dual_value.reshape(price.shape) / self.own.unit
        slack = sum(
            float(np.abs(c.dual_value * c.expr.value).sum()) for c in (self._limits, *self._needs)
        )
        return Duals(self.scale * self._below.dual_value, self.scale * price, self.scale * slack)
