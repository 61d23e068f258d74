"""How much of its objective an answer that is feasible, but not stationary, gives up."""

import math
from contextlib import suppress
from typing import Any

from beamee.model.inputs import Array, InputError, number
from beamee.model.problem import Problem
from beamee.model.units import format_share
from beamee.objectives.named import Objective
from beamee.runs.result import Result
from beamee.solving import solve

FAR_OFF = 1e-2  # A larger loss is no matter of convergence.
_CLOSE_ENOUGH_TO_TELL = 1e-6


def checked_accuracy(accuracy: Any) -> float | None:
    """`accuracy` as a share between 0 and 1, or None."""
    if accuracy is not None and not number("accuracy", accuracy, positive=True) < 1:
        raise InputError(f"accuracy is a share of the EE, such as 1e-3 or 0.1%, got {accuracy}")
    return None if accuracy is None else float(accuracy)


def by_mm(problem: Problem, start: Array | None, objective: Objective, constraints: Any) -> Result:
    """Where Algorithm 1 ends, by the quickest method that takes the `constraints`."""
    method = "waterfill" if constraints is None else "reference"
    return solve(problem, method, start, objective=objective, constraints=constraints)


def shortfall(value: float, target: float) -> float:
    """The share of `target` by which `value` is below it. Either may be negative."""
    if math.isinf(target) or value == -math.inf:
        return 1.0
    if target == 0:
        return 0.0 if value >= 0 else 1.0
    return (target - value) / abs(target)


def loss(
    problem: Problem,
    power: Array,
    value: float,
    target: float,
    accuracy: float | None,
    objective: Objective = "ee",
    constraints: Any = None,
) -> float:
    """The share by which `value` is below Algorithm 1's `target` or, if less, its own optimum.

    That optimum is where MM climbs to from `power`. It is sought only if it could matter.
    """
    below = shortfall(value, target)
    if below > (accuracy or _CLOSE_ENOUGH_TO_TELL):
        with suppress(InputError):  # No climb can begin where the objective has no slope.
            summit = by_mm(problem, problem.rows.scaled_inside(power), objective, constraints)
            if summit.converged and summit.value != 0:
                below = min(below, shortfall(value, summit.value))
    return max(below, 0.0)


def explain(lost: float, accuracy: float | None) -> str:
    """Why an answer that gives up the share `lost` does not pass."""
    if lost > max(FAR_OFF, accuracy or 0):
        return f"far off: {format_share(lost)} below an optimum"
    how = f"within {format_share(lost)}" if lost else "as good as Algorithm 1"
    if accuracy is None:
        return f"not fully converged, {how}; accuracy= (--accuracy) can accept that"
    return f"not fully converged, {how}, but the accuracy is {format_share(accuracy)}"
