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
    """What `beamee.evaluate` returns: the deterministic equivalent at one allocation.

    Attributes:
        rates: The (K,) rates of the users, in bit/s/Hz.
        ee: The energy efficiency, in bit/Hz/J.
        gradient: The (K, M) derivatives of `value` with respect to the powers, per watt. Some
            objectives have a kink, where there is no derivative. For example, "max_min" has one
            where two users both have the smallest rate. The derivatives are then those on one side
            of the kink.
        stationarity: The KKT residual, as in a `Result`.
        consumed_power: The power ξ·P + M·Pc + Ps that the base station consumes, in watts.
        value: The value of the objective. It equals `ee`, unless there are weights or another
            objective.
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
    """Compute the rates, the energy efficiency and the gradient at a given allocation.

    The rates are those of the deterministic equivalent. This function does not test whether the
    allocation is feasible, which `beamee.check` does.

    It can also evaluate D problems at once, for example as the loss of a neural network. See
    `docs/guides/learned.md`.

    Args:
        problem: A `Problem`, or a list of D problems. The problems in a list must have the same K
            and M, but may differ in everything else.
        power: The non-negative powers in watts. Their shape is (K, M) for one problem, and
            (D, K, M) for a list.
        objective: The objective whose value, gradient and stationarity are computed, as for
            `beamee.solve`.
        constraints: Constraints of your own, as for `beamee.solve`. They affect only the
            stationarity.

    Returns:
        An `Evaluation`. For a list of problems, every field has an additional first axis of length
        D. For a list without `constraints`, the field `stationarity` is computed only when you
        first use it.

    Examples:
        At equal powers, the gradient says that each user should get more on its strongest beam.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> power = problem.default_start()
        >>> print(beamee.evaluate(problem, power).gradient.round(2))
        [[ 0.1  -0.   -0.16]
         [-0.15 -0.04  0.11]]
        >>> beamee.evaluate([problem] * 5, [power] * 5).gradient.shape
        (5, 2, 3)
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
