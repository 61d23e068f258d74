"""Simple allocations to compare a solver with. Each takes a Problem and returns (K, M) watts.

The first three are scaled down into a problem's limits, but know nothing of weights or floors.
`baselines_for` gives them for another objective, and within a user's own constraints.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT, slopes_at
from beamee.optimality.evaluation import read_constraints
from beamee.solving import solve
from beamee.validation.accuracy import by_mm
from beamee.validation.judge.aim import Aim, Constraints

Baseline = Callable[[Problem], Array]
_HALVINGS = 30


def equal_power(problem: Problem) -> Array:
    """Spread the whole budget evenly over all users and beams."""
    power = np.full((problem.n_users, problem.n_beams), problem.p_max)
    return problem.rows.scaled_inside(power / power.size)


def strongest_beams(problem: Problem) -> Array:
    """Give each user an equal part of the budget, spread evenly over its N_k strongest beams."""
    power = np.zeros((problem.n_users, problem.n_beams))
    for row, matrix in zip(power, problem.users, strict=True):
        beams = np.argsort(-matrix.sum(axis=0), kind="stable")[: len(matrix)]
        row[beams] = problem.p_max / (problem.n_users * len(beams))
    return problem.rows.scaled_inside(power)


def blind_water_filling(problem: Problem) -> Array:
    """Maximise the EE as if there were no interference, and each beam were a separate channel."""
    gain = problem.gain.sum(axis=1)
    if not gain.any():
        return gain
    floor = np.divide(1, gain, out=np.full(gain.shape, np.inf), where=gain > 0)
    depth = floor - floor.min()  # Measured from the lowest floor, a small budget keeps its digits.
    rising = np.sort(depth[gain > 0])
    level = full = ((problem.p_max + np.cumsum(rising)) / np.arange(1, len(rising) + 1)).min()
    for _ in range(100):  # Dinkelbach's method
        power = np.maximum(level - depth, 0)
        eta = np.log1p(gain * power).sum() / (problem.xi * power.sum() + problem.circuit_power)
        level = min(full, 1 / (problem.xi * eta) - floor.min()) if problem.xi else full
    return problem.rows.scaled_inside(power)


def sum_rate_design(problem: Problem) -> Array:
    """Maximise the sum rate rather than the EE, as in the paper's Remark 1."""
    return solve(problem, objective="sum_rate").power


BASELINES = {
    "equal power": equal_power,
    "strongest beams": strongest_beams,
    "blind water-filling": blind_water_filling,
    "sum-rate design": sum_rate_design,
}


def _scaled_into(constraints: Constraints, baseline: Baseline, problem: Problem) -> Array:
    """The baseline, scaled down as little as meets the constraints; as it is if nothing does."""
    power = baseline(problem)
    own = read_constraints(problem, constraints)
    assert own is not None

    def meets(share: float) -> bool:
        rates = slopes_at(problem, share * power).rates / NATS_PER_BIT
        return own.worst_miss(share * power, rates).share <= FEASIBLE / 10

    low = next(filter(meets, 0.5 ** np.arange(_HALVINGS)), 1.0)
    if low == 1:
        return power
    high = 2 * low
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if meets(middle):
            low = middle
        else:
            high = middle
    return low * power


def _design(objective: str, constraints: Constraints | None, problem: Problem) -> Array:
    return by_mm(problem, None, objective, constraints).power


def baselines_for(aim: Aim) -> dict[str, Baseline]:
    """`BASELINES`, within the user's constraints as far as they can be.

    For another objective, the design that maximises the EE is a baseline too.
    """
    found: dict[str, Baseline] = dict(BASELINES)
    if aim.constraints is not None:
        found = {name: partial(_scaled_into, aim.constraints, b) for name, b in found.items()}
        found["sum-rate design"] = partial(_design, "sum_rate", aim.constraints)
    if aim.name != "ee":
        found["max-EE design"] = partial(_design, "ee", aim.constraints)
    return found
