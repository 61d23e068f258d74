"""Algorithm 3: MM iterations, each solving P1 and, if that breaks the budget, P2."""

import math
from typing import NamedTuple

import numpy as np

from beamee.fast.algorithm4 import algorithm4
from beamee.fast.algorithm5 import algorithm5
from beamee.fast.jit import entry, kernel
from beamee.fast.objective import (
    Objective,
    Point,
    evaluate,
    ratio,
    stationarity,
    surrogate_at,
    true_objective,
)
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.result import Result, Status, Trace
from beamee.model.settings import CYCLE_WINDOW, ROUNDING, Settings

BITS_PER_NAT = 1 / math.log(2)


class Iterate(NamedTuple):
    """Λ^(ℓ), and how the step to it went. In nats."""

    power: Array
    gamma_tilde: Array
    rates: Array
    ee: float
    stationarity: float
    etas: Array
    mus: Array


@kernel
def _solve_f5(surrogate: Objective, anchor: Point, mu: float) -> tuple[Point, Array, Array]:
    """Steps 5 to 12. Pass the last step's `mu` to try P2 first, or zero for the paper's order."""
    etas = mus = np.empty(0)
    if mu > 0 or surrogate.xi == 0:  # With ξ = 0, P1 can be unbounded.
        point, mus = algorithm5(surrogate, anchor, mu)
        if mus[-1] >= surrogate.xi * ratio(surrogate, point):  # F5's own KKT condition
            return point, etas, mus
    point, etas = algorithm4(surrogate, anchor)
    if point.total <= surrogate.budget:
        return point, etas, np.empty(0)
    point, mus = algorithm5(surrogate, point, surrogate.xi * etas[-1])
    return point, etas, mus


@entry
def mm_step(
    omega: Array,
    parameters: tuple[float, float, float, float],
    power: Array,
    guess: Array,
    mu: float,
    frozen: bool,
    move: bool,
) -> Iterate:
    """Evaluate `power` and, if `move`, take one MM step. `guess` and `mu` are warm starts."""
    true = true_objective(omega, *parameters)
    point = evaluate(true, power, guess)
    etas = mus = np.empty(0)
    if move:
        surrogate = surrogate_at(true, point, frozen)  # steps 3 and 4
        best, etas, mus = _solve_f5(surrogate, point, mu)  # Both objectives agree at the anchor.
        point = evaluate(true, best.power, best.gamma_tilde)  # step 13
    return Iterate(
        point.power,
        point.gamma_tilde,
        point.rates,
        ratio(true, point),
        stationarity(true, point),
        etas,
        mus,
    )


def parameters_of(problem: Problem) -> tuple[float, float, float, float]:
    """The scalars of a problem, as `true_objective` takes them."""
    return problem.noise, problem.p_max, problem.xi, problem.circuit_power


def _verdict(
    settings: Settings, now: Iterate, before: float, history: list[float], idle: int
) -> Status | None:
    """Step 14: why to stop, if at all.

    `before` is the last iterate's stationarity, and `idle` counts the steps since a record.
    """
    if now.stationarity <= settings.tolerance:
        growing = now.stationarity > max(before, ROUNDING)
        return None if growing and len(history) <= settings.max_iterations else Status.CONVERGED
    change = abs(history[-1] - history[-2]) if len(history) > 1 else math.inf
    if settings.ee_tolerance is not None and change <= settings.ee_tolerance:
        return Status.SMALL_CHANGE
    if not math.isfinite(now.ee):
        return Status.STALLED
    if idle >= CYCLE_WINDOW:
        fell = np.diff(history[-CYCLE_WINDOW:]).min() < -1e-12 * history[-1]
        return Status.CYCLING if fell and settings.de == "frozen" else Status.STALLED
    return Status.ITERATION_LIMIT if len(history) > settings.max_iterations else None


def algorithm3(problem: Problem, start: Array, settings: Settings) -> Result:
    """Run Algorithm 3 from a feasible (K, M) `start`."""
    omega, parameters, frozen = problem.omega, parameters_of(problem), settings.de == "frozen"
    now = best = mm_step(
        omega, parameters, start, np.full(omega.shape[:2], math.inf), 0.0, frozen, False
    )
    history, path = [now.ee * BITS_PER_NAT], [now]
    least_residual, before, idle = now.stationarity, 0.0, 0
    while (status := _verdict(settings, now, before, history, idle)) is None:
        # A trace shows P1 at every step, so it keeps the paper's order.
        mu = now.mus[-1] if len(now.mus) and not settings.trace else 0.0
        before = now.stationarity
        now = mm_step(omega, parameters, now.power, now.gamma_tilde, mu, frozen, True)
        history.append(now.ee * BITS_PER_NAT)
        record = now.ee > best.ee * (1 + 1e-15) or now.stationarity < least_residual * (1 - 1e-6)
        idle = 0 if record else idle + 1
        least_residual = min(least_residual, now.stationarity)
        if now.ee >= best.ee:
            best = now
        if settings.trace:
            path.append(now)
        if settings.progress:
            settings.progress(len(history) - 1, history[-1], now.stationarity)
    final = now if status is Status.CONVERGED else best
    trace = None
    if settings.trace:
        trace = Trace(
            np.array([step.power for step in path]),
            tuple(step.etas * BITS_PER_NAT for step in path[1:]),
            tuple(step.mus * BITS_PER_NAT for step in path[1:]),
        )
    return Result(
        problem,
        final.power,
        final.ee * BITS_PER_NAT,
        final.rates * BITS_PER_NAT,
        final.stationarity,
        status,
        np.array(history),
        "waterfill",
        settings.de,
        trace=trace,
    )
