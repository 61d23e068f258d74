"""Simple allocations to compare a solver with. Each takes a Problem and returns (K, M) watts.

The first three are scaled down into a problem's limits, but know nothing of weights or floors.
"""

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.solving import solve


def equal_power(problem: Problem) -> Array:
    """The whole budget, spread evenly over all users and beams."""
    power = np.full((problem.n_users, problem.n_beams), problem.p_max)
    return problem.rows.scaled_inside(power / power.size)


def strongest_beams(problem: Problem) -> Array:
    """An equal share of the budget for each user, spread evenly over its N_k strongest beams."""
    power = np.zeros((problem.n_users, problem.n_beams))
    for row, matrix in zip(power, problem.users, strict=True):
        beams = np.argsort(-matrix.sum(axis=0), kind="stable")[: len(matrix)]
        row[beams] = problem.p_max / (problem.n_users * len(beams))
    return problem.rows.scaled_inside(power)


def blind_water_filling(problem: Problem) -> Array:
    """The best EE if there were no interference, and each beam were a channel of its own."""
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
    """Algorithm 1 for the sum rate, as in the paper's Remark 1."""
    return solve(problem, objective="sum_rate").power


BASELINES = {
    "equal power": equal_power,
    "strongest beams": strongest_beams,
    "blind water-filling": blind_water_filling,
    "sum-rate design": sum_rate_design,
}
