"""Evidence that rate floors leave no room, from an allocation alone.

Take the least share of its floor that any user has, and maximise a linear model of it. If that
stays at 1, the multipliers give weights with which the floors of some users add up to all that
these users can have nearby. Those floors then hold at all but a single point. The objective's
gradient need not be a combination of theirs, so that point may have no multipliers of its own, and
no test of stationarity can pass there.
"""

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import slopes_at
from beamee.objectives.goal import NO_ROOM, goal_of, towards_floors
from beamee.optimality.linear_step import linear_step

_COUNTS = 1e-6  # A user with less of the weight than this is not named.


def explain_no_room(problem: Problem, power: Array) -> str:
    """Say so if (K, M) `power` just meets floors that leave no room. Otherwise return nothing."""
    goal, rows = towards_floors(goal_of(problem)), problem.rows
    if not goal.fair.any() or (rows.load(power) > rows.bound * (1 + FEASIBLE)).any():
        return ""
    slopes = slopes_at(problem, power)
    share = goal.numerator(slopes.rates, power)
    if not abs(share - 1) <= NO_ROOM:
        return ""
    verdict = linear_step(problem, goal, power, slopes)
    if not share * (1 + verdict.stationarity) <= 1 + NO_ROOM:
        return ""
    users = [str(k + 1) for k in np.flatnonzero(verdict.weights * goal.fair > _COUNTS)]
    who = f"users {', '.join(users)} together" if len(users) > 1 else f"user {users[0]}"
    return (
        f"The floors leave no room: to first order, no change of these powers lifts {who} "
        f"above the floors by a share of {NO_ROOM:.0e}. Near here they leave all but a single "
        "feasible point, where multipliers need not exist. Lower them a little."
    )
