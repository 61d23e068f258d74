"""The augmented Lagrangian of a formula, which is called the merit. Rates are in nats.

Each row of task.py has a multiplier y and a penalty c. The merit is the formula less
Σ (max(0, y + c·excess)² − y²) / 2c. Its gradient is the Lagrangian's, with the "pressure"
max(0, y + c·excess) for multipliers: a floor's adds to its user's weight, and a limit's to the
price of its entries.

The formula is divided by ξ·total + circuit. As in Dinkelbach's method, that becomes one more price
on every watt: the `level`, which is ξ times the ratio.
"""

from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.general.interpreter import Reading, Slopes, read
from beamee.fast.general.kinks import row_cost
from beamee.fast.general.task import Task
from beamee.fast.kernels.linalg import sum_of_others, to_beams
from beamee.fast.kernels.objective import TRUE, Objective, Point
from beamee.model.inputs import Array
from beamee.objectives.formula import Formula


class Merit(NamedTuple):
    """The merit at a point, and the reading behind it, with the excess of every row."""

    value: float
    reading: Reading


class Gradient(NamedTuple):
    """The gradient of a Lagrangian."""

    weights: Array  # (K,): by the rates
    net: Array  # (K, M): by the powers, through the rates too; zero on forbidden entries


@leaf
def _fill_excess(task: Task, point: Point, excess: Array) -> None:
    """Fill in the rows of the floors and the limits."""
    users, beams = point.power.shape
    for row in range(task.first_floor, task.rows):
        excess[row] = -1.0
    for k in range(users):
        if task.floors[k] > 0:
            excess[task.first_floor + k] = task.floors[k] - point.rates[k]
        for m in point.beam[point.first[k] : point.first[k + 1]]:
            entry = k * beams + m
            for i in range(task.first[entry], task.first[entry + 1]):
                excess[task.row[i]] += task.weight[i] * point.power[k, m]


@kernel
def merit_at(task: Task, formula: Formula, point: Point, y: Array, penalty: Array) -> Merit:
    """Evaluate the merit. With no penalties at all, it is the formula's exact value."""
    reading = read(formula, point.rates, point.power, y, penalty)
    _fill_excess(task, point, reading.excess)
    value = reading.value[-1]
    for row in range(task.first_floor, task.rows):
        if penalty[row] > 0:
            value -= row_cost(reading.excess[row], y[row], penalty[row])
    return Merit(value, reading)


@leaf
def level_of(objective: Objective, numerator: float, total: float) -> float:
    """The price of a watt that stands for the division by the power consumed."""
    if not numerator > 0:
        return 0.0
    return objective.xi * numerator / (objective.xi * total + objective.circuit)


@kernel
def harm_at(objective: Objective, point: Point) -> Array:
    """(K, N): what f_k loses for each unit of interference in each mode, 1/κ^(ℓ) − u."""
    anchor = point.interference if objective.kind == TRUE else objective.anchor_interference
    users, modes = point.u.shape
    harm = np.empty((users, modes))
    for k in range(users):
        for n in range(modes):
            rise = point.interference[k, n] - anchor[k, n] + point.gamma_tilde[k, n]
            harm[k, n] = rise * point.u[k, n] / (1 + anchor[k, n])
    return harm


@kernel
def gradient_at(
    objective: Objective, task: Task, point: Point, slopes: Slopes, y: Array, level: float
) -> Gradient:
    """The gradient with the formula's `slopes`, and the multipliers `y` on floors and limits."""
    users, beams = point.power.shape
    weights = np.empty(users)
    harm = harm_at(objective, point)
    for k in range(users):
        weights[k] = slopes.rates[k] + y[task.first_floor + k]
        for n in range(harm.shape[1]):
            harm[k, n] *= weights[k]
    net = sum_of_others(to_beams(objective.gain, harm))  # So far, the harm done to the others.
    for k in range(users):
        gamma, power = point.gamma[k], point.power[k]
        for m in range(beams):
            entry = k * beams + m
            price = net[k, m] + level - slopes.power[k, m]
            for i in range(np.uint64(task.first[entry]), np.uint64(task.first[entry + 1])):
                price += task.weight[i] * y[np.uint64(task.row[i])]
            own = weights[k] * gamma[m] / (1 + gamma[m] * power[m])
            net[k, m] = own - price if task.allowed[k, m] else 0.0
    return Gradient(weights, net)
