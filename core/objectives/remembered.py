"""Goals that are kept with their problems, because training meets each problem again and again.

Reading an objective takes tens of milliseconds, and evaluating it less than one.
"""

from weakref import WeakKeyDictionary

from beamee.model.problem import Problem
from beamee.objectives.goal import Goal, goal_of
from beamee.objectives.named import Named, Objective
from beamee.workers.threads import preload

_MOST_KEPT = 3  # objectives for one problem, as a loss may add up a few
_goals: WeakKeyDictionary[Problem, dict[object, Goal]] = WeakKeyDictionary()


def remembered_goal(problem: Problem, objective: Objective) -> Goal:
    """`goal_of`, for an objective that is already `checked`. It is forgotten with the problem."""
    key: object = objective
    if not isinstance(objective, str | Named):
        preload("cvxpy")
        from beamee.objectives.fingerprint import fingerprint

        key = fingerprint(problem, objective)
    kept = _goals.get(problem, {})
    if key not in kept:
        kept = dict([*kept.items(), (key, goal_of(problem, objective))][-_MOST_KEPT:])
        _goals[problem] = kept
    return kept[key]
