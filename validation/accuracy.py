"""How much EE an answer that is feasible, but not stationary, gives up."""

from typing import Any

from beamee.model.inputs import Array, InputError, number
from beamee.model.problem import Problem
from beamee.model.units import format_share
from beamee.solving import solve

FAR_OFF = 1e-2  # A larger loss is no matter of convergence.
_CLOSE_ENOUGH_TO_TELL = 1e-6


def checked_accuracy(accuracy: Any) -> float | None:
    """`accuracy` as a share between 0 and 1, or None."""
    if accuracy is not None and not number("accuracy", accuracy, positive=True) < 1:
        raise InputError(f"accuracy is a share of the EE, such as 1e-3 or 0.1%, got {accuracy}")
    return None if accuracy is None else float(accuracy)


def loss(
    problem: Problem,
    power: Array,
    ee: float,
    target: float,
    accuracy: float | None,
    objective: str = "ee",
) -> float:
    """The share by which `ee` is below Algorithm 1's `target` or, if less, the optimum beside it.

    That optimum is where MM climbs to from `power`. It is sought only if it could matter.
    """
    below = 1 - ee / target if target else 0.0
    if below > (accuracy or _CLOSE_ENOUGH_TO_TELL):
        summit = solve(problem, start=problem.rows.scaled_inside(power), objective=objective)
        if summit.converged and summit.value > 0:
            below = min(below, 1 - ee / summit.value)
    return max(below, 0.0)


def explain(lost: float, accuracy: float | None) -> str:
    """Why an answer that gives up the share `lost` does not pass."""
    if lost > max(FAR_OFF, accuracy or 0):
        return f"far off: {format_share(lost)} below an optimum"
    how = f"within {format_share(lost)}" if lost else "as good as Algorithm 1"
    if accuracy is None:
        return f"not fully converged, {how}; accuracy= (--accuracy) can accept that"
    return f"not fully converged, {how}, but the accuracy is {format_share(accuracy)}"
