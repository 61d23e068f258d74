"""What each constraint costs at a feasible point, with the multipliers that are one of many."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import slopes_at
from beamee.objectives.goal import Goal
from beamee.optimality.least_prices import least_multipliers, unmarked
from beamee.optimality.linear_step import Verdict
from beamee.optimality.prices import Multipliers, as_marks, in_users_units

if TYPE_CHECKING:
    from beamee.convex.constraints import OwnConstraints

_NEARLY_STATIONARY = 1e-3  # Further away no multipliers are valid, so none are the least.


class Costs(NamedTuple):
    """The gain from relaxing each constraint; and in the same layout, whether others are valid."""

    multipliers: Multipliers
    one_of_many: Multipliers


def costs_at(
    problem: Problem, goal: Goal, own: "OwnConstraints | None", power: Array, verdict: Verdict
) -> Costs:
    """The costs at the feasible `power`, whose `verdict` is given."""
    if not verdict.stationarity <= _NEARLY_STATIONARY or not (own or problem.constrained):
        least = unmarked(verdict)
    elif own is None:
        least = least_multipliers(problem, goal, power, slopes_at(problem, power), verdict)
    else:
        from beamee.optimality import own_prices

        least = own_prices.least_multipliers(own, goal, power, slopes_at(problem, power), verdict)
    # A limit of zero cannot be tightened, so its least multiplier says all that there is to say.
    marked = least.marks._replace(rows=least.marks.rows * (problem.rows.bound > 0))
    total = float(power.sum())
    gains, marks = (in_users_units(problem, goal, total, part) for part in (least.gains, marked))
    if own is not None and verdict.own is None:
        gains["constraints"] = marks["constraints"] = [np.nan] * own.count
    return Costs(gains, as_marks(marks))
