"""A page with sliders for the budget and for the MM step.

Everything is solved beforehand, so the page needs neither Python nor a network. runs.py solves,
frames.py picks the numbers to show, charts.py lays out empty Bokeh charts, and page.py joins them
with page.html and page.js, which fills the charts whenever a slider moves.
"""

from collections.abc import Callable, Iterable
from typing import Any

from beamee.io.pictures import require_bokeh
from beamee.model.inputs import choice
from beamee.model.problem import Problem, require_problem
from beamee.plots.explorer.frames import numbers_at, numbers_of
from beamee.plots.explorer.page import Explorer
from beamee.plots.explorer.runs import METHODS, Recipe, budgets_for
from beamee.runs.result import Result
from beamee.workers.progress_bar import progress_bar


def explore(
    problem: Problem,
    *,
    p_max: Iterable[float] | None = None,
    method: str = "waterfill",
    **options: Any,
) -> Explorer:
    """Make an interactive page with sliders for the budget and for the MM step.

    The page shows the powers, one user's water-filling, and the current point on the curve of the
    energy efficiency against the budget. This function needs the plotting library Bokeh, which is
    installed with beamee's optional extra `explore`. See `docs/guides/explore.md`.

    Args:
        problem: The `Problem` to solve for each budget.
        p_max: The budgets on the slider, in watts. The problem's own budget is added, and the page
            opens at that one. By default there are about eleven budgets, usually 5 dB apart.
        method: A method of `beamee.solve`, or "search". A search has no MM steps, so the slider
            then shows the steps of the paper's algorithm, followed by the answer of the search.
        options: Further arguments for `beamee.solve` or `beamee.search`, such as `objective`. A
            `start` is scaled down for each budget that it exceeds.

    Returns:
        An `Explorer`. A notebook displays it when it is the value of a cell, and its method `save`
        writes it as one HTML file.

    Examples:
        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> beamee.plots.explore(problem, p_max=[0.1, 10.0])
        Explorer(K=2, N=1, M=3, 3 budgets)
    """
    require_problem(problem)
    recipe = Recipe(choice("method", method, METHODS), options)
    budgets = budgets_for(problem, p_max)
    require_bokeh()
    is_slow = method == "reference" or recipe.constraints is not None
    with progress_bar("Budgets", len(budgets), is_slow and "progress" not in options) as advance:
        return _explorer(recipe.solve(problem), recipe, budgets, lambda *_: advance())


def explore_around(
    result: Result, options: dict[str, Any], progress: Callable[[int, int], object]
) -> Explorer:
    """`explore`, which opens at this very `result`. It was found with `options`, and a trace."""
    options = {name: value for name, value in options.items() if name != "method"}
    budgets = budgets_for(result.problem, None)
    return _explorer(result, Recipe(result.method, options), budgets, progress)


def _explorer(
    own: Result, recipe: Recipe, budgets: list[float], progress: Callable[[int, int], object]
) -> Explorer:
    positions = []
    for budget in budgets:  # A trace can be large, so each is thinned before the next is made.
        result = own if budget == own.problem.p_max else recipe.solve_for(own.problem, budget)
        positions.append(numbers_at(result, recipe, len(budgets)))
        progress(len(positions), len(budgets))
    return Explorer(own, numbers_of(own, positions))
