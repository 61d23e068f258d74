"""Recheck a solver's run against the user's problem, and make the result of it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.problem import Problem
from beamee.objectives.goal import floor_share, goal_of, reachable
from beamee.objectives.named import BUILT_IN, Objective, is_users_own, name_of
from beamee.optimality.costs import costs_at
from beamee.optimality.evaluation import assess
from beamee.optimality.infeasibility import explain_shortfall
from beamee.optimality.prices import any_marked, unknown_multipliers
from beamee.optimality.room import explain_no_room
from beamee.optimality.saddle import find_saddle
from beamee.posing import Posed
from beamee.runs.result import Result
from beamee.runs.run import Run
from beamee.runs.status import Status

if TYPE_CHECKING:
    from beamee.convex.constraints import OwnConstraints

# Two ways to the same stationarity differ by rounding, and by the tolerance of a linear program.
_LEEWAY, _ROUNDING = 1.01, 1e-9


def recheck(
    run: Run,
    posed: Posed,
    problem: Problem,
    objective: Objective,
    tolerance: float,
    de: str = "exact",
) -> Result:
    """The result of `run`, which solved `posed` to `tolerance`, for the user's `problem`."""
    name = name_of(objective)
    given: dict[str, Any] = {}
    if posed.extended and posed.own is None:
        run = _measured_exactly(run, posed, problem, tolerance)
    if posed.extended:
        run = _within_constraints(run, problem)
    if name == "max_min":
        run = _naming_unreachable_users(run, problem)
    if posed.own is not None:
        run = _within_own_constraints(run, posed.own)
    if posed.own is not None or name not in BUILT_IN:
        run, given = _assessed_apart(run, posed, problem, tolerance)
    elif run.converged and posed.goal.floors.any() and not posed.goal.weights.all():
        # Floors can squeeze such an objective to nothing, where a solver's own measure fails.
        stationarity = assess(problem, posed.goal, None, run.power)[0].stationarity
        run = _confirmed(run, stationarity, tolerance)
    if run.status is Status.STALLED:
        run = _remarked(run, explain_no_room(problem, run.power))
    if name == "ee" and not posed.extended:
        ee = run.value
    else:
        ee = float(run.rates.sum()) / (problem.xi * run.total_power + problem.circuit_power)
    settings = {} if run.steps_to_floors is None else {"steps_to_floors": run.steps_to_floors}
    if run.agreement is not None:
        settings |= run.agreement
    return Result(
        problem,
        run.power,
        ee,
        run.rates,
        run.stationarity,
        run.status,
        run.history,
        run.method,
        de,
        name,
        run.solver,
        run.detail,
        run.trace,
        settings,
        run.optima,
        restarts=run.restarts,
        restarts_at_best=run.restarts_at_best,
        given_value=None if name in BUILT_IN else run.value,
        given_goal=posed.goal if is_users_own(name) and posed.own is None else None,
        **given,
    )


def _remarked(run: Run, remark: str, status: Status | None = None) -> Run:
    return replace(run, status=status or run.status, detail=f"{remark} {run.detail}".strip())


def _measured_exactly(run: Run, posed: Posed, problem: Problem, tolerance: float) -> Run:
    """A run that stalled may have met its tolerance all the same.

    A fast solver only bounds its stationarity from above, with its own multipliers. If users are
    far apart, those of the strong ones are too small to be accurate, and the bound can be too high
    by any factor. A linear program does better.
    """
    if run.status is not Status.STALLED or not tolerance < run.stationarity < float("inf"):
        return run
    stationarity = assess(problem, posed.goal, None, run.power)[0].stationarity
    if not stationarity <= tolerance:
        return run
    return replace(run, status=Status.CONVERGED, stationarity=stationarity, detail="")


def _within_constraints(run: Run, problem: Problem) -> Run:
    """Explain floors that were not reached, and let no run converge outside a floor or a limit."""
    short = floor_share(problem, run.rates) < 1 - FEASIBLE
    if run.status is Status.NO_FEASIBLE_POINT and short:
        remark, proved = explain_shortfall(problem, run.rates)
        return _remarked(run, remark, Status.INFEASIBLE if proved else None)
    rows = problem.rows
    if run.converged and (short or (rows.load(run.power) > rows.bound * (1 + FEASIBLE)).any()):
        return _remarked(run, "The last point misses a floor or a limit.", Status.STALLED)
    return run


def _naming_unreachable_users(run: Run, problem: Problem) -> Run:
    unreachable = np.flatnonzero((goal_of(problem).weights > 0) & ~reachable(problem))
    if unreachable.size == 0:
        return run
    user = unreachable[0] + 1
    return _remarked(run, f"No beam reaches user {user}, so the others' least rate was maximised.")


def _within_own_constraints(run: Run, own: "OwnConstraints") -> Run:
    """Evaluate the user's constraints in NumPy."""
    from beamee.optimality.own import HOW_TO_RESCALE, proved_infeasible

    miss = own.worst_miss(run.power, run.rates)
    if run.status is Status.NO_FEASIBLE_POINT and miss.share > FEASIBLE / 10:
        if proved_infeasible(own):
            remark = "The constraints on the powers contradict each other."
            return _remarked(run, remark, Status.INFEASIBLE)
        return _remarked(run, f"It {miss}.")
    if miss.share > FEASIBLE and run.status is not Status.INFEASIBLE:
        remark = f"The last point {miss}. {HOW_TO_RESCALE}"
        return _remarked(replace(run, stationarity=float("inf")), remark, Status.SOLVER_FAILED)
    return run


def _confirmed(run: Run, stationarity: float, tolerance: float) -> Run:
    """`run` with a `stationarity` that was measured apart. It stalls if that is too high."""
    if run.converged and not stationarity <= _LEEWAY * tolerance + _ROUNDING:
        remark = f"The solver's own stationarity, {run.stationarity:.1e}, was not confirmed."
        run = _remarked(run, remark, Status.STALLED)
    return replace(run, stationarity=stationarity)


def _assessed_apart(
    run: Run, posed: Posed, problem: Problem, tolerance: float
) -> tuple[Run, dict[str, Any]]:
    """With a user's functions: the value, the stationarity and the result's `given_` fields."""
    model, verdict = assess(problem, posed.goal, posed.own, run.power)
    run = replace(run, value=model.value)
    unknown = unknown_multipliers(problem, None if posed.own is None else posed.own.count)
    if run.stationarity == float("inf"):  # The point is not feasible, or has no rate.
        return run, {"given_multipliers": unknown}
    run = _confirmed(run, model.stationarity, tolerance)
    costs = costs_at(problem, posed.goal, posed.own, run.power, verdict)
    given: dict[str, Any] = {"given_multipliers": costs.multipliers}
    if any_marked(costs.one_of_many):
        given["given_one_of_many"] = costs.one_of_many
    if posed.own is not None and run.converged:  # A result does not keep these constraints.
        given["given_saddle"] = find_saddle(problem, posed.goal, posed.own, run.power, verdict)
    return run, given
