"""Which budgets the slider has, and how the problem is solved for each."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from beamee.model.inputs import InputError, number
from beamee.model.problem import Problem
from beamee.runs.result import Result
from beamee.solving import DEFAULT_TOLERANCE, search, solve

METHODS = (*DEFAULT_TOLERANCE, "search")
_STEP_DB, _LEAST_SPAN_DB, _MOST_STEPS = 5, 50, 12
_SAME_BUDGET = 1e-9


def budgets_for(problem: Problem, asked: Iterable[float] | None) -> list[float]:
    """The budgets in W, in rising order. The problem's own is always among them."""
    if asked is None:
        asked = _default_budgets(problem)
    elif isinstance(asked, str) or not np.iterable(asked):
        raise InputError(f"p_max must be a list of budgets in watts, got {asked!r}")
    given = {number("each budget in p_max", budget, positive=True) for budget in asked}
    others = [b for b in given if not math.isclose(b, problem.p_max, rel_tol=_SAME_BUDGET)]
    return sorted([problem.p_max, *others])


def _default_budgets(problem: Problem) -> list[float]:
    """Even steps in dB, on both sides of the problem's budget and of the bend in the EE curve."""
    # The curve usually bends before the amplifiers draw as much power as the circuits do.
    bend = problem.circuit_power / problem.xi if problem.xi else 10 * problem.p_max
    above = max(10 * math.log10(bend / problem.p_max), 0) + _STEP_DB
    below = max(_LEAST_SPAN_DB - above, 2 * _STEP_DB)
    step = _STEP_DB * math.ceil((above + below) / (_STEP_DB * _MOST_STEPS))
    steps = range(-max(math.floor(below / step), 1), math.ceil(above / step) + 1)
    return [problem.p_max * 10 ** (step * index / 10) for index in steps]


class Recipe(NamedTuple):
    """A method, and the options of `solve` or `search` that go with it."""

    method: str
    options: dict[str, Any]

    @property
    def objective(self) -> Any:
        """What is maximised."""
        return self.options.get("objective", "ee")

    @property
    def constraints(self) -> Any:
        """The user's own constraints, or None."""
        return self.options.get("constraints")

    def solve(self, problem: Problem) -> Result:
        """The result, with its trace if the method has one."""
        options = dict(self.options)
        if self.method == "search":
            options.setdefault("progress", lambda *_: None)  # The budgets have the progress bar.
            return search(problem, **options)
        options["trace"] = True
        return solve(problem, self.method, **options)

    def solve_for(self, problem: Problem, budget: float) -> Result:
        """`solve` for another budget than the problem's own."""
        options = dict(self.options)
        if options.get("start") is not None:
            start = np.asarray(options["start"], dtype=float)
            options["start"] = start * (budget / max(start.sum(), budget))
        try:
            return Recipe(self.method, options).solve(problem.replace(p_max=budget))
        except InputError as error:
            raise InputError(f"for the budget {budget:g} W on the slider: {error}") from None

    def papers_run(self, problem: Problem) -> Result:
        """The run of the paper's algorithm, whose steps are shown before the answer of a search."""
        method = "waterfill" if self.constraints is None else "reference"
        aim = {"objective": self.objective, "constraints": self.constraints}
        return Recipe(method, aim).solve(problem)
