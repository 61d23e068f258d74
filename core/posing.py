"""Put a checked problem in the form that the solvers take."""

from typing import TYPE_CHECKING, Any, NamedTuple

from beamee.model.problem import Problem
from beamee.objectives.goal import Goal, goal_of
from beamee.objectives.named import Objective, checked
from beamee.optimality.evaluation import read_constraints

if TYPE_CHECKING:
    from beamee.convex.constraints import OwnConstraints


class Posed(NamedTuple):
    """What a solver is given.

    Attributes:
        problem: the user's, but with one noise power for all. For the sum rate and max-min
            it has ξ = 0 and a circuit power of 1 W, so that its EE is its sum rate.
        own: the user's own constraints, if there are any.
        extended: whether there is more to it than the paper's problem and Remark 1.
    """

    problem: Problem
    goal: Goal
    own: "OwnConstraints | None"
    extended: bool


def pose(
    problem: Problem,
    objective: Objective = "ee",
    constraints: Any = None,
    solver: str | None = None,
) -> Posed:
    """The arguments are those of `beamee.solve`. A user's functions are called here, once."""
    objective = checked(objective)
    goal, own = goal_of(problem, objective), read_constraints(problem, constraints, solver)
    other_goal = objective == "max_min" or goal.custom is not None
    posed = with_one_noise(problem)
    if objective in ("sum_rate", "max_min"):
        posed = posed.for_sum_rate()
    return Posed(posed, goal, own, problem.constrained or other_goal or own is not None)


def with_one_noise(problem: Problem) -> Problem:
    """A problem with the same rates, in which each user's Ω makes up for its noise."""
    if isinstance(problem.noise, float):
        return problem
    least = float(problem.noise.min())
    omega = [
        matrix * (least / noise) for matrix, noise in zip(problem.users, problem.noise, strict=True)
    ]
    return problem.replace(omega=omega, noise=least)
