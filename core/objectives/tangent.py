"""The value and the linear model of a `Formula` in NumPy. `fast/` has its own, compiled, reading.

Where the arguments of a LEAST step meet, the objective has a kink and no gradient. So the model
gives each kink a variable t, which must stay below the tangent of each of its *branches*.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from beamee.model.inputs import Array, Indices
from beamee.objectives import formula as op
from beamee.objectives.formula import Formula
from beamee.workers.threads import preload


class Tangent(NamedTuple):
    """A linear model in the changes d of the K rates, the K·M powers and the G kinks, in turn.

    The objective changes by gradient·d, wherever slack + branches·d >= 0.

    Attributes:
        branches: a sparse matrix with J rows, sorted by their `kink`.
        kink_steps: (G,) the step of the formula that each kink is.
        spans: (G,) the natural size of each kink's t.
        by_rate, by_power: (K,) and (K, M) slopes, with each kink following its least branch.
        size: what changes in the value are measured against. It is the larger of Σ|slope|·rate
            and Σ|slope|·power, and so the value itself for a weighted sum or a least rate.
    """

    value: float
    gradient: Array
    branches: Any
    slack: Array
    kink: Indices
    kink_steps: Indices
    spans: Array
    by_rate: Array
    by_power: Array
    size: float


def values_of(formula: Formula, rates: Array, power: Array) -> Array:
    """The value of every step. Outside a step's domain it is NaN."""
    values, flat = np.empty(len(formula.operation)), power.ravel()
    with np.errstate(all="ignore"):
        for step in range(len(values)):
            operation, constant, arguments, factors = formula.read(step)
            if operation == op.RATE:
                values[step] = rates[arguments[0]]
            elif operation == op.LOAD:
                values[step] = constant + factors @ flat[arguments]
            else:
                values[step] = _value(operation, constant, values[arguments], factors)
    return values


def _off_zero(x: Array, factors: Array) -> Any:
    return factors[0] if 0 <= x[0] < factors[0] else x[0]


def _value(operation: int, constant: float, x: Array, factors: Array) -> float:
    if operation == op.SUM:
        return constant + float(factors @ x)
    if operation == op.LEAST:
        return x.min()
    if operation == op.POWER:
        return (_off_zero(x, factors) if constant < 1 else x[0]) ** constant
    if operation == op.LOG:
        return np.log(_off_zero(x, factors))
    if operation == op.EXP:
        return np.exp(x[0])
    if operation == op.SOFTPLUS:
        return np.logaddexp(0, x[0])
    return x[0] * x[1] if operation == op.PRODUCT else x[0] / x[1]


def local_slopes(formula: Formula, step: int, values: Array) -> Any:
    """Of a step, in each of its arguments. A kink follows its least one."""
    operation, constant, arguments, factors = formula.read(step)
    x = values[arguments]
    if operation == op.SUM:
        return factors
    if operation == op.LEAST:
        return np.where(np.arange(len(x)) == x.argmin(), 1.0, 0.0)
    if operation == op.POWER:
        return [constant * (_off_zero(x, factors) if constant < 1 else x[0]) ** (constant - 1)]
    if operation == op.LOG:
        return [1 / _off_zero(x, factors)]
    if operation == op.EXP:
        return [values[step]]
    if operation == op.SOFTPLUS:
        return [np.exp(x[0] - values[step])]
    return x[::-1] if operation == op.PRODUCT else [1 / x[1], -values[step] / x[1]]


def _is_input(formula: Formula, step: int) -> bool:
    return formula.operation[step] in (op.RATE, op.LOAD)


def importances(formula: Formula, values: Array, last: int = -1, evenly: bool = False) -> Array:
    """The slope of the step `last` in every step. `evenly` shares a kink's among its branches."""
    slopes = np.zeros(len(values))
    slopes[last] = 1
    with np.errstate(all="ignore"):
        for step in reversed(range(len(values))):
            if slopes[step] == 0 or _is_input(formula, step):
                continue
            operation, _, arguments, _ = formula.read(step)
            if evenly and operation == op.LEAST and slopes[step] > 0:
                slopes[arguments] += slopes[step] / len(arguments)
            else:
                local = np.asarray(local_slopes(formula, step, values))
                np.add.at(slopes, arguments, slopes[step] * local)
    return slopes


def on_inputs(formula: Formula, slopes: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """From the slopes in every step, those in the (K,) rates and the (K, M) powers."""
    by_rate, by_power = np.zeros(shape[0]), np.zeros(math.prod(shape))
    for step in np.flatnonzero(slopes).tolist():
        operation, _, arguments, factors = formula.read(step)
        if operation == op.RATE:
            by_rate[arguments] += slopes[step]
        elif operation == op.LOAD:
            by_power[arguments] += slopes[step] * factors
    return by_rate, by_power.reshape(shape)


def tangent_at(formula: Formula, rates: Array, power: Array) -> Tangent:
    """The linear model at these rates in nats and (K, M) powers."""
    values = values_of(formula, rates, power)
    by_rate, by_power = on_inputs(formula, importances(formula, values), power.shape)
    size = max(float(np.abs(by_rate) @ np.abs(rates)), float(np.vdot(np.abs(by_power), power)))
    # A kink that lowers the objective is no obstacle to a step, and just follows its least branch.
    raising = importances(formula, values, evenly=True) > 0
    kinks = np.flatnonzero((formula.operation == op.LEAST) & raising)
    ends = [formula.read(step).arguments for step in kinks.tolist()]
    kink = np.repeat(np.arange(len(kinks)), [len(arguments) for arguments in ends])
    outputs = np.concatenate([*ends, [len(values) - 1]]).astype(int)
    rows = _gradients(formula, values, kinks, outputs, power.shape)

    inputs = np.concatenate([np.abs(rates), power.ravel()])
    slack, spans = values[outputs[:-1]] - values[kinks[kink]], np.zeros(len(kinks))
    for g in range(len(kinks)):
        moves = abs(rows[np.flatnonzero(kink == g)]) @ np.concatenate([inputs, spans])
        spans[g] = moves[slack[kink == g].argmin()] or moves.max() or 1.0
    branches = rows[:-1] - _unit_rows(len(inputs) + kink, rows.shape[1])
    gradient = rows[[-1]].toarray()[0]
    return Tangent(
        float(values[-1]), gradient, branches, slack, kink, kinks, spans, by_rate, by_power, size
    )


def branch_slack(formula: Formula, values: Array, tangent: Tangent) -> Array:
    """`tangent.slack` at another point, where the steps have these `values`."""
    parts = [values[formula.read(step).arguments] - values[step] for step in tangent.kink_steps]
    return np.concatenate([np.empty(0), *parts])


def _unit_rows(columns: Indices, width: int) -> Any:
    from scipy import sparse

    rows = np.arange(len(columns))
    return sparse.csr_array((np.ones(len(columns)), (rows, columns)), (len(columns), width))


def _gradients(
    formula: Formula, values: Array, kinks: Indices, outputs: Indices, shape: tuple[int, ...]
) -> Any:
    """A sparse row for each of the steps `outputs`: its slopes in the rates, powers and kinks."""
    preload("scipy.sparse")
    from scipy import sparse

    inputs = shape[0] + math.prod(shape)
    # For each step that the others are built from: its columns in the model, and its factors.
    leaves = {step: (np.array([inputs + g]), np.ones(1)) for g, step in enumerate(kinks.tolist())}
    slopes: list[dict[int, float]] = []  # of each step, in those leaves
    with np.errstate(all="ignore"):
        for step in range(len(values)):
            operation, _, arguments, factors = formula.read(step)
            if _is_input(formula, step):
                leaves[step] = (arguments + (shape[0] if operation == op.LOAD else 0), factors)
            if step in leaves:
                slopes.append({step: 1.0})
                continue
            slopes.append({})
            for argument, local in zip(arguments, local_slopes(formula, step, values), strict=True):
                for leaf, slope in slopes[argument].items():
                    slopes[step][leaf] = slopes[step].get(leaf, 0.0) + local * slope
    rows, columns, data = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for row, step in enumerate(outputs.tolist()):
        for leaf, slope in slopes[step].items():
            rows.append(np.full(len(leaves[leaf][0]), row))
            columns.append(leaves[leaf][0])
            data.append(slope * leaves[leaf][1])
    where = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(data), where), (len(outputs), inputs + len(kinks)))


def balanced(tangent: Tangent, multipliers: Array) -> tuple[Array, Array]:
    """Scale the (J,) multipliers of each kink's branches to add up to its slope, as they must.

    Returns them, and the gradient in the rates and the powers that they give.
    """
    multipliers, gradient = multipliers.copy(), tangent.gradient.copy()
    inputs = len(gradient) - len(tangent.spans)
    for g in reversed(range(len(tangent.spans))):
        rows = np.flatnonzero(tangent.kink == g)
        if not multipliers[rows].any():
            multipliers[rows[tangent.slack[rows].argmin()]] = 1
        multipliers[rows] *= gradient[inputs + g] / multipliers[rows].sum()
        gradient += multipliers[rows] @ tangent.branches[rows]
    return multipliers, gradient[:inputs]
