"""Bounds on the whole problem at once, from which the branching starts. Rates are in nats here."""

import math
import time
from collections.abc import Iterator

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.reference.bounds.box_bound import Boxes, Relaxation
from beamee.reference.bounds.box_multipliers import Found, improve
from beamee.reference.bounds.boxes import root_box
from beamee.reference.bounds.ceiling import MARGIN, certified_goal
from beamee.workers.threads import aside_if

_QUICK = 2**20  # Beyond this K²·N·M, one NumPy call can keep Ctrl-C waiting.
_MOST_ROUNDS = 30


def slope_bound(problem: Problem, objective: str) -> float:
    """A rate is at most its slope at zero power, times the power."""
    goal = certified_goal(problem, objective)
    rates = (problem.gain.sum(axis=1) * problem.rows.allowed).max(axis=1) * problem.p_max
    if counted := np.flatnonzero(goal.fair).tolist():
        return float((rates[counted] / goal.fair[counted]).min()) * (1 + MARGIN)
    return (
        float((goal.weights * rates).max())
        / (goal.xi * problem.p_max + goal.circuit)
        * (1 + MARGIN)
    )


def _solve(model: Relaxation, box: Boxes, target: float, deadline: float) -> tuple[Found, Array]:
    excess = np.array([target * model.circuit])
    large = len(model.gain) * model.gain.size > _QUICK
    found = aside_if(large, improve, model, box, np.array([target]), excess, deadline, True)
    return found, model.offset(found.boxes, model.corner_values(found.boxes))


def root_bounds(
    model: Relaxation, target: float, gap: float, deadline: float
) -> Iterator[tuple[float, Found]]:
    """Ever better bounds on the box of all interference, by Dinkelbach's method from `target`."""
    box = root_box(model, 1 / model.most_power)
    for _ in range(_MOST_ROUNDS):
        found, offset = _solve(model, box, target, deadline)
        box = found.boxes
        nu = found.boxes.prices[-1]
        total = found.power.sum()
        bound = float(model.bound(offset, box.prices)[0])
        yield bound, found
        previous = target
        if model.ceiling.max_min:  # The target only says whose floors count.
            target = bound
            settled = not bound > 0 or math.isclose(bound, previous, rel_tol=0.01 * gap)
        else:
            target = float(offset[0] + nu[0] * total) / (model.xi * total + model.circuit)
            settled = not target > previous * (1 + 0.01 * gap) or bound < previous * (1 + 1e-9)
        if settled or time.monotonic() > deadline:
            return


def most_useful_power(free: Relaxation, ee: float, deadline: float) -> float:
    """A total power beyond which EE is below `ee`, even with no interference."""
    if not (ee > 0 and free.xi > 0):
        return free.most_power
    found, offset = _solve(free, root_box(free, free.xi * ee), ee / 2, deadline)
    steeper = free.xi * ee - found.boxes.prices[-1, 0]
    limit = float(offset[0] - ee * free.circuit) / steeper if steeper > 0 else math.inf
    return min(limit * (1 + 1e-9), free.most_power) if limit > 0 else free.most_power
