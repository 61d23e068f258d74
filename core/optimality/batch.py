"""`evaluate` for many drops at once, as the training of a neural network needs it.

The DE is that of `model/de.py`, with a leading axis of D drops.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.inputs import Array, InputError, real_array
from beamee.model.problem import Problem, allocation, require_problem
from beamee.model.rates import NATS_PER_BIT, Slopes, slopes_at, slopes_for
from beamee.objectives.goal import Goal, goal_of, reported_value
from beamee.objectives.named import Objective, checked
from beamee.objectives.remembered import remembered_goal
from beamee.objectives.tangent import importances, on_inputs, values_of
from beamee.optimality.evaluation import as_in_paper, is_the_papers, read_constraints, verdict_at
from beamee.workers.threads import poll

# Entries of Ω that are worked on at once. They fit a processor's cache, and take milliseconds.
_CHUNK = 2**15
_OVERFLOWS = (ArithmeticError, np.linalg.LinAlgError)  # how the DE fails on absurd powers


@dataclass(frozen=True, eq=False)
class Evaluations:
    """The DE model at one allocation for each of D problems. Row d is what `evaluate` gives for d.

    Attributes:
        rates: (D, K) bit/s/Hz.
        ee: (D,) bit/Hz/J.
        gradient: (D, K, M) derivative of each `value` by its own drop's powers, per W.
        consumed_power: (D,) W.
        value: (D,) the objective.
    """

    rates: Array
    ee: Array
    gradient: Array
    consumed_power: Array
    value: Array
    _stationarity: Callable[[], Array] = field(repr=False)

    @cached_property
    def stationarity(self) -> Array:
        """(D,) It can take a linear program a drop, so it is worked out when it is first read."""
        return self._stationarity()


class _Drops(NamedTuple):
    """D problems with their powers and slopes, and their goals unless those are weighted sums."""

    problems: list[Problem]
    powers: Array
    slopes: Slopes
    goals: list[Goal]

    def slopes_of(self, drops: int | slice) -> Slopes:
        return Slopes(*(part[drops] for part in self.slopes))


def evaluate_batch(
    problems: list[Problem], powers: ArrayLike, objective: Objective, constraints: Any
) -> Evaluations:
    """`evaluate` for D problems and (D, K, M) powers."""
    powers, objective = _allocations(problems, powers), checked(objective)
    slopes = Slopes(np.empty(powers.shape[:2]), np.empty_like(powers), np.empty_like(powers))
    drops = _Drops(problems, powers, slopes, [])
    gradient, value = np.empty_like(powers), np.empty(len(powers))
    xi = np.array([problem.xi for problem in problems])
    consumed = xi * powers.sum(axis=(1, 2)) + [problem.circuit_power for problem in problems]

    for chunk in _chunks(problems):
        _fill_slopes(drops, chunk)
        if objective == "ee":
            value[chunk], gradient[chunk] = _weighted_sum(drops, chunk, xi[chunk], consumed[chunk])
        elif objective == "sum_rate":
            ones = np.ones_like(xi[chunk])
            value[chunk], gradient[chunk] = _weighted_sum(drops, chunk, 0 * ones, ones)
        else:
            for d in range(chunk.start, chunk.stop):
                with _naming(d):
                    drops.goals.append(remembered_goal(problems[d], objective))
                value[d], gradient[d] = _any_goal(drops, d)

    stationarity: Callable[[], Array] = partial(_stationarities, drops, objective, constraints)
    if constraints is not None:  # They affect nothing else, so it is wanted, and so are its errors.
        stationarity = stationarity().copy
    rates = slopes.rates / NATS_PER_BIT
    return Evaluations(rates, rates.sum(axis=1) / consumed, gradient, consumed, value, stationarity)


@contextmanager
def _naming(drop: int) -> Iterator[None]:
    """Say in an error which drop it is about."""
    poll()
    try:
        yield
    except (InputError, *_OVERFLOWS) as error:
        raise type(error)(f"the drop at index {drop}: {error}") from error


def _allocations(problems: list[Problem], powers: Any) -> Array:
    """A finite, non-negative (D, K, M) copy of `powers`, after checking the problems too."""
    for d, problem in enumerate(problems):
        if not isinstance(problem, Problem):
            with _naming(d):
                require_problem(problem)
        if problem.omega.shape[::2] != problems[0].omega.shape[::2]:
            raise InputError(
                f"the problems of a batch need the same K and M, but the drop at index {d} has "
                f"{problem.dimensions} and the first has {problems[0].dimensions}"
            )
    try:
        array = real_array("power", powers)
    except InputError:
        if isinstance(powers, list | tuple):
            _check_each(problems, powers)
        raise
    if not problems:
        if array.ndim != 3 or len(array):
            raise InputError(f"the list of problems is empty, but power has shape {array.shape}")
        return array
    shape = (len(problems), problems[0].n_users, problems[0].n_beams)
    if array.shape != shape:
        hints = {
            shape[::-1]: "; reverse its axes",
            (shape[0], shape[2], shape[1]): "; swap its last two axes",
            shape[1:]: "; give one allocation for each problem",
        }
        raise InputError(
            f"power must have shape (D, K, M) = {shape}, got {array.shape}"
            + hints.get(array.shape, "")
        )
    if not 0 <= array.min() <= array.max() < np.inf:
        _check_each(problems, array)
    return array


def _check_each(problems: list[Problem], powers: Any) -> None:
    for d, (problem, power) in enumerate(zip(problems, powers, strict=False)):
        with _naming(d):
            allocation(problem, power)


def _chunks(problems: list[Problem]) -> Iterator[slice]:
    size = max(1, _CHUNK // max((problem.omega.size for problem in problems), default=1))
    for first in range(0, len(problems), size):
        yield slice(first, min(first + size, len(problems)))


def _gains(problems: list[Problem]) -> Array:
    """(D, K, N, M). Rows of zeros, which change no rate, bring all drops to the same N."""
    modes = max(problem.omega.shape[1] for problem in problems)
    gains = np.zeros((len(problems), problems[0].n_users, modes, problems[0].n_beams))
    noises = np.empty(gains.shape[:2])
    for d, problem in enumerate(problems):
        gains[d, :, : problem.omega.shape[1]], noises[d] = problem.omega, problem.noise
    gains /= noises[:, :, None, None]
    return gains


def _fill_slopes(drops: _Drops, chunk: slice) -> None:
    def fill(where: int | slice, found: Slopes) -> None:
        for whole, part in zip(drops.slopes, found, strict=True):
            whole[where] = part

    try:
        fill(chunk, slopes_for(_gains(drops.problems[chunk]), drops.powers[chunk]))
    except _OVERFLOWS:  # One drop at a time shows which it is.
        for d in range(chunk.start, chunk.stop):
            with _naming(d):
                fill(d, slopes_at(drops.problems[d], drops.powers[d]))


def _weighted_sum(drops: _Drops, chunk: slice, xi: Array, below: Array) -> tuple[Array, Array]:
    """The values and gradients of Σ weights·R / `below`, where `below` rises by `xi` a watt."""
    slopes = drops.slopes_of(chunk)
    weights = np.ones_like(slopes.rates)
    for d, problem in enumerate(drops.problems[chunk]):
        if problem.weights is not None:
            weights[d] = problem.weights
    in_nats = (weights * slopes.rates).sum(axis=1) / below
    gradient = slopes.weighted(weights) - (xi * in_nats)[:, None, None]
    return in_nats / NATS_PER_BIT, gradient / (NATS_PER_BIT * below)[:, None, None]


def _any_goal(drops: _Drops, d: int) -> tuple[float, Array]:
    """The value and gradient of one drop's goal, without the rest of its linear model."""
    goal, power, slopes = drops.goals[d], drops.powers[d], drops.slopes_of(d)
    formula, below = goal.formula, goal.xi * float(power.sum()) + goal.circuit
    values = values_of(formula, slopes.rates, power)
    by_rate, by_power = on_inputs(formula, importances(formula, values), power.shape)
    gradient = slopes.weighted(by_rate) + (by_power - goal.xi * values[-1] / below)
    value = reported_value(drops.problems[d], goal, slopes.rates / NATS_PER_BIT, power)
    return value, gradient / (NATS_PER_BIT * below)


def _stationarities(drops: _Drops, objective: Objective, constraints: Any) -> Array:
    found = np.empty(len(drops.problems))
    for d, (problem, power) in enumerate(zip(drops.problems, drops.powers, strict=True)):
        slopes = drops.slopes_of(d)
        with _naming(d):
            if is_the_papers(problem, objective, constraints):
                found[d] = as_in_paper(problem, power, slopes).stationarity
            else:
                goal = drops.goals[d] if drops.goals else goal_of(problem, objective)
                own = read_constraints(problem, constraints)
                found[d] = verdict_at(problem, goal, own, power, slopes).stationarity
    return found
