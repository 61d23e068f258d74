"""Recheck a solver's run against the user's problem, and make the result of it."""

import math
from dataclasses import replace

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.problem import Problem
from beamee.model.rates import slopes_at
from beamee.objectives.goal import floor_share, goal_of, reachable
from beamee.optimality.infeasibility import explain_shortfall
from beamee.optimality.prices import Multipliers, in_users_units
from beamee.posing import Posed
from beamee.runs.result import Result
from beamee.runs.run import Run
from beamee.runs.status import Status


def recheck(run: Run, posed: Posed, problem: Problem, objective: str, de: str = "exact") -> Result:
    """The result of `run`, which solved `posed`, for the user's `problem` and `objective`."""
    multipliers = None
    if posed.extended:
        run = _within_constraints(run, problem)
        if objective == "max_min":
            run = _naming_unreachable_users(run, problem)
        if posed.own is not None:
            run, multipliers = _within_own_constraints(run, posed)
    if objective == "ee" and not posed.extended:
        ee = run.value
    else:
        ee = float(run.rates.sum()) / (problem.xi * run.total_power + problem.circuit_power)
    settings = {} if run.steps_to_floors is None else {"steps_to_floors": run.steps_to_floors}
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
        objective,
        run.solver,
        run.detail,
        run.trace,
        settings,
        run.optima,
        multipliers,
        run.restarts,
        run.restarts_at_best,
    )


def _remarked(run: Run, remark: str, status: Status | None = None) -> Run:
    return replace(run, status=status or run.status, detail=f"{remark} {run.detail}".strip())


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


def _within_own_constraints(run: Run, posed: Posed) -> tuple[Run, Multipliers | None]:
    """Evaluate the user's constraints in NumPy. Where they hold, also find the multipliers."""
    from beamee.optimality import own

    assert posed.own is not None
    miss = posed.own.worst_miss(run.power, run.rates)
    if run.status is Status.NO_FEASIBLE_POINT and miss.share > FEASIBLE / 10:
        if own.proved_infeasible(posed.own):
            remark = "The constraints on the powers contradict each other."
            return _remarked(run, remark, Status.INFEASIBLE), None
        return _remarked(run, f"It {miss}."), None
    if miss.share > FEASIBLE:
        remark = f"The last point {miss}. {own.HOW_TO_RESCALE}"
        return _remarked(run, remark, Status.SOLVER_FAILED), None
    if not math.isfinite(run.stationarity):
        return run, None
    found = own.linear_step(posed.own, posed.goal, run.power, slopes_at(posed.problem, run.power))
    return run, in_users_units(posed.problem, posed.goal, run.total_power, *found[1:])
