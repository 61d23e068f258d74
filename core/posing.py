"""Put a checked problem in the form that the solvers take."""

from typing import TYPE_CHECKING, Any, NamedTuple

from beamee.model.inputs import choice
from beamee.model.problem import Problem
from beamee.objectives.goal import OBJECTIVES, Goal, goal_of
from beamee.workers.threads import preload

if TYPE_CHECKING:
    from beamee.convex.constraints import OwnConstraints


class Posed(NamedTuple):
    """What a solver is given.

    Attributes:
        problem: the user's, but with one noise power for all. If the objective divides by no
            power, it has ξ = 0 and a circuit power of 1 W, so that its EE is its sum rate.
        own: the user's own constraints, if there are any.
        extended: whether there is more to it than the paper's problem and Remark 1.
    """

    problem: Problem
    goal: Goal
    own: "OwnConstraints | None"
    extended: bool


def pose(
    problem: Problem, objective: str = "ee", constraints: Any = None, solver: str | None = None
) -> Posed:
    """`constraints` and `solver` are those of `beamee.solve`."""
    goal = goal_of(problem, choice("objective", objective, OBJECTIVES))
    extended = problem.constrained or objective == "max_min" or constraints is not None
    posed = with_one_noise(problem)
    if objective != "ee":
        posed = posed.for_sum_rate()
    if constraints is None:
        return Posed(posed, goal, None, extended)
    preload("cvxpy")
    from beamee.convex.backends import Backend
    from beamee.convex.constraints import OwnConstraints

    return Posed(posed, goal, OwnConstraints(posed, constraints, Backend(solver)), extended)


def with_one_noise(problem: Problem) -> Problem:
    """A problem with the same rates, in which each user's Ω makes up for its noise."""
    if isinstance(problem.noise, float):
        return problem
    least = float(problem.noise.min())
    omega = [
        matrix * (least / noise) for matrix, noise in zip(problem.users, problem.noise, strict=True)
    ]
    return problem.replace(omega=omega, noise=least)
