"""Tiny constrained problems that are known to be feasible. A seed and an index fix one.

Each is built around a point, its witness: the limits admit that point, and the floors are a share
of its rates. A solver has therefore no excuse for any ending but an answer.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.optimality.evaluation import evaluate
from beamee.optimality.room import explain_no_room
from beamee.runs.result import Result
from beamee.runs.status import Status
from beamee.solving import solve
from beamee.validation.checking import check

SHARES = (0.7, 0.99, 1 - 1e-9)  # of the witness's rates, which the floors ask for
ENDINGS = ("converged", "no room", "unexplained", "false")
_STRONGEST_DB = (-120, -90)  # the range of the top path gain: an SNR of 15 to 45 dB at 1 W


class FeasibleCase(NamedTuple):
    """A problem, and (K, M) powers that meet its constraints."""

    problem: Problem
    witness: Array
    share: float
    at_optimum: bool  # whether the witness maximises the sum rate, so that no rate can rise freely


def _channels(rng: Generator, spread_db: float) -> Array:
    users, modes, beams = rng.integers(1, [5, 3, 7])
    omega = rng.exponential(size=(users, modes, beams))
    omega *= rng.random(omega.shape) >= rng.choice([0, 0.3])
    gains_db = rng.uniform(*_STRONGEST_DB) - rng.uniform(0, spread_db, (users, 1, 1))
    return omega * 10 ** (gains_db / 10)


def _limits(rng: Generator, problem: Problem) -> dict[str, Any]:
    users, beams, total = problem.n_users, problem.n_beams, problem.p_max
    found: dict[str, Any] = {"limits": []}
    if rng.random() < 0.5:
        found["beam_max"] = total * rng.uniform(0.3, 2, beams) / beams
    if rng.random() < 0.5:
        found["user_max"] = total * rng.uniform(0.3, 2, users) / users
    for _ in range(rng.integers(3)):
        a = rng.exponential(size=(users, beams)) * (rng.random((users, beams)) < 0.6)
        found["limits"].append((a, total * a.mean() * rng.uniform(0.1, 1)))
    return found


def _random_point(rng: Generator, problem: Problem) -> Array:
    shape = (problem.n_users, problem.n_beams)
    power = rng.exponential(size=shape) * (rng.random(shape) < rng.choice([0.5, 1]))
    total = problem.p_max * rng.uniform(0.1, 1.5)  # Often it is scaled down onto a limit.
    return problem.rows.scaled_inside(power * total / (power.sum() or 1.0))


def draw_feasible_case(seed: int, index: int, spread_db: float = 30.0) -> FeasibleCase:
    """Draw a case whose users are up to `spread_db` apart. The kinds of floors take turns."""
    rng = np.random.default_rng([seed, index])
    share, at_optimum = SHARES[index % len(SHARES)], index % 2 == 1
    problem = Problem(_channels(rng, spread_db), p_max=10 ** rng.uniform(-2, 1))
    problem = problem.replace(**_limits(rng, problem))
    if at_optimum:
        witness = solve(problem, "newton", objective="sum_rate").power
    else:
        witness = _random_point(rng, problem)
    floors = share * evaluate(problem, witness).rates
    return FeasibleCase(problem.replace(min_rates=floors), witness, share, at_optimum)


def ending_of(result: Result) -> str:
    """Which of `ENDINGS` a solve of a feasible problem has, as judged from its powers."""
    if result.converged:
        return "converged" if check(result.problem, result.power, 1.01e-6).ok else "false"
    if result.status is Status.INFEASIBLE:
        return "false"
    evidence = explain_no_room(result.problem, result.power)
    return "no room" if evidence and evidence in result.message else "unexplained"
