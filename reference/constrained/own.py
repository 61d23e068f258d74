"""A user's own constraints: what `constraints=f` sees, and the small programs that they need.

`f` is called once, on stand-ins for the powers and the rates. Each program then ties those to its
own variables, so the user's constraints know nothing of scaling or of the working set.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from beamee.model.goal import Goal
from beamee.model.inputs import Array, InputError, Mask
from beamee.model.linear_step import Slopes
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT
from beamee.reference.f6.backends import Backend
from beamee.reference.f6.verification import ConicFailure

_DUST = 1e-8  # of the total


@dataclass(frozen=True, eq=False)
class Model:
    """What `constraints=f` builds on.

    Attributes:
        power: (K, M) powers in watts, an affine CVXPY expression.
        rates: (K,) concave minorants of the rates in bit/s/Hz. They lie below the rates, and equal
            them once the run has converged.
    """

    power: cp.Expression
    rates: cp.Expression


class Contradictory(Exception):
    """The conic solver has proved that no powers meet the constraints, whatever the rates."""


def _checked(found: Any) -> list[cp.Constraint]:
    found = [found] if isinstance(found, cp.Constraint) else found
    if not np.iterable(found) or isinstance(found, str | cp.Expression):
        raise InputError(
            f"constraints must return a list of CVXPY constraints, got {type(found).__name__}"
        )
    constraints = list(found)
    for number, constraint in enumerate(constraints, 1):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"constraint {number} is no CVXPY constraint, but {constraint!r}")
        whole = any(
            v.attributes["boolean"] or v.attributes["integer"] for v in constraint.variables()
        )
        if whole or not constraint.is_dcp():
            raise InputError(
                f"constraint {number} is not convex by CVXPY's rules. model.power is affine, and "
                "model.rates is concave: it may be bounded from below, but not from above"
            )
        if any(parameter.value is None for parameter in constraint.parameters()):
            raise InputError(f"constraint {number} has a parameter with no value")
        values = [
            c.value.data if sparse.issparse(c.value) else c.value for c in constraint.constants()
        ]
        if not all(np.isfinite(value).all() for value in values):
            raise InputError(f"constraint {number} holds NaN or an infinite value")
    return constraints


def _rescaled(constraint: cp.Constraint) -> cp.Constraint:
    """The same with both sides of order one. Interference in watts would drown."""
    if not isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
        return constraint
    with np.errstate(all="ignore"):
        left, right = (
            np.abs(np.nan if side.value is None else side.value) for side in constraint.args
        )
    size = np.broadcast_to(np.fmax(left, right), constraint.shape)
    excess = cp.multiply(1 / np.where(np.isfinite(size) & (size > 0), size, 1), constraint.expr)
    return excess <= 0 if isinstance(constraint, cp.constraints.Inequality) else excess == 0


class OwnConstraints:
    """The user's constraints, on `shares` = power / `unit` and on `bits`, below the rates."""

    def __init__(self, problem: Problem, make: Callable[[Model], Any], backend: Backend) -> None:
        if not callable(make):
            raise InputError("constraints must be a function, as in lambda m: [m.rates[0] >= 1]")
        self.problem, self.backend = problem, backend
        self.unit = problem.default_total
        self.shares = cp.Variable((problem.n_users, problem.n_beams))
        self.bits = cp.Variable(problem.n_users)
        # The minimum changes nothing, but makes CVXPY treat the rates as concave, not as affine.
        found = _checked(make(Model(self.unit * self.shares, cp.minimum(self.bits, self.bits))))
        # A typical point, with uneven powers so that differences between entries are typical too
        typical = 1 + np.sin(np.arange(self.shares.size)).reshape(self.shares.shape) / 2
        self.shares.value, self.bits.value = typical / typical.sum(), np.ones(problem.n_users)
        self.constraints = [_rescaled(constraint) for constraint in found]
        rows = problem.rows
        self._scale = np.where(rows.bound > 0, rows.bound, self.unit)
        weights = rows.weight * self.unit / self._scale[rows.row]
        matrix = sparse.csr_array(
            (weights, (rows.row, rows.entry)), (len(rows.bound), self.shares.size)
        )
        self._limits = matrix @ cp.vec(self.shares, order="C") <= rows.bound / self._scale

    def _minimum(self, cost: cp.Expression, *more: cp.Constraint) -> float:
        everything = [*self.constraints, self.shares >= 0, self._limits, *more]
        program = cp.Problem(cp.Minimize(cost), everything)
        for options in self.backend.attempts(precise=True):
            if self.backend.run(program, options) and program.status == cp.OPTIMAL:
                return float(program.solution.opt_val)
            if program.status == cp.INFEASIBLE:
                raise Contradictory
        raise ConicFailure(f"{self.backend.name} could not handle the constraints on their own.")

    def _power(self) -> Array:
        shares = self.shares.value
        return self.problem.rows.scaled_inside(
            self.unit * np.where(shares > _DUST * shares.sum(), shares, 0)
        )

    def nearest(self, power: Array) -> Array:
        """`power`, or else the nearest that meets the constraints if the rates were endless."""
        distance = self._minimum(cp.sum(cp.abs(self.shares - power / self.unit)))
        if distance <= _DUST:
            return power
        self._minimum(cp.sum_squares(self.shares - power / self.unit) * self.shares.size)
        return self._power()

    def needed_entries(self) -> Mask:
        """A few entries on which the constraints can be met, if the rates were endless."""
        uneven = 2 + np.sin(np.arange(self.shares.size)).reshape(self.shares.shape)
        self._minimum(cp.sum(cp.multiply(uneven, self.shares)))
        return self.shares.value > _DUST

    def violation(self, power: Array, rates: Array) -> float:
        """How far powers with these rates in nats are from meeting the constraints, as a share."""
        lack = cp.Variable(nonneg=True)
        moved = cp.sum(cp.abs(self.shares - power / self.unit)) * (
            self.unit / (power.sum() or self.unit)
        )
        return self._minimum(
            moved + lack, self.bits * NATS_PER_BIT <= rates + lack * (rates.max() or 1.0)
        )

    def linear_step(self, goal: Goal, power: Array, slopes: Slopes) -> tuple[float, Array, Array]:
        """As `model.linear_step`, with these constraints: the stationarity and the multipliers."""
        total, value, users = float(power.sum()), goal.numerator(slopes.rates), len(power)
        if not value > 0:
            return math.inf if slopes.own.any() else 0.0, np.zeros(users), 0 * self._scale
        step = self.unit * self.shares - power
        jacobian = np.array([slopes.of_user(k).ravel() for k in range(users)])
        rates, least = cp.Variable(users), cp.Variable()
        more = [
            rates == slopes.rates + jacobian @ cp.vec(step, order="C"),
            self.bits * NATS_PER_BIT <= rates,
            cp.sum(step) / total <= 1,
        ]
        floored, fair = goal.floors > 0, goal.fair > 0
        floors = rates[floored] >= np.minimum(goal.floors, slopes.rates)[floored]
        more += [floors] * bool(floored.any())
        more += [rates[fair] >= least * goal.fair[fair]] if fair.any() else [least == 0]
        level = goal.xi * goal.value(slopes.rates, total)
        gain = (goal.weights @ rates + least - level * cp.sum(step)) / value - 1
        stationarity, on_floors = max(0.0, -self._minimum(-gain, *more)), np.zeros(users)
        if floored.any():
            on_floors[floored] = floors.dual_value * value
        return stationarity, on_floors, self._limits.dual_value * value / self._scale
