"""How much of its objective an answer that is feasible, but not stationary, gives up."""

import math
from contextlib import suppress
from typing import Any

from beamee.model.inputs import Array, InputError, number
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT, slopes_at
from beamee.model.units import format_share
from beamee.objectives.goal import goal_of
from beamee.objectives.named import Objective
from beamee.objectives.tangent import tangent_at
from beamee.runs.result import Result
from beamee.solving import solve

FAR_OFF = 1e-2  # A larger loss is no matter of convergence.
_CLOSE_ENOUGH_TO_TELL = 1e-6
_FIRST_STEPS = 2
_CANCELLED = 0.1  # A value below this share of its terms is no measure of their size.


def checked_accuracy(accuracy: Any) -> float | None:
    """`accuracy` as a share between 0 and 1, or None."""
    if accuracy is not None and not number("accuracy", accuracy, positive=True) < 1:
        raise InputError(f"accuracy is a share of the value, such as 1e-3 or 0.1%, got {accuracy}")
    return None if accuracy is None else float(accuracy)


def by_mm(problem: Problem, start: Array | None, objective: Objective, constraints: Any) -> Result:
    """Where Algorithm 1 ends, by the quickest method that takes the `constraints`."""
    method = "waterfill" if constraints is None else "reference"
    return solve(problem, method, start, objective=objective, constraints=constraints)


def least_scale(problem: Problem, power: Array, objective: Objective) -> float:
    """The least that a shortfall near `power` is a share of.

    A sum of logarithms, or a rate less a cost, can be zero by chance. Then a tenth of the size of
    its terms stands in for its value.
    """
    custom = goal_of(problem, objective).custom
    if custom is None:
        return 0.0
    size = tangent_at(custom.formula, slopes_at(problem, power).rates, power).size
    return _CANCELLED * size / NATS_PER_BIT if math.isfinite(size) else 0.0


def shortfall(value: float, target: float, least: float = 0.0) -> float:
    """How far `value` is below `target`, as a share of |target| or, if that is more, of `least`.

    Either may be negative, so the share can pass 1. It is infinite for a value of −∞ or NaN.
    """
    if not value > -math.inf:
        return math.inf
    if math.isinf(target):
        return 1.0
    scale = max(abs(target), least)
    if scale == 0:
        return 0.0 if value >= 0 else 1.0
    return (target - value) / scale


def loss(
    problem: Problem,
    power: Array,
    value: float,
    target: float,
    accuracy: float | None,
    objective: Objective = "ee",
    constraints: Any = None,
    least: float = 0.0,
) -> float:
    """The share by which `value` is below Algorithm 1's `target` or, if less, its own optimum.

    That optimum is where MM climbs to from `power`. It is sought only if it could matter.
    `least` is as for `shortfall`.
    """
    below = shortfall(value, target, least)
    if below > (accuracy or _CLOSE_ENOUGH_TO_TELL):
        with suppress(InputError):  # No climb can begin where the objective has no slope.
            summit = by_mm(problem, problem.rows.scaled_inside(power), objective, constraints)
            if summit.converged and summit.value != 0:
                below = min(below, shortfall(value, summit.value, least))
    return max(below, 0.0)


def is_clearly_below(
    problem: Problem, power: Array, value: float, share: float, objective: Objective, least: float
) -> bool:
    """Whether a few MM steps from `power` show that its own optimum is over `share` above it.

    MM never descends, so the rest of the climb, which takes several times as long, could only
    widen that gap.
    """
    with suppress(InputError):
        start = problem.rows.scaled_inside(power)
        early = solve(problem, start=start, objective=objective, max_iterations=_FIRST_STEPS)
        return not early.short_users and shortfall(value, early.value, least) > share
    return False


def explain(lost: float, accuracy: float | None, target: str = "Algorithm 1") -> str:
    """Why an answer that gives up the share `lost` does not pass."""
    if math.isinf(lost):
        return "far off"
    if lost > max(FAR_OFF, accuracy or 0):
        return f"far off: {format_share(lost)} below an optimum"
    how = f"{format_share(lost)} below an optimum" if lost else f"though as good as {target}"
    if accuracy is None:
        return f"not fully converged, {how}; to accept such answers, give accuracy= (--accuracy)"
    return f"not fully converged, {how}, but the accuracy is {format_share(accuracy)}"
