"""The numbers that the page shows, as plain lists and dictionaries for page.js.

A frame is what is shown at one position of both sliders. Powers are in watts, and users and beams
are counted from 0. None stands for a number that is infinite or not known.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.units import to_dbm
from beamee.objectives.goal import goal_of
from beamee.objectives.titles import unit
from beamee.optimality.evaluation import Evaluation, assess, read_constraints
from beamee.plots.channel import gains_in_db
from beamee.plots.explorer.runs import Recipe
from beamee.plots.style import sizes_of, title_of
from beamee.plots.water import beams_around, beams_that_matter, grounds, top_over, water_levels
from beamee.runs.result import Result
from beamee.runs.status import Status

_MOST_STEPS, _LEAST_STEPS = 24, 4  # that are kept of one run
_MOST_ENTRIES = 300_000  # of Λ in all frames together, so that a large problem keeps fewer steps
_ENDLESS = 1e25  # W. A ground or a level above this comes from a gain or a price of zero.
_INFEASIBLE = (Status.INFEASIBLE, Status.NO_FEASIBLE_POINT)


class Stop(NamedTuple):
    """One position of the step slider."""

    label: str
    step: int | None  # None for an answer that is no step of the run
    power: Array
    run: Result  # the run that it belongs to
    is_answer: bool  # whether that run returned it


class Pool(NamedTuple):
    """The water-filling of all users at one stop. Each array is (K, M), in W."""

    ground: Array
    power: Array
    level: Array | None

    def of_user(self, k: int) -> tuple[Array, Array, Array | None]:
        """User k's ground, powers and levels. The levels are None if they are not known."""
        if self.level is None or not np.isfinite(self.level[k]).all():
            return self.ground[k], self.power[k], None
        return self.ground[k], self.power[k], self.level[k]


def kept_steps(last: int, most: int) -> list[int]:
    """At most `most` of the steps 0 to `last`: all the first ones, and then ever fewer."""
    if last < most:
        return list(range(last + 1))
    steps = list(range(max(most // 3, 2)))
    for left in range(most - len(steps), 0, -1):  # The steps that are left grow by equal factors.
        steps.append(max(steps[-1] + 1, round(steps[-1] * (last / steps[-1]) ** (1 / left))))
    return steps


def _stops_of(run: Result, most: int) -> list[Stop]:
    """The kept steps of a run. The last stop is always what the run returned."""
    if run.trace is None or run.status in _INFEASIBLE:
        label = "the answer of the search" if run.method == "search" else "the end of the run"
        return [Stop(label, None, run.power, run, True)]
    iterates, last = run.trace.iterates, len(run.trace.iterates) - 1
    stops = [
        Stop(f"{step} of {last}", step, iterates[step], run, False)
        for step in kept_steps(last, most)
    ]
    if run.converged or np.array_equal(iterates[last], run.power):
        return [*stops[:-1], stops[-1]._replace(power=run.power, is_answer=True)]
    return [*stops, Stop("the best point of the run", None, run.power, run, True)]


def numbers_at(result: Result, recipe: Recipe, n_budgets: int) -> dict[str, Any]:
    """All frames at one position of the budget slider."""
    problem = result.problem
    most = min(max(_MOST_ENTRIES // (n_budgets * result.power.size), _LEAST_STEPS), _MOST_STEPS)
    runs = [recipe.papers_run(problem), result] if result.method == "search" else [result]
    stops = [stop for run in runs for stop in _stops_of(run, most)]

    goal, own = goal_of(problem, recipe.objective), read_constraints(problem, recipe.constraints)
    models, pools = [], []
    for stop in stops:
        model, verdict = assess(problem, goal, own, stop.power)
        # The levels hold the multipliers, and a point that misses the constraints has none.
        feasible = stop.run.status not in _INFEASIBLE
        level = water_levels(problem, stop.power, verdict) if feasible else None
        models.append(model)
        pools.append(Pool(grounds(problem, stop.power), stop.power, level))

    views = [_view(pools, k, problem.p_max) for k in range(problem.n_users)]
    return {
        "p_max": problem.p_max,
        "dbm": to_dbm(problem.p_max),
        "runs": [_ending(run) for run in runs],
        "views": views,
        "frames": [
            _frame(stop, model, pool, views) | {"run": runs.index(stop.run)}
            for stop, model, pool in zip(stops, models, pools, strict=True)
        ],
    }


def _view(pools: list[Pool], k: int, budget: float) -> dict[str, Any]:
    """The edges of user k's water-filling chart, which stay fixed while the step slider moves.

    They are those for the answer, widened to hold the beam with the most power after each step.
    """
    beams = beams_that_matter(*pools[-1].of_user(k))
    top = top_over(beams, *pools[-1].of_user(k))
    for pool in pools[1:-1]:
        ground, power, _ = pool.of_user(k)
        if power.any():
            fullest = np.array([power.argmax()])
            beams = np.append(beams, fullest)
            top = max(top, top_over(fullest, ground, power, None))
    shown = beams_around(beams, pools[-1].power.shape[1])
    return {"first": int(shown[0]), "count": len(shown), "top": top if top < _ENDLESS else budget}


def _frame(stop: Stop, model: Evaluation, pool: Pool, views: list[Any]) -> dict[str, Any]:
    figures = stop.run if stop.is_answer else model
    entries = np.flatnonzero(stop.power)
    water = []
    for k, view in enumerate(views):
        ground, _, level = pool.of_user(k)
        shown = slice(view["first"], view["first"] + view["count"])
        levels = None if level is None else _heights(level[shown])
        water.append({"ground": _heights(ground[shown]), "level": levels})
    return {
        "label": stop.label,
        "step": stop.step,
        "is_answer": stop.is_answer,
        "value": _finite(figures.value),
        "ee": _finite(figures.ee),
        "stationarity": _finite(figures.stationarity),
        "rates": _rounded(figures.rates, 9),
        "entries": entries.tolist(),  # k·M + m, for each power that is not zero
        "powers": _rounded(stop.power.ravel()[entries], 7),
        "water": water,
    }


def _ending(run: Result) -> dict[str, Any]:
    """How a run ended. `warning` is empty if there is nothing to warn of."""
    method = f"{run.method} with the frozen DE" if run.de == "frozen" else run.method
    in_doubt = not run.converged or run.doubt or run.saddle
    return {
        "method": method,
        "status": str(run.status),
        "warning": run.message if in_doubt else "",
        "steps_to_floors": run.settings.get("steps_to_floors", 0),
    }


def numbers_of(own: Result, positions: list[dict[str, Any]]) -> dict[str, Any]:
    """All that the page holds. It opens at the result `own`."""
    problem = own.problem
    is_plain_ee = own.objective == "ee" and problem.weights is None
    return {
        "sizes": sizes_of(problem),
        "n_beams": problem.n_beams,
        "users": [_user(problem, k) for k in range(problem.n_users)],
        "gains_db": _rounded(_gains_db(problem).ravel(), 4),
        "objective": None if is_plain_ee else title_of(own),
        "unit": unit(own.objective),
        "constraints": _constraints(own),
        "step_name": "Newton step" if own.method == "newton" else "MM step",
        "first_budget": [position["p_max"] for position in positions].index(problem.p_max),
        "first_user": int(own.power.sum(axis=1).argmax()),
        "budgets": positions,
    }


def _gains_db(problem: Problem) -> Array:
    return np.where(problem.omega.any(axis=1), gains_in_db(problem.users)[0], -np.inf)


def _user(problem: Problem, k: int) -> dict[str, Any]:
    given = {"weight": problem.weights, "floor": problem.min_rates, "cap": problem.user_max}
    return {name: _finite(values[k]) for name, values in given.items() if values is not None}


def _constraints(result: Result) -> list[str]:
    """Words for the constraints besides the budget."""
    problem = result.problem
    present = {
        "rate floors": problem.min_rates is not None,
        "caps on the beams": problem.beam_max is not None,
        "caps on the users": problem.user_max is not None,
        "linear limits": bool(problem.limits),
        "your own constraints": "own_constraints" in result.settings,
    }
    return [words for words, is_present in present.items() if is_present]


def _heights(watts: Array) -> list[float | None]:
    return _rounded(np.where(watts < _ENDLESS, watts, np.inf), 5)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _rounded(values: Array, digits: int) -> list[float | None]:
    return [_finite(float(f"{value:.{digits}g}")) for value in values.tolist()]
