"""What a solver returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.goal import floor_share, goal_of, value_of
from beamee.model.inputs import Array
from beamee.model.linear_step import linear_step, slopes_at
from beamee.model.prices import Binding, Multipliers, binding, in_users_units
from beamee.model.problem import Problem

SAME_OPTIMUM = 1e-8  # Optima whose objectives differ by less than this share count as one.


def beats(value: float, other: float) -> bool:
    """Whether `value` is higher by more than rounding. If neither is, they are the same optimum."""
    return value - other > SAME_OPTIMUM * abs(other)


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


class Status(StrEnum):
    """Why a solver stopped. Only CONVERGED means feasible and stationary."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    SMALL_CHANGE = "small_change"
    CYCLING = "cycling"
    SOLVER_FAILED = "solver_failed"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    NO_FEASIBLE_POINT = "no_feasible_point"

    @property
    def advice(self) -> str:
        """What the status means and what to do about it."""
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "It is feasible and stationary, though perhaps only locally best.",
    Status.ITERATION_LIMIT: (
        "The iteration limit came first; this is the best point so far. "
        "Raise max_iterations, or solve again with this allocation as the start."
    ),
    Status.SMALL_CHANGE: (
        "EE changed by less than ee_tolerance, but the point is not stationary and may be a "
        "plateau. Leave ee_tolerance out to go on."
    ),
    Status.CYCLING: (
        "The frozen-DE iteration oscillates; this is the best point it visited. "
        "Use de='exact', which never lowers EE."
    ),
    Status.SOLVER_FAILED: (
        "No conic answer passed its residual checks; this is the best point before that. "
        "Try another solver or method='waterfill', and check the units of omega and noise."
    ),
    Status.INFEASIBLE: "It is proved that no allocation meets the constraints.",
    Status.NO_FEASIBLE_POINT: (
        "No allocation that meets the constraints was found, though one may exist; this is the "
        "nearest. Try the search or another start, or ask for less."
    ),
    Status.STALLED: (
        "Rounding error stopped progress before the tolerance was met; this is the best point "
        "so far. Judge it by its stationarity, and check the units of omega and noise."
    ),
}


@dataclass(frozen=True, eq=False)
class Trace:
    """The path of a solve with L outer iterations.

    Attributes:
        iterates: (L + 1, K, M) powers in W, the start first.
        eta: for each iteration, Dinkelbach's ratios in bit/Hz/J.
        mu: for each iteration, Algorithm 5's multipliers in bit/s/Hz/W; empty if it did not run.
    """

    iterates: Array
    eta: tuple[Array, ...]
    mu: tuple[Array, ...]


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
        objective: "ee", "sum_rate" or "max_min"; `value`, `stationarity` and `history` refer to it.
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
    # Given only with a user's own constraints. Otherwise they follow from the problem.
    given_multipliers: Multipliers | None = field(default=None, repr=False)
    restarts: int | None = field(default=None, repr=False)
    restarts_at_best: int | None = field(default=None, repr=False)

    @property
    def distinct_optima(self) -> int | None:
        """For a search, how many different values there are in `optima`."""
        return None if self.optima is None else len(count_optima(self.optima))

    @property
    def value(self) -> float:
        """The EE, sum rate or least rate that was maximised, with the problem's weights."""
        if self.objective == "ee" and self.problem.weights is None:
            return self.ee
        return value_of(self.problem, self.objective, self.rates, self.total_power)

    @cached_property
    def multipliers(self) -> Multipliers:
        """By constraint, what `value` would gain for each watt, or bit/s/Hz, that it gave way.

        The keys are "p_max" and the constraints' arguments of `Problem`. They are NaN if the floors
        are not met.
        """
        if self.given_multipliers is not None:
            return self.given_multipliers
        problem, goal = self.problem, goal_of(self.problem, self.objective)
        found = linear_step(problem, goal, self.power, slopes_at(problem, self.power))
        known = np.nan if self.short_users else 1.0
        return in_users_units(
            problem, goal, self.total_power, known * found.floors, known * found.rows
        )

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
        floors = self.problem.min_rates
        return (
            [] if floors is None else np.flatnonzero(self.rates < floors * (1 - FEASIBLE)).tolist()
        )

    @property
    def converged(self) -> bool:
        """Whether the allocation is feasible and stationary."""
        return self.status is Status.CONVERGED

    @property
    def message(self) -> str:
        """The status in words, with advice."""
        return f"{self.status.advice} {self.detail}".strip()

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
