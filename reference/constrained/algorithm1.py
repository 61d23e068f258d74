"""Algorithm 1 for a goal: MM outside, Dinkelbach inside. A result's `ee` is the goal's value."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.goal import Goal, towards_floors
from beamee.model.inputs import Array
from beamee.model.linear_step import linear_step, slopes_at
from beamee.model.logbook import Iterate, Logbook
from beamee.model.phases import REACHED, two_phases
from beamee.model.prices import in_users_units
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT
from beamee.model.result import Result, Status
from beamee.model.settings import Settings
from beamee.reference.constrained.f6 import F6Solver, Step
from beamee.reference.f6.backends import Backend
from beamee.reference.f6.surrogate import Surrogate
from beamee.reference.f6.verification import ConicFailure
from beamee.reference.own import programs
from beamee.reference.own.constraints import OwnConstraints

_DINKELBACH_TOLERANCE = 1e-9  # on the relative rise in η; a conic solver's error is not far below
_DINKELBACH_LIMIT = 100
_NO_PROGRESS = 1e-7  # in the share of the user's own constraints that is met


def dinkelbach(step: Step, f6: F6Solver) -> tuple[Array, Array]:
    """Solve F5. Returns the (K, M) optimum and the sequence of η in nats/J."""
    sample = step.anchor
    etas = [step.numerator(sample) / step.consumed(sample)]
    for _ in range(_DINKELBACH_LIMIT):
        sample = f6.solve(step, etas[-1], near=sample).sample
        etas.append(step.numerator(sample) / step.consumed(sample))
        if etas[-1] - etas[-2] <= _DINKELBACH_TOLERANCE * etas[-1] or step.goal.xi == 0:
            return sample.power, np.array(etas)
    raise ConicFailure(f"Dinkelbach's method did not settle in {_DINKELBACH_LIMIT} iterations.")


class Reference:
    """The runs of one solve, which share a conic solver and the user's own constraints."""

    def __init__(
        self, problem: Problem, solver: str | None, constraints: Callable[..., Any] | None
    ) -> None:
        self.problem, self.backend = problem, Backend(solver)
        self.own = (
            None if constraints is None else OwnConstraints(problem, constraints, self.backend)
        )

    def solve(self, goal: Goal, start: Array, settings: Settings) -> Result:
        """Run both phases from a `start` within the limits."""
        if self.own is None:
            return two_phases(self.problem, goal, start, settings, self.climb)
        try:
            return self._solve_with(self.own, goal, start, settings)
        except ConicFailure as failure:
            return self._given_up(goal, start, settings, Status.SOLVER_FAILED, str(failure))

    def climb(self, goal: Goal, start: Array, settings: Settings) -> Result:
        """MM from a feasible start. Every iterate is feasible."""
        f6, log = (
            F6Solver(self.backend, self.own),
            Logbook(self.problem, settings, self._iterate(goal, start)),
        )
        while log.status is None:
            step = Step(
                Surrogate(self.problem, log.last.power, settings.de == "frozen"), goal, log.gain
            )
            try:
                log.add(self._iterate(goal, *dinkelbach(step, f6)))
            except ConicFailure as failure:
                log.fail(str(failure))
        return log.result("reference", self.backend.name.upper(), self.backend.note)

    def _iterate(self, goal: Goal, power: Array, etas: Array | None = None) -> Iterate:
        slopes = slopes_at(self.problem, power)
        if self.own is None:
            stationarity = linear_step(self.problem, goal, power, slopes).stationarity
        else:
            try:
                stationarity = programs.linear_step(self.own, goal, power, slopes)[0]
            except ConicFailure:  # By rounding error the point lies just outside.
                stationarity = math.inf
        value = goal.value(slopes.rates, float(power.sum())) / NATS_PER_BIT
        etas = np.empty(0) if etas is None else etas / NATS_PER_BIT
        return Iterate(power, slopes.rates / NATS_PER_BIT, value, stationarity, etas)

    def _solve_with(
        self, own: OwnConstraints, goal: Goal, start: Array, settings: Settings
    ) -> Result:
        power = programs.nearest(own, start)
        if power is None:
            if programs.proved_infeasible(own):
                detail = "The constraints on the powers contradict each other."
                return self._given_up(goal, start, settings, Status.INFEASIBLE, detail)
            return self._not_reached(own, goal, start, settings)
        f6, reached = F6Solver(self.backend, own, reaching=True), -math.inf
        for _ in range(settings.max_iterations + 1):
            rates = slopes_at(self.problem, power).rates
            missed = own.worst_miss(power, rates / NATS_PER_BIT).share
            if (rates >= REACHED * goal.floors).all() and missed <= FEASIBLE / 10:
                return self._confirmed(own, goal, power, settings)
            step = Step(Surrogate(self.problem, power), towards_floors(goal))
            answer = f6.solve(step, 0.0, near=step.anchor)
            if answer.reached - reached <= _NO_PROGRESS:
                break
            power, reached = answer.sample.power, answer.reached
        return self._not_reached(own, goal, power, settings, 1 - reached)

    def _not_reached(
        self, own: OwnConstraints, goal: Goal, power: Array, settings: Settings, lack: float = 0.0
    ) -> Result:
        miss = own.worst_miss(power, slopes_at(self.problem, power).rates / NATS_PER_BIT)
        detail = f"It {miss}." if miss.share > FEASIBLE / 10 else ""
        if detail and 0 < lack < math.inf:
            detail += f" The rates are still up to {lack:.3g} bit/s/Hz short of your constraints."
        return self._given_up(goal, power, settings, Status.NO_FEASIBLE_POINT, detail)

    def _confirmed(
        self, own: OwnConstraints, goal: Goal, start: Array, settings: Settings
    ) -> Result:
        """Climb, check the user's constraints at the true rates, and add the multipliers."""
        result = self.climb(goal, start, settings)
        power = programs.mended(own, result.power, start)
        if power is None:
            miss = own.worst_miss(result.power, result.rates)
            detail = f"The last point {miss}. {programs.HOW_TO_RESCALE}"
            return replace(result, status=Status.SOLVER_FAILED, detail=detail)
        if power is not result.power:
            last = self._iterate(goal, power)
            result = replace(
                result, power=power, rates=last.rates, ee=last.ee, stationarity=last.stationarity
            )
            if result.converged and not last.stationarity <= settings.tolerance:
                result = replace(result, status=Status.STALLED)
        slopes = slopes_at(self.problem, power)
        if not math.isfinite(result.stationarity):
            return result
        _, floors, rows = programs.linear_step(own, goal, result.power, slopes)
        return replace(
            result,
            given_multipliers=in_users_units(self.problem, goal, result.total_power, floors, rows),
        )

    def _given_up(
        self, goal: Goal, power: Array, settings: Settings, status: Status, detail: str
    ) -> Result:
        rates = slopes_at(self.problem, power).rates / NATS_PER_BIT
        log = Logbook(
            self.problem,
            settings,
            Iterate(power, rates, goal.value(rates, float(power.sum())), math.inf),
        )
        log.fail(detail, status)
        return log.result("reference", self.backend.name.upper(), self.backend.note)
