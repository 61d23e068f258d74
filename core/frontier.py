"""The trade-off between the EE and the sum rate.

At a given total power, the best sum rate is also the best EE. So the curve is the best sum rate
within each budget, from the power that the best EE spends to the power that the best sum rate does.
If the problem has weights, both are weighted.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import count
from beamee.model.problem import Problem, require_problem
from beamee.runs.result import Result
from beamee.runs.weighted import weighted_ee, weighted_rate
from beamee.solving import DEFAULT_TOLERANCE, search, solve

_TOLERANCE = DEFAULT_TOLERANCE["waterfill"]  # that of a search
_LEAST_SPAN = 1e-4  # Totals that differ by less than this share leave no room for a curve.
# Values under floors and limits are only as exact as those are met, so a smaller gain is none.
_LEAST_GAIN = FEASIBLE


def trade_off(
    problem: Problem,
    points: int = 20,
    *,
    seed: int = 0,
    effort: float = 1.0,
    jobs: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> list[Result]:
    """Trace the trade-off between the energy efficiency (EE) and the sum rate.

    Beyond the power at which the EE is best, more power raises the sum rate and lowers the EE.
    `beamee.plots.trade_off` draws the curve.

    Args:
        problem: The `Problem`. No point on the curve uses more than its budget.
        points: The largest number of results to return. With 1, only the best EE is returned.
        seed: The seed of `beamee.search`, which runs once for each point.
        effort: The effort of each search.
        jobs: The number of threads for each search.
        progress: A function that is called with the number of points done and the total number.

    Returns:
        A list of `Result` objects, from the best EE to the best sum rate. No result is beaten by
        another in both quantities. The first result maximises the EE, and each later one maximises
        the sum rate within its own budget, `result.problem.p_max`.

        If the allocation with the best EE also has the best sum rate, the list holds only the two
        ends of the curve, which then coincide. If the rate floors are not met, it holds only the
        first result, whose status says so.

    Examples:
        >>> import beamee
        >>> problem = beamee.Problem([[[1e-12]]], p_max=10.0)
        >>> for point in beamee.trade_off(problem, points=3):
        ...     print(f"sum rate {point.sum_rate:.1f}, EE {point.ee:.2f}")
        sum rate 4.0, EE 0.25
        sum rate 5.5, EE 0.21
        sum rate 7.0, EE 0.12
    """
    curve = Curve(problem, points, seed=seed, effort=effort, jobs=jobs)
    curve.trace(progress)
    return curve.results()


class Curve:
    """The points found so far, which the caller still has after Ctrl-C."""

    def __init__(self, problem: Problem, points: int, *, seed: int, effort: float, jobs: int):
        require_problem(problem)
        self.problem = problem
        self.points = count("points", points)
        self.seed = seed
        self.effort = effort
        self.jobs = jobs
        self.found: list[Result] = []  # the best EE, and then the sum rates by rising budget
        self.tried: set[tuple[str, float, Result]] = set()  # objective, budget and start

    def trace(self, progress: Callable[[int, int], object] | None) -> None:
        """Find the ends, the points between them, and others in place of any that are beaten."""

        def add(objective: str, budget: float) -> None:
            problem = self.problem.replace(p_max=budget)
            result = search(
                problem, self.seed, effort=self.effort, objective=objective, jobs=self.jobs
            )
            rest = sorted([*self.found[1:], result], key=lambda point: point.problem.p_max)
            self.found = self.found[:1] + rest
            if progress:
                progress(min(len(self.found), self.points), self.points)

        add("ee", self.problem.p_max)
        if self.points == 1:
            return
        add("sum_rate", self.problem.p_max)
        self._share_optima()
        if not self._has_room():
            return
        least, most = self._span()
        for budget in np.geomspace(least, most, self.points)[1:-1].tolist():
            add("sum_rate", budget)
        self._share_optima()
        # Where another set of users takes over, the EE may rise again, and the curve has a gap.
        for _ in range(self.points):
            if len(self.results()) >= self.points or not self._has_room():
                break
            add("sum_rate", self._in_widest_gap())
            self._share_optima()

    def results(self) -> list[Result]:
        """The ends, and the points between them that no other point matches in both figures."""
        if len(self.found) < 2 or self.found[0].short_users:
            return self.found[:1]
        first, *between, last = self.found
        kept = [last]
        for point in reversed(between):
            rises = weighted_rate(first) < weighted_rate(point) < weighted_rate(kept[-1])
            if rises and weighted_ee(point) > weighted_ee(kept[-1]) and not point.short_users:
                kept.append(point)
        return [first, *reversed(kept)]

    def _span(self) -> tuple[float, float]:
        return self.found[0].total_power, self.found[-1].total_power

    def _has_room(self) -> bool:
        least, most = self._span()
        feasible = not (self.found[0].short_users or self.found[-1].short_users)
        return feasible and least > 0 and most > least * (1 + _LEAST_SPAN)

    def _in_widest_gap(self) -> float:
        """A new budget. It lies next to a point of the curve, so that it may be one too."""
        least, most = self._span()
        inner = [point.problem.p_max for point in self.found[1:-1]]
        budgets = [least, *(budget for budget in inner if least < budget < most), most]
        on_curve = {least, most, *(point.problem.p_max for point in self.results())}
        gaps = [gap for gap in pairwise(budgets) if on_curve.intersection(gap)]
        low, high = max(gaps, key=lambda gap: gap[1] / gap[0])
        return math.sqrt(low * high)

    def _share_optima(self) -> None:
        """Climb to each point from its neighbours, and to the best EE from all, until none gains.

        A search may miss an optimum that the search at the next budget has found.
        """
        gained = True
        while gained:
            gained = False
            for index in range(len(self.found)):
                if index == 0:
                    sources = self.found[1:]
                else:
                    sources = [self.found[index - 1], *self.found[index + 1 : index + 2]]
                for source in sources:
                    if self._gains_from(source, index):
                        gained = True

    def _gains_from(self, source: Result, index: int) -> bool:
        point = self.found[index]
        if (point.objective, point.problem.p_max, source) in self.tried or not source.power.any():
            return False
        self.tried.add((point.objective, point.problem.p_max, source))
        climbed = _climb(point, source)
        if not _better(climbed, point):
            return False
        self.found[index] = climbed
        return True


def _climb(point: Result, source: Result) -> Result:
    """Solve `point`'s problem again, from the allocation of `source`."""
    problem, objective = point.problem, point.objective
    total = source.total_power if objective == "ee" else problem.p_max
    start = problem.rows.scaled_inside(source.power * (total / source.total_power))
    climbed = solve(problem, "newton", start, objective=objective, tolerance=_TOLERANCE)
    height = weighted_ee(source) if objective == "ee" else weighted_rate(source)
    fits = source.total_power <= problem.p_max and not source.short_users
    if fits and (not climbed.converged or height > climbed.value * (1 + _LEAST_GAIN)):
        # Newton's method may leave a good start for a worse optimum. An MM method never does.
        return solve(problem, "waterfill", source.power, objective=objective)
    return climbed


def _better(new: Result, old: Result) -> bool:
    if not new.converged:
        return False
    if not old.converged:
        return bool(old.short_users) or new.value >= old.value * (1 - _LEAST_GAIN)
    return new.value > old.value * (1 + _LEAST_GAIN)
