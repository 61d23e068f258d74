"""A second-order solver on the DE objective itself, where MM converges only linearly.

At the present EE, a step raises EE exactly when it raises R − ξ·EE·total, so every step is a line
search on that. Water-filling steps choose the entries in use; Newton steps on those entries
converge quadratically. A stationary point is probed for upward curvature before it is accepted.
"""

import math

import numpy as np

from beamee.fast.algorithm3 import BITS_PER_NAT, parameters_of
from beamee.fast.curvature import curvature_at, off_support, on_support
from beamee.fast.jit import entry, kernel, leaf
from beamee.fast.joint_step import maximise_model
from beamee.fast.line_search import line_search
from beamee.fast.objective import (
    Objective,
    Point,
    evaluate,
    no_guess,
    ratio,
    stationarity,
    true_objective,
)
from beamee.fast.price_step import price_water_filling
from beamee.fast.simd import add_scaled
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.result import Result, Status, Trace
from beamee.model.settings import Settings

_STATUSES = (Status.ITERATION_LIMIT, Status.CONVERGED, Status.SMALL_CHANGE, Status.STALLED)
_RUNNING, _CONVERGED, _SMALL_CHANGE, _STALLED = range(4)
_STEPS_A_CALL = 100  # Between calls Python can report progress and hear Ctrl-C.
_MAX_IDLE_STEPS = 20


@leaf
def _room(objective: Objective, point: Point) -> float:
    room = objective.budget - point.total
    return min(room, 10 * point.total) if room > 1e-13 * objective.budget else 0.0


@leaf
def _violations(objective: Objective, point: Point, level: float) -> tuple[float, float, float]:
    """Estimate μ. Return it with the KKT violation on the support and the gain to be had off it.

    Both are relative to the rate.
    """
    along = 0.0
    for k in range(len(point.power)):
        for m in point.beam[point.first[k] : point.first[k + 1]]:
            along += (point.gradient[k, m] - level) * point.power[k, m]
    mu = max(along / point.total, 0.0) if _room(objective, point) == 0 < point.total else 0.0
    inside = outside = 0.0
    for k in range(len(point.power)):
        for m in point.beam[point.first[k] : point.first[k + 1]]:
            inside += abs(point.gradient[k, m] - level - mu) * point.power[k, m]
        for m in range(point.power.shape[1]):
            net = point.gradient[k, m] - level - mu
            if net > 0 and point.power[k, m] == 0:
                outside += (net / point.gamma[k, m]) ** 2
    return mu, inside / point.value, outside / point.value


@kernel
def _newton_target(
    objective: Objective, point: Point, level: float, radius: float, accuracy: float, probe: bool
) -> tuple[Array, float]:
    """The end of a Newton step on the support, and its length. Lengths are shares of the total.

    A `probe` adds a tiny irregular gradient. At a maximum the step stays tiny; at a saddle,
    conjugate gradients meet the upward curvature and follow it.
    """
    curvature = curvature_at(objective, point)
    power, before = on_support(curvature, point.power, 0.0), on_support(curvature, point.power, 0.0)
    residual = on_support(curvature, point.gradient, level)
    if probe:
        state = 0.3
        for s in range(len(power)):
            state = (state * 97.31 + 0.618) % 1.0
            if curvature.scale[s] > 0:
                residual[s] += 1e-8 * (state - 0.5) * math.sqrt(point.value / curvature.scale[s])
    maximise_model(
        curvature, power, residual, _room(objective, point), radius * point.total, accuracy
    )
    change = 0.0
    for s in range(len(power)):
        change += abs(power[s] - before[s])
    return off_support(curvature, power), change / point.total


@leaf
def _wants_filling(filled: bool, failed: bool, gain: float, inside: float, outside: float) -> bool:
    """Whether water-filling comes next, given what the last step was and how it went."""
    if filled:
        return gain > 0.05 and not failed
    return failed or inside > 0.1 or outside > inside * inside


@leaf
def _reach(objective: Objective, point: Point, first: bool) -> float:
    """The most that water-filling may spend. At a poor start EE is low and power looks cheap."""
    if objective.xi == 0:
        return objective.budget
    if not first:
        return min(objective.budget, 10 * point.total)
    return min(objective.budget, max(point.total, objective.circuit / objective.xi))


@entry
def newton_steps(
    omega: Array,
    parameters: tuple[float, float, float, float],
    start: Array,
    tolerance: float,
    ee_tolerance: float,
    limit: int,
    keep: bool,
) -> tuple[Array, Array, float, int, Array, Array]:
    """Up to `limit` steps. Returns power, rates, stationarity, state, EEs and kept iterates."""
    objective = true_objective(omega, *parameters)
    point = evaluate(objective, start, no_guess(objective))
    history, iterates = np.empty(limit + 1), np.zeros((limit if keep else 0, start.size))
    history[0] = ee = ratio(objective, point)
    residual = least = stationarity(objective, point)
    steps = idle = 0
    state, filled, failed, gain, radius = _RUNNING, False, False, 0.0, 0.5
    while state == _RUNNING:
        level, probe, change = objective.xi * ee, residual <= tolerance, 0.0
        mu, inside, outside = _violations(objective, point, level)
        fill = not probe and (not ee > 0 or _wants_filling(filled, failed, gain, inside, outside))
        if fill:
            reach = _reach(objective, point, steps == 0 or not ee > 0)
            target = price_water_filling(point, level, mu, reach, min(0.1, 0.1 * residual))
        else:
            accuracy = 1e-3 if probe else min(0.1, max(3 * inside, 0.1 * tolerance / inside))
            target, change = _newton_target(objective, point, level, radius, accuracy, probe)
            if probe and not change > 1e-4:
                state = _CONVERGED
                break
        # On the budget, μ cancels the rounding error of the total, which matters near the end.
        on_budget = mu if residual < 1e-6 and not probe else 0.0
        trial, length = line_search(objective, point, level + on_budget, target)
        gain = ratio(objective, trial) / ee - 1
        if probe and not gain > 1e-12:
            state = _CONVERGED
        if state != _RUNNING or steps == limit:
            break

        point, filled, failed = trial, fill, length < (1e-9 if fill else 0.5)
        if not fill:
            radius = 1.5 * radius if length == 1 else max(change * length, 0.2)
        if keep:
            add_scaled(iterates[steps], 1.0, point.power.ravel(), start.size)
        steps += 1
        history[steps] = ee = ratio(objective, point)
        residual = stationarity(objective, point)
        idle = 0 if gain > 1e-12 or residual < 0.9 * least else idle + 1
        least = residual if idle == 0 else least
        if residual > tolerance and abs(ee - history[steps - 1]) <= ee_tolerance:
            state = _SMALL_CHANGE
        elif not residual <= tolerance and idle >= _MAX_IDLE_STEPS:
            state = _STALLED
    return point.power, point.rates, residual, state, history[: steps + 1], iterates[:steps]


def newton(problem: Problem, start: Array, settings: Settings) -> Result:
    """Run the solver from a feasible (K, M) `start`."""
    small_change = -1.0 if settings.ee_tolerance is None else settings.ee_tolerance / BITS_PER_NAT
    arguments, tolerances = (
        (problem.omega, parameters_of(problem)),
        (float(settings.tolerance), small_change),
    )
    power, history, path, left = start, None, [start], int(settings.max_iterations)
    while True:
        power, rates, residual, state, ees, iterates = newton_steps(
            *arguments, power, *tolerances, min(left, _STEPS_A_CALL), bool(settings.trace)
        )
        ees *= BITS_PER_NAT
        history = ees if history is None else np.append(history, ees[1:])
        left -= len(ees) - 1
        if settings.trace:
            path.extend(iterates.reshape(-1, *start.shape))
        if settings.progress:
            settings.progress(len(history) - 1, history[-1], residual)
        if state != _RUNNING or left == 0:
            break
    nothing = (np.empty(0),) * (len(path) - 1)
    trace = Trace(np.array(path), nothing, nothing) if settings.trace else None
    ee, status = float(ees[-1]), _STATUSES[state]
    return Result(
        problem, power, ee, rates * BITS_PER_NAT, residual, status, history, "newton", trace=trace
    )
