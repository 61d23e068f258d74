"""The rates, EE, gradient and stationarity of an allocation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.de import sum_of_others
from beamee.model.inputs import Array
from beamee.model.problem import Problem, allocation
from beamee.model.rates import NATS_PER_BIT, Slopes, linear_gap, slopes_at
from beamee.objectives.goal import Goal, goal_of, reported_value
from beamee.objectives.named import Objective, checked
from beamee.optimality.linear_step import Verdict, linear_step
from beamee.workers.threads import preload

if TYPE_CHECKING:
    from beamee.convex.constraints import OwnConstraints
    from beamee.optimality.batch import Evaluations


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The DE model at one allocation.

    Attributes:
        rates: (K,) bit/s/Hz.
        ee: bit/Hz/J.
        gradient: (K, M) derivative of `value` by the powers, per W. At a kink, as where two
            users have the least rate, it is that of one side.
        stationarity: scale-free KKT residual.
        consumed_power: P_tot, W.
        value: the objective. It is `ee`, unless there are weights or another objective.
    """

    rates: Array
    ee: float
    gradient: Array
    stationarity: float
    consumed_power: float
    value: float


@overload
def evaluate(
    problem: Problem, power: ArrayLike, *, objective: Objective = ..., constraints: Any = ...
) -> Evaluation: ...


@overload
def evaluate(
    problem: Iterable[Problem],
    power: ArrayLike,
    *,
    objective: Objective = ...,
    constraints: Any = ...,
) -> "Evaluations": ...


def evaluate(
    problem: Any, power: ArrayLike, *, objective: Objective = "ee", constraints: Any = None
) -> "Evaluation | Evaluations":
    """Evaluate a non-negative (K, M) allocation in watts. Its feasibility is not checked here.

    `objective` and `constraints` are as for `solve`. The constraints affect only `stationarity`.

    Given a list of D problems and (D, K, M) powers, it evaluates them all at once, and every field
    gains a first axis D. The problems may differ in everything but K and M.

    Examples:
        >>> import beamee
        >>> problems = [beamee.Problem([[[1e-12, 2e-12]]], p_max) for p_max in (0.1, 1.0, 10.0)]
        >>> powers = [problem.default_start() for problem in problems]
        >>> round(beamee.evaluate(problems[0], powers[0]).consumed_power, 3)
        12.5
        >>> batch = beamee.evaluate(problems, powers)
        >>> batch.ee.shape, batch.gradient.shape
        ((3,), (3, 1, 2))
    """
    if _is_a_batch(problem):
        from beamee.optimality.batch import evaluate_batch

        return evaluate_batch(list(problem), power, objective, constraints)
    power = allocation(problem, power)
    if is_the_papers(problem, checked(objective), constraints):
        return as_in_paper(problem, power, slopes_at(problem, power))
    goal = goal_of(problem, objective)
    return assess(problem, goal, read_constraints(problem, constraints), power)[0]


def _is_a_batch(problem: Any) -> bool:
    """Whether this is meant as many problems. An array of numbers is more likely a bare omega."""
    if isinstance(problem, np.ndarray):
        return problem.dtype == object and problem.ndim > 0
    return not isinstance(problem, Problem | str | dict) and isinstance(problem, Iterable)


def is_the_papers(problem: Problem, objective: Objective, constraints: Any) -> bool:
    """Whether the plain EE is maximised, within the budget alone."""
    return objective == "ee" and not problem.constrained and constraints is None


def as_in_paper(problem: Problem, power: Array, slopes: Slopes) -> Evaluation:
    """`evaluate` for the paper's own problem, from the `slopes` at `power`."""
    consumed = problem.xi * float(power.sum()) + problem.circuit_power
    rates, own, harm = slopes
    rate = float(rates.sum())
    gradient = own - sum_of_others(harm) - problem.xi * rate / consumed
    if np.vdot(own, power) > 0:
        stationarity = linear_gap(gradient, power, problem.p_max) / rate
    else:  # No rate is optimal only if no beam reaches any user.
        stationarity = 0.0 if problem.silent else math.inf
    per_joule = 1 / (NATS_PER_BIT * consumed)
    ee = rate * per_joule
    return Evaluation(rates / NATS_PER_BIT, ee, gradient * per_joule, stationarity, consumed, ee)


def read_constraints(
    problem: Problem, constraints: Any, solver: str | None = None
) -> "OwnConstraints | None":
    """Call a user's function for constraints, if there is one. Only then is CVXPY loaded."""
    if constraints is None:
        return None
    preload("cvxpy")
    from beamee.convex.backends import Backend
    from beamee.convex.constraints import OwnConstraints

    return OwnConstraints(problem, constraints, Backend(solver))


def verdict_at(
    problem: Problem, goal: Goal, own: "OwnConstraints | None", power: Array, slopes: Slopes
) -> Verdict:
    """The stationarity and the multipliers, with or without a user's own constraints."""
    if own is None:
        return linear_step(problem, goal, power, slopes)
    from beamee.optimality import own as with_own

    return with_own.linear_step(own, goal, power, slopes)


def assess(
    problem: Problem, goal: Goal, own: "OwnConstraints | None", power: Array
) -> tuple[Evaluation, Verdict]:
    """`evaluate` for any goal and constraints, and the multipliers that its stationarity needs."""
    slopes, total = slopes_at(problem, power), float(power.sum())
    verdict = verdict_at(problem, goal, own, power, slopes)
    tangent, rates = verdict.tangent, slopes.rates / NATS_PER_BIT
    gradient = slopes.weighted(tangent.by_rate) + tangent.by_power
    consumed = problem.xi * total + problem.circuit_power
    evaluation = Evaluation(
        rates,
        float(rates.sum()) / consumed,
        gradient / (NATS_PER_BIT * (goal.xi * total + goal.circuit)),
        verdict.stationarity,
        consumed,
        reported_value(problem, goal, rates, power),
    )
    return evaluation, verdict
