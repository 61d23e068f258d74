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
    """What `beamee.solve` and `beamee.search` return: an allocation, and how it was found.

    Look at `status` or `converged` before you use the allocation. The fields that describe a search
    are None in the result of a single local solve.

    Attributes:
        problem: The `Problem` that was solved.
        power: The (K, M) powers in watts. Row k is the diagonal of the paper's Λ_k. The powers are
            always within the budget, the caps and the limits. They miss the rate floors only if the
            status is "infeasible" or "no_feasible_point".
        ee: The energy efficiency in bit/Hz/J, computed with the deterministic equivalent (DE). It
            is always the paper's EE, without weights, whatever the objective was.
        rates: The (K,) rates of the users in bit/s/Hz, computed with the DE.
        stationarity: The KKT residual, which says how far the allocation is from meeting the
            Karush–Kuhn–Tucker (KKT) conditions. It is the relative gain that a linear approximation
            of the objective predicts for the best feasible change of the powers. It has no unit,
            and is zero exactly at a stationary point.
        status: The `Status`, which says why the solver stopped.
        history: The value of the objective at the start, and then after each outer iteration. With
            rate floors, it begins at the first iterate that meets them. For a search, it holds the
            best value found so far.
        method: The name of the method, such as "waterfill" or "search".
        de: The variant of the MM step, "exact" or "frozen", as in `beamee.solve`.
        objective: The name of the objective, such as "ee" or "resource_efficiency:beta=2". For a
            function of your own, it is "user:" followed by the function's name. The fields `value`,
            `stationarity` and `history` refer to this objective.
        solver: The name of the conic solver that the method "reference" used.
        detail: A text with the particulars of a failure or of a change of conic solver. It is empty
            if there was neither.
        trace: A `Trace` with every iterate if you passed `trace=True`, and otherwise None.
        settings: A dictionary with the tolerances, the iteration limit and the seed of the run.
            `beamee.save` stores it.
        optima: For a search, the value of the objective at the end of every local solve that
            reached an optimum, highest first. Solves that stalled or missed the floors are left
            out.
        restarts: For a search, the number of local solves that began at independent random points.
        restarts_at_best: For a search, the number of restarts that converged to the optimum that
            was returned.

    Examples:
        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> result = beamee.solve(problem)
        >>> result.converged
        True
        >>> print(result.rates.round(2))
        [3.52 3.02]
        >>> round(result.total_power, 2), result.budget_binds
        (0.57, False)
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
        """For a search, the number of passes.

        A pass makes its own random restarts, and then tries to improve on the best of them.
        """
        return self._search_count("passes")

    @property
    def trials_at_best(self) -> int | None:
        """For a search, the number of independent trials that ended within 0.01% of the best.

        Each restart is a trial. A whole pass also counts as one trial if none of its restarts
        reached the best value, but its later improvements did.
        """
        return self._search_count("trials_at_best")

    @property
    def agreed(self) -> bool | None:
        """For a search, whether it converged and at least three trials reached its answer."""
        if self.trials_at_best is None:
            return None
        return self.converged and self.trials_at_best >= ENOUGH

    @property
    def doubt(self) -> str:
        """Advice if a search converged but too few of its trials agreed. Otherwise it is empty."""
        in_doubt = self.converged and self.agreed is False
        return doubt(self.trials_at_best or 0) if in_doubt else ""

    @property
    def distinct_optima(self) -> int | None:
        """For a search, the number of different values in `optima`."""
        return None if self.optima is None else len(count_optima(self.optima))

    @property
    def value(self) -> float:
        """The value of the objective that was maximised, including the problem's weights."""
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
        """The Lagrange multipliers of the constraints, in a dictionary.

        A multiplier is the gain in `value` for each watt, or each bit/s/Hz, by which its constraint
        is relaxed. The keys are "p_max" and the names of the arguments of `Problem` that state
        constraints. With constraints of your own, the key "constraints" holds a list with a number
        or an array for each of them. All multipliers are NaN if the rate floors are not met.
        """
        return self._costs.multipliers

    @property
    def one_of_many(self) -> Multipliers:
        """A dictionary like `multipliers`, with True for each multiplier that is not unique.

        Redundant constraints, such as a cap that repeats the budget, have many valid multipliers,
        and `multipliers` reports the smallest. That is the gain from relaxing the constraint,
        because other constraints then take over its role. Tightening the constraint costs more than
        the reported multiplier says.
        """
        return self._costs.one_of_many

    @cached_property
    def saddle(self) -> Saddle | None:
        """A `Saddle` with a better allocation nearby if the run converged to a saddle point.

        It is None otherwise. None does not prove that the allocation is a local optimum.
        """
        if not self.converged or self.given_saddle or "own_constraints" in self.settings:
            return self.given_saddle
        if self.given_goal is None and is_users_own(self.objective):  # It comes from a file.
            return None
        goal = self.given_goal or goal_of(self.problem, self.objective)
        return find_saddle(self.problem, goal, None, self.power, self._verdict(goal))

    @property
    def binding(self) -> list[Binding]:
        """A list of the constraints that hold with equality.

        Each item has three fields. `kind` names the argument of `Problem` that states the
        constraint, `place` is the constraint's index in that argument, and `multiplier` is its
        Lagrange multiplier.
        """
        return binding(self.problem, self.power, self.rates, self.multipliers)

    @property
    def floor_share(self) -> float:
        """The smallest ratio of a user's rate to its floor, or 1 if all floors are met."""
        return floor_share(self.problem, self.rates)

    @property
    def short_users(self) -> list[int]:
        """A list of the users whose rate is below their floor, as indices from 0."""
        return short_users(self.problem, self.rates)

    @property
    def converged(self) -> bool:
        """Whether the allocation is feasible and stationary."""
        return self.status is Status.CONVERGED

    @property
    def message(self) -> str:
        """The status explained in words, with advice on what to do next."""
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
        """The sum of the users' rates, in bit/s/Hz."""
        return float(self.rates.sum())

    @property
    def total_power(self) -> float:
        """The total transmit power, in watts."""
        return float(self.power.sum())

    @property
    def budget_binds(self) -> bool:
        """Whether the whole budget is used."""
        return self.total_power >= self.problem.p_max * (1 - 1e-8)
