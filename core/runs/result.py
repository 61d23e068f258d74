"""What `solve` and `search` return."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import slopes_at
from beamee.objectives.goal import Goal, floor_share, goal_of, reported_value, short_users
from beamee.objectives.named import is_users_own
from beamee.optimality.costs import Costs, costs_at
from beamee.optimality.linear_step import Verdict, linear_step
from beamee.optimality.prices import (
    Binding,
    Multipliers,
    as_marks,
    binding,
    unknown_multipliers,
)
from beamee.optimality.saddle import Saddle, find_saddle
from beamee.runs.agreement import ENOUGH, doubt
from beamee.runs.run import Trace, beats
from beamee.runs.status import Status


def count_optima(optima: Array) -> dict[float, int]:
    """How often each distinct value occurs in `optima`. Both have the highest first."""
    counts: dict[float, int] = {}
    for value in optima.tolist():
        last = next(reversed(counts), None)
        if last is None or beats(last, value):
            counts[value] = 1
        else:
            counts[last] += 1
    return counts


@dataclass(frozen=True, eq=False)
class Result:
    """An allocation, and how far it can be trusted.

    Attributes:
        power: (K, M) diagonals of the Λ_k, W. Always within the budget and the limits; it misses
            the floors only with the status "infeasible" or "no_feasible_point".
        ee: energy efficiency by the DE, bit/Hz/J.
        rates: (K,) DE rates, bit/s/Hz.
        stationarity: scale-free KKT residual, zero exactly at KKT points.
        history: the objective at the start, then after each outer iteration. With floors, it
            begins at the first point that meets them.
        objective: its name, such as "ee" or "resource_efficiency:beta=2"; that of your own function
            is "user:" and the function's name. `value`, `stationarity` and `history` refer to it.
        solver: the conic back end, for method "reference".
        detail: particulars of a failure or of a change of solver, if there are any.
        settings: the tolerances, limits and seed of the run, which `beamee.save` stores.
        optima: for a search, the objective at the end of every local solve that reached an
            optimum, highest first. Solves that stalled or missed the floors are left out.
        restarts: for a search, how many local solves began at independent random points.
        restarts_at_best: how many of the restarts converged to the optimum that was returned.
    """

    problem: Problem
    power: Array = field(repr=False)
    ee: float
    rates: Array = field(repr=False)
    stationarity: float
    status: Status
    history: Array = field(repr=False)
    method: str
    de: str = "exact"
    objective: str = "ee"
    solver: str | None = None
    detail: str = ""
    trace: Trace | None = field(default=None, repr=False)
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    optima: Array | None = field(default=None, repr=False)
    # Given with a function as the objective or the constraints. Otherwise the problem tells.
    given_multipliers: Multipliers | None = field(default=None, repr=False)
    restarts: int | None = field(default=None, repr=False)
    restarts_at_best: int | None = field(default=None, repr=False)
    given_value: float | None = field(default=None, repr=False)  # with a function as the objective
    given_one_of_many: Multipliers | None = field(default=None, repr=False)
    # With your own constraints, or from a file. Otherwise it is sought when it is asked for.
    given_saddle: Saddle | None = field(default=None, repr=False)
    given_goal: Goal | None = field(default=None, repr=False)  # your own objective, for that

    def _search_count(self, name: str) -> int | None:
        found = self.settings.get(name)  # A caller of `save` may have put anything there.
        return found if self.method == "search" and isinstance(found, int) else None

    @property
    def passes(self) -> int | None:
        """For a search, how often it began afresh with restarts, and improved on their best."""
        return self._search_count("passes")

    @property
    def trials_at_best(self) -> int | None:
        """For a search, its independent restarts and passes that came within 0.01% of the best."""
        return self._search_count("trials_at_best")

    @property
    def agreed(self) -> bool | None:
        """For a search, whether it converged and enough independent trials agree on the answer."""
        if self.trials_at_best is None:
            return None
        return self.converged and self.trials_at_best >= ENOUGH

    @property
    def doubt(self) -> str:
        """Advice for a search that converged while too few trials agreed; otherwise empty."""
        in_doubt = self.converged and self.agreed is False
        return doubt(self.trials_at_best or 0) if in_doubt else ""

    @property
    def distinct_optima(self) -> int | None:
        """For a search, how many different values there are in `optima`."""
        return None if self.optima is None else len(count_optima(self.optima))

    @property
    def value(self) -> float:
        """The value of the objective that was maximised, with the problem's weights."""
        if self.given_value is not None:
            return self.given_value
        if self.objective == "ee" and self.problem.weights is None:
            return self.ee
        return reported_value(
            self.problem, goal_of(self.problem, self.objective), self.rates, self.power
        )

    @cached_property
    def _costs(self) -> Costs:
        if self.given_multipliers is None and not self.short_users:
            goal = goal_of(self.problem, self.objective)
            return costs_at(self.problem, goal, None, self.power, self._verdict(goal))
        found = self.given_multipliers or unknown_multipliers(self.problem)
        return Costs(found, self.given_one_of_many or as_marks(found, above=math.inf))

    def _verdict(self, goal: Goal) -> Verdict:
        return linear_step(self.problem, goal, self.power, slopes_at(self.problem, self.power))

    @property
    def multipliers(self) -> Multipliers:
        """By constraint, what `value` would gain for each watt, or bit/s/Hz, that it gave way.

        The keys are "p_max" and the constraints' arguments of `Problem`. They are NaN if the floors
        are not met. With your own constraints, "constraints" has a number or an array for each.
        """
        return self._costs.multipliers

    @property
    def one_of_many(self) -> Multipliers:
        """In the layout of `multipliers`, whether each is only the least of many valid ones.

        Other constraints then take over when that one gives way, and tightening it costs more.
        """
        return self._costs.one_of_many

    @cached_property
    def saddle(self) -> Saddle | None:
        """If the run converged to a saddle, a better allocation nearby; otherwise None."""
        if not self.converged or self.given_saddle or "own_constraints" in self.settings:
            return self.given_saddle
        if self.given_goal is None and is_users_own(self.objective):  # It comes from a file.
            return None
        goal = self.given_goal or goal_of(self.problem, self.objective)
        return find_saddle(self.problem, goal, None, self.power, self._verdict(goal))

    @property
    def binding(self) -> list[Binding]:
        """The constraints that hold with equality, each with its multiplier."""
        return binding(self.problem, self.power, self.rates, self.multipliers)

    @property
    def floor_share(self) -> float:
        """The share of the floors that every user reaches, up to 1."""
        return floor_share(self.problem, self.rates)

    @property
    def short_users(self) -> list[int]:
        """The users, counted from 0, whose rate is below their floor."""
        return short_users(self.problem, self.rates)

    @property
    def converged(self) -> bool:
        """Whether the allocation is feasible and stationary."""
        return self.status is Status.CONVERGED

    @property
    def message(self) -> str:
        """The status in words, with advice."""
        advice = self.status.advice
        if self.saddle:
            advice = f"{self.saddle} Solve again from that allocation, or use the search."
        return " ".join(filter(None, (advice, self.detail, self.doubt)))

    @property
    def iterations(self) -> int:
        """The number of outer iterations."""
        return len(self.history) - 1

    @property
    def sum_rate(self) -> float:
        """bit/s/Hz."""
        return float(self.rates.sum())

    @property
    def total_power(self) -> float:
        """Transmit power, W."""
        return float(self.power.sum())

    @property
    def budget_binds(self) -> bool:
        """Whether the whole budget is used."""
        return self.total_power >= self.problem.p_max * (1 - 1e-8)
