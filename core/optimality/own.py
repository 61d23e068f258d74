"""Small programs on a user's own constraints: a start that meets them, and the best linear step."""

import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from beamee.convex.backends import ConicFailure
from beamee.convex.constraints import OwnConstraints, Scaled, cleared
from beamee.convex.model import uneven
from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array, Mask
from beamee.model.rates import NATS_PER_BIT, Slopes, slopes_at
from beamee.objectives.goal import Goal
from beamee.objectives.tangent import Tangent
from beamee.optimality.contradiction import contradictory
from beamee.optimality.linear_step import Verdict, goal_tangent, without_a_model

_DUST = 1e-8  # of the total
_PROHIBITIVE = 1e8  # times the objective, for a change by all of the rate or the power
_TRACES = (1e-12, 1e-10, 1e-9, 1e-8, 1e-7)
_RESCALINGS = 6  # Each brings the scale up to eight digits nearer to that of the feasible powers.
_LADDER = 1e4  # the factor between the total powers at which a start is sought
HOW_TO_RESCALE = (
    "A conic solver holds about ten digits. If that constraint mixes numbers of very different "
    "sizes, split it, or write a tiny bound as zero."
)


class _Program:
    """The user's constraints and the problem's limits, scaled near some powers and rates."""

    def __init__(self, own: OwnConstraints, power: Array, rates: Array) -> None:
        self.own = own
        self.scaled: Scaled = own.scaled_near(power, rates)
        rows, shares, unit = own.problem.rows, self.scaled.shares, self.scaled.unit
        matrix = sparse.csr_array(
            (rows.weight * unit, (rows.row, rows.entry)), (len(rows.bound), shares.size)
        )
        typical_load = matrix @ uneven((shares.size,))
        self.row_units = np.where(rows.bound > 0, rows.bound, typical_load + (typical_load == 0))
        loads = sparse.diags_array(1 / self.row_units) @ matrix @ cp.vec(shares, order="C")
        self.limits = loads <= rows.bound / self.row_units
        self.signs = shares >= 0
        self.constraints = [*self.scaled.constraints, self.signs, self.limits]

    def minimum(self, cost: cp.Expression, *more: cp.Constraint) -> float:
        """The least `cost`. The variables hold the point where it is reached."""
        backend = self.own.backend
        program = cp.Problem(cp.Minimize(cost), [*self.constraints, *more])
        for options in backend.attempts(precise=True):
            if backend.run(program, options) and program.status == cp.OPTIMAL:
                return float(program.solution.opt_val)
        raise ConicFailure(f"{backend.name} could not handle the constraints on their own.")


def without_dust(power: Array) -> Array:
    """`power` without the traces that a conic solver leaves where there should be none."""
    return np.where(power > _DUST * power.sum(), power, 0)


def nearest(own: OwnConstraints, start: Array) -> Array | None:
    """`start`, or else the nearest powers that meet the constraints if the rates were endless.

    None says only that no such powers were found.
    """
    total = float(start.sum()) or own.problem.default_total
    guess = start
    while (found := _nearest_around(own, start, guess)) is None and total < own.problem.p_max:
        total = min(_LADDER * total, own.problem.p_max)
        guess = total * uneven(start.shape)
    return found


def _nearest_around(own: OwnConstraints, start: Array, guess: Array) -> Array | None:
    """Solve with the scaling for `guess`, and then for each answer, until one passes in NumPy."""
    rates = np.ones(len(start))
    for _ in range(_RESCALINGS):
        program = _Program(own, guess, rates)
        scaled = program.scaled
        # Where `start` is far above the scale, a smaller copy of it shows the way as well.
        target = start / max(scaled.unit, float(start.sum()))
        try:
            program.minimum(cp.sum_squares(scaled.shares - target) * target.size)
        except ConicFailure:
            return None
        guess = own.problem.rows.scaled_inside(scaled.unit * np.maximum(scaled.shares.value, 0))
        if scaled.bits.value is not None:
            rates = np.maximum(scaled.bits.value, 0)
        for power in (start, without_dust(guess), guess):
            if own.worst_miss(power, rates).share <= FEASIBLE / 10:
                return power
    return None


def mended(own: OwnConstraints, power: Array, inside: Array) -> Array | None:
    """`power`, or a point right beside it, that meets the constraints in NumPy; else None.

    A solver's error is about 1e-10 of the total power, which breaks a bound that is as small. So
    dust is cleared, or a trace of the feasible point `inside` is mixed in.
    """
    mixtures = [(1 - share) * power + share * inside for share in _TRACES]
    for candidate in (power, without_dust(power), *mixtures):
        rates = slopes_at(own.problem, candidate).rates / NATS_PER_BIT
        if own.worst_miss(candidate, rates).share <= FEASIBLE:
            return candidate
    return None


def proved_infeasible(own: OwnConstraints) -> bool:
    """Whether it can be proved that no powers meet the constraints, whatever the rates."""
    start = own.problem.default_start()
    if own.problem.p_max > start.sum() > 0:
        guesses = [start, start * (own.problem.p_max / start.sum())]
    else:
        guesses = [start]
    rates = np.ones(len(start))
    return any(contradictory(_Program(own, guess, rates).constraints) for guess in guesses)


def needed_entries(own: OwnConstraints, power: Array, rates: Array) -> Mask:
    """A few entries on which the constraints can be met, if the rates were endless."""
    program = _Program(own, power, rates)
    shares = program.scaled.shares
    program.minimum(cp.sum(cp.multiply(uneven(power.shape) * power.size, shares)))
    return shares.value > _DUST


class LinearStep:
    """The conic program for the best linear step from `power`.

    Attributes:
        priced: those of its `constraints` whose multipliers are reported. Each is of order one.
    """

    def __init__(
        self, own: OwnConstraints, goal: Goal, power: Array, slopes: Slopes, tangent: Tangent
    ) -> None:
        self.backend, self._own, self._goal, self._tangent = own.backend, own, goal, tangent
        self._program = program = _Program(own, power, slopes.rates / NATS_PER_BIT)
        scaled, users, total = program.scaled, len(power), float(power.sum())
        step = cp.vec(scaled.unit * scaled.shares - power, order="C")
        jacobian = np.array([slopes.of_user(k).ravel() for k in range(users)])
        rise, spans = cp.Variable(users), tangent.spans
        change = cp.hstack([rise, step])
        if len(spans):
            change = cp.hstack([change, cp.multiply(spans, cp.Variable(len(spans)))])

        self._total, self._linearised = total, rise == jacobian @ step
        self._near = cp.sum(step) / total <= 1
        below_rates = scaled.bits * NATS_PER_BIT <= slopes.rates + rise
        self._more = [self._linearised, self._near, below_rates]
        self.priced = [program.limits, *own.stated(scaled)]
        if (floored := np.flatnonzero(goal.floors)).size:
            self._floors = rise[floored] >= np.minimum(goal.floors - slopes.rates, 0)[floored]
            self._more.append(self._floors)
            self.priced.append(self._floors)
        if len(spans):
            self._branches = (tangent.slack + tangent.branches @ change) / spans[tangent.kink] >= 0
            self._more.append(self._branches)
        self.constraints = [*program.constraints, *self._more]
        # A root or a logarithm at zero has an endless slope. It need only be large.
        steepest = _PROHIBITIVE / np.concatenate(
            [np.full(users, slopes.rates.sum() or 1.0), np.full(power.size, total), spans]
        )
        self.cost = -np.clip(tangent.gradient / tangent.size, -steepest, steepest) @ change

    def solve(self) -> float:
        """The stationarity."""
        return max(0.0, -self._program.minimum(self.cost, *self._more))

    def verdict(self, stationarity: float, dual: Callable[[cp.Constraint], Any]) -> Verdict:
        """The verdict of the solved program, with `dual` for the multipliers of those `priced`."""
        program, tangent, floors = self._program, self._tangent, self._goal.floors
        on_floors, on_branches = np.zeros(len(floors)), np.zeros(0)
        if floors.any():
            on_floors[floors > 0] = cleared(dual(self._floors)) * tangent.size
        if len(tangent.spans):
            on_branches = cleared(self._branches.dual_value) / tangent.spans[tangent.kink]
        return Verdict(
            stationarity,
            on_floors,
            cleared(dual(program.limits)) * tangent.size / program.row_units,
            self._linearised.dual_value * tangent.size,
            self._near.dual_value / self._total - program.signs.dual_value / program.scaled.unit,
            tangent,
            on_branches * tangent.size,
            self._own.multipliers(program.scaled, tangent.size, dual),
        )


def linear_step(own: OwnConstraints, goal: Goal, power: Array, slopes: Slopes) -> Verdict:
    """As `optimality.linear_step`, but within these constraints too, and so by a conic solver."""
    tangent = goal_tangent(goal, power, slopes)
    if verdict := without_a_model(own.problem, tangent, slopes):
        return verdict
    step = LinearStep(own, goal, power, slopes, tangent)
    try:
        return step.verdict(step.solve(), lambda constraint: constraint.dual_value)
    except ConicFailure:  # The point lies outside, perhaps only by rounding error.
        floors, rows = np.full(len(power), np.nan), np.full(len(own.problem.rows.bound), np.nan)
        branches = 0 * tangent.slack
        return Verdict(math.inf, floors, rows, tangent.by_rate, 0 * power, tangent, branches)
