"""The method "reference": choose the parts that a problem needs, and hand them to Algorithm 1."""

import math
from dataclasses import replace
from functools import partial

from beamee.convex.backends import Backend
from beamee.convex.constraints import OwnConstraints
from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT
from beamee.objectives.goal import Goal, towards_floors
from beamee.optimality import own as with_own
from beamee.optimality.evaluation import assess
from beamee.posing import Posed
from beamee.reference.algorithm1 import algorithm1
from beamee.reference.extensions.constraints import Floors, Limits
from beamee.reference.extensions.custom import CustomObjective
from beamee.reference.extensions.objectives import LeastRate, TieBreak, WeightedRates
from beamee.reference.extensions.own import Own, TowardsOwn
from beamee.reference.f6.forms import require_form
from beamee.reference.f6.parts import Part, Task
from beamee.reference.f6.solver import F6Solver
from beamee.reference.paper import Consumption, paper_task
from beamee.runs.logbook import Iterate
from beamee.runs.phases import fed, given_up, two_phases
from beamee.runs.run import Run
from beamee.runs.settings import Settings
from beamee.runs.status import Status

_NO_PROGRESS = 1e-7  # in the share of the user's own constraints that is met


def reference(
    posed: Posed, start: Array, settings: Settings, solver: str | None, form: str, polish: bool
) -> Run:
    """Solve from a `start` within the limits. The last three arguments are those of `solve`."""
    problem, backend = posed.problem, Backend(solver)
    require_form(form, problem, settings.de == "frozen")
    if not posed.extended:
        return algorithm1(paper_task(problem), start, settings, F6Solver(backend, form, polish))

    def climb(task: Task, start: Array, settings: Settings) -> Run:
        # A first phase is never frozen, and so has only the cone form.
        f6 = F6Solver(backend, form if settings.de == "frozen" else "exp_cone", polish=False)
        return algorithm1(task, start, settings, f6)

    def climb_to(goal: Goal, start: Array, settings: Settings) -> Run:
        return climb(task_for(problem, goal), start, settings)

    if posed.own is None:
        return two_phases(problem, posed.goal, start, settings, climb_to)
    towards, nearest, until_reached = _first_phase(posed, posed.own, start, settings)
    first = climb(towards, nearest, until_reached)
    if first.value < 1:
        return given_up(problem, posed.goal, _with_the_lack(first))
    inside = fed(posed.goal, first.power, nearest, lambda power: towards.assess(power).value >= 1)
    task = task_for(problem, posed.goal, posed.own)
    return _mended(climb(task, inside, settings), task, posed.own, inside, settings)


def task_for(problem: Problem, goal: Goal, own: OwnConstraints | None = None) -> Task:
    """The parts of a goal."""
    parts: list[Part] = [Limits(problem.rows)]
    if goal.custom is not None:
        parts.append(CustomObjective(goal, goal.custom))
    else:
        parts.append(LeastRate(goal.fair) if goal.fair.any() else WeightedRates(goal.weights))
        parts.append(Consumption(goal.xi, goal.circuit))
    if goal.custom is not None or not goal.weights.all():
        parts.append(TieBreak(goal))
    if goal.floors.any():
        parts.append(Floors(goal.floors))
    if own is not None:
        parts.append(Own(own))
    return Task(problem, parts, partial(_assess, problem, goal, own))


def _assess(problem: Problem, goal: Goal, own: OwnConstraints | None, power: Array) -> Iterate:
    model = assess(problem, goal, own, power)[0]
    value = goal.value(model.rates * NATS_PER_BIT, power) / NATS_PER_BIT
    if (model.rates * NATS_PER_BIT < goal.floors * (1 - FEASIBLE)).any():
        return Iterate(power, model.rates, value, math.inf, feasible=False)
    return Iterate(power, model.rates, value, model.stationarity)


def _first_phase(
    posed: Posed, own: OwnConstraints, start: Array, settings: Settings
) -> tuple[Task, Array, Settings]:
    """How to reach a user's constraints: those on the powers at once, and the rest by MM."""
    towards = TowardsOwn(own, posed.goal.floors)
    tie_break = TieBreak(towards_floors(posed.goal))
    parts = [towards, Consumption(0.0, 1.0), Limits(posed.problem.rows), tie_break]
    task = Task(posed.problem, parts, towards.assess)
    nearest = with_own.nearest(own, start)
    if nearest is None:
        return task, start, Settings(max_iterations=0, enough=1.0)
    steps = settings.max_iterations
    return task, nearest, Settings(tolerance=_NO_PROGRESS, max_iterations=steps, enough=1.0)


def _with_the_lack(first: Run) -> Run:
    lack = 1 - first.value
    if not first.converged or lack <= FEASIBLE:
        return first
    detail = f"The rates are still up to {lack:.3g} bit/s/Hz short of your constraints."
    return replace(first, detail=f"{detail} {first.detail}".strip())


def _mended(run: Run, task: Task, own: OwnConstraints, inside: Array, settings: Settings) -> Run:
    """Move the answer by a trace, if the conic solver's error has broken a tiny bound."""
    power = with_own.mended(own, run.power, inside)
    if power is None or power is run.power:
        return run
    last = task.assess(power)
    status = run.status
    if run.converged and not last.stationarity <= settings.tolerance:
        status = Status.STALLED
    moved = replace(run, power=power, rates=last.rates, value=last.value)
    return replace(moved, stationarity=last.stationarity, status=status)
