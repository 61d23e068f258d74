"""Give a test case a random objective, built as a user would build one."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.random import Generator

from beamee.objectives.goal import reachable
from beamee.validation.suites.cases import Case
from beamee.validation.suites.constrained_cases import constrain

_TRACE = 0.01  # of the default start, so that no user begins where a root has no slope


def _denominator(rng: Generator, m: Any) -> cp.Expression:
    """The power that is drawn, by one of several amplifiers."""
    total, typical = cp.sum(m.power), m.problem.default_total
    on_beams = cp.sum(m.power, axis=0)
    drawn = {
        "linear": lambda: total,
        "by beam": lambda: rng.uniform(0.5, 2, m.problem.n_beams) @ on_beams,
        "concave": lambda: typical * cp.power(total / typical, rng.choice([0.5, 0.75])),
        "convex": lambda: typical * cp.power(total / typical, rng.choice([1.5, 2])),
        "squares": lambda: total + cp.sum_squares(on_beams) / typical,
        "peak": lambda: total + rng.uniform(0.5, 3) * cp.max(on_beams),
    }[rng.choice(["linear", "by beam", "concave", "convex", "squares", "peak"])]()
    return (m.problem.xi or 1.0) * drawn + m.problem.circuit_power


def _combined(rng: Generator, terms: cp.Expression) -> cp.Expression:
    """A concave and rising function of one term for each user. It is positive where they are."""
    weights = rng.uniform(0.5, 2, terms.size)
    return {
        "sum": lambda: weights @ terms,
        "least": lambda: cp.min(cp.multiply(weights, terms)),
        "geometric mean": lambda: cp.geo_mean(terms),
        "roots": lambda: weights @ cp.sqrt(terms),
        "logarithms": lambda: weights @ cp.log1p(terms),
        "two least": lambda: cp.sum_smallest(terms, min(2, terms.size)),
    }[rng.choice(["sum", "sum", "least", "geometric mean", "roots", "logarithms", "two least"])]()


def _term(rng: Generator, m: Any, users: Any) -> cp.Expression:
    rates, problem = m.rates[users], m.problem
    kind = rng.choice(["quotient", "own quotients", "concave"], p=[0.5, 0.35, 0.15])
    if kind == "quotient":
        return _combined(rng, rates) / _denominator(rng, m)
    if kind == "own quotients":
        own_power = cp.sum(m.power, axis=1)[users]
        drawn = (problem.xi or 1.0) * own_power + problem.circuit_power / problem.n_users
        return _combined(rng, rates / drawn)
    return _combined(rng, rates) / (problem.xi * problem.p_max + problem.circuit_power)


@dataclass(frozen=True)
class RandomObjective:
    """A function of the model that its `seed` fixes. It counts only users that can be reached."""

    seed: tuple[int, ...]

    def __call__(self, m: Any) -> cp.Expression:
        rng, users = np.random.default_rng(self.seed), np.flatnonzero(reachable(m.problem))
        first = _term(rng, m, users)
        kind = rng.choice(["alone", "sum", "least", "logarithm"], p=[0.5, 0.3, 0.1, 0.1])
        if kind == "sum":
            first = first + rng.uniform(0.2, 2) * _term(rng, m, users)
        elif kind == "least":
            first = cp.minimum(first, rng.uniform(0.5, 2) * _term(rng, m, users))
        elif kind == "logarithm":  # This one can be negative.
            first = cp.log(first)
        return 10 ** rng.uniform(-8, 8) * first if rng.random() < 0.3 else first  # in any unit


def with_objective(case: Case, seed: int, index: int, constrained: bool) -> Case:
    """The same case with a random objective. One in three, or else each, has constraints too."""
    if np.random.default_rng([seed, index, 2]).random() < 1 / 3 or constrained:
        case = constrain(case, seed, index)
    if not reachable(case.problem).any():
        return case
    start = case.start + _TRACE * (case.problem.default_start() - case.start)
    return replace(case, start=start, objective=RandomObjective((seed, index, 3)))
