"""Small programs on a user's own constraints: a start that meets them, and the best linear step."""

import math

import cvxpy as cp
import numpy as np
from scipy import sparse

from beamee.convex.backends import ConicFailure
from beamee.convex.constraints import OwnConstraints, Scaled, uneven
from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array, Mask
from beamee.model.rates import NATS_PER_BIT, Slopes, slopes_at
from beamee.objectives.goal import Goal
from beamee.optimality.contradiction import contradictory

_DUST = 1e-8  # of the total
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
        self.constraints = [*self.scaled.constraints, shares >= 0, self.limits]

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


def linear_step(
    own: OwnConstraints, goal: Goal, power: Array, slopes: Slopes
) -> tuple[float, Array, Array]:
    """As `optimality.linear_step`, with these constraints: the stationarity and the multipliers."""
    total, value, users = float(power.sum()), goal.numerator(slopes.rates), len(power)
    if not value > 0:
        stationarity = math.inf if slopes.own.any() else 0.0
        return stationarity, np.zeros(users), np.zeros(len(own.problem.rows.bound))
    program = _Program(own, power, slopes.rates / NATS_PER_BIT)
    scaled = program.scaled
    step = scaled.unit * scaled.shares - power
    jacobian = np.array([slopes.of_user(k).ravel() for k in range(users)])
    rates, least = cp.Variable(users), cp.Variable()
    more = [
        rates == slopes.rates + jacobian @ cp.vec(step, order="C"),
        scaled.bits * NATS_PER_BIT <= rates,
        cp.sum(step) / total <= 1,
    ]
    floored, fair = goal.floors > 0, goal.fair > 0
    floors = rates[floored] >= np.minimum(goal.floors, slopes.rates)[floored]
    if floored.any():
        more.append(floors)
    more.append(rates[fair] >= least * goal.fair[fair] if fair.any() else least == 0)
    level = goal.xi * goal.value(slopes.rates, power)
    gain = (goal.weights @ rates + least - level * cp.sum(step)) / value - 1
    stationarity, on_floors = max(0.0, -program.minimum(-gain, *more)), np.zeros(users)
    if floored.any():
        on_floors[floored] = floors.dual_value * value
    return stationarity, on_floors, program.limits.dual_value * value / program.row_units
