"""The second derivative of the Lagrangian, as its product with a change of the powers.

The limits are linear, so only the rates and the objective's own formula are curved. No matrix of
K·M rows and columns is ever built.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from beamee.model.de import equivalent, interference_at, log_u_hessian, to_beams, to_receiver
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import Slopes
from beamee.objectives import formula as op
from beamee.objectives.formula import Formula
from beamee.objectives.goal import Goal
from beamee.objectives.tangent import local_slopes, values_of
from beamee.optimality.linear_step import Verdict

Product = Callable[[Array], Array]  # from a (K, M) change of the powers to that of a gradient


def lagrangian_curvature(
    problem: Problem, goal: Goal, power: Array, slopes: Slopes, verdict: Verdict
) -> Product:
    """The product at `power`, with the multipliers of `verdict`, in nats of the numerator."""
    of_rates = _rates_curvature(problem.gain, power, verdict.weights)
    if goal.custom is None:  # The numerator is linear in the rates, or the least of such terms.
        return of_rates
    of_formula = _formula_curvature(goal.formula, power, slopes, verdict)
    return lambda change: of_rates(change) + of_formula(change)


def _rates_curvature(gain: Array, power: Array, weights: Array) -> Product:
    """That of Σ weights·R. Each line is the derivative of one in `model/de.py` or `slopes_at`."""
    de = equivalent(gain, power)
    inverse: Any = np.linalg.inv(log_u_hessian(gain, power, de))
    damping = 1 / (1 + de.gamma * power) ** 2

    def product(change: Array) -> Array:
        interference = interference_at(gain, change)
        # u moves so that u·(κ + gamma_tilde) stays 1.
        push = de.u * (interference + to_receiver(gain, damping * change))
        u: Any = -de.u * to_receiver(inverse, push)
        own = damping * (to_beams(gain, u) - de.gamma**2 * change)
        harm = to_beams(gain, -interference / (1 + de.interference) ** 2 - u)
        return Slopes(weights, own, harm).weighted(weights)

    return product


def _formula_curvature(formula: Formula, power: Array, slopes: Slopes, verdict: Verdict) -> Product:
    """What the formula adds by the chain rule: Jᵀ·C·J.

    J holds the slope of every step in the rates and the powers. C holds each step's second slopes
    in its arguments, times the objective's slope in that step.
    """
    values, users = values_of(formula, slopes.rates, power), len(power)
    on_steps, on_inputs = _links(formula, values, verdict, power.shape)
    jacobian = _through_all_steps(on_steps, on_inputs)
    last = _sparse([([len(values) - 1], [0], [1.0])], (len(values), 1))
    importance = _through_all_steps(on_steps.T, last).toarray().ravel()
    parts = []
    for step in np.flatnonzero(importance).tolist():
        if (second := _second_slopes(formula, step, values)) is not None:
            rows, columns = np.meshgrid(*[formula.read(step).arguments] * 2)
            parts.append((rows.ravel(), columns.ravel(), importance[step] * np.ravel(second)))
    second_slopes = _sparse(parts, on_steps.shape)

    def product(change: Array) -> Array:
        rates = (slopes.own * change - slopes.harm * (change.sum(axis=0) - change)).sum(axis=1)
        found = jacobian.T @ (second_slopes @ (jacobian @ np.append(rates, change)))
        return slopes.weighted(found[:users]) + found[users:].reshape(power.shape)

    return product


def _links(
    formula: Formula, values: Array, verdict: Verdict, shape: tuple[int, ...]
) -> tuple[Any, Any]:
    """The direct slope of each step in the other steps, and in the rates and the powers.

    A kink is the mean of its branches, weighted by their multipliers.
    """
    tangent, on_steps, on_inputs = verdict.tangent, [], []
    kinks = {step: g for g, step in enumerate(tangent.kink_steps.tolist())}
    for step in range(len(values)):
        operation, _, arguments, factors = formula.read(step)
        rows = np.full(len(arguments), step)
        if operation in (op.RATE, op.LOAD):
            on_inputs.append((rows, arguments + (shape[0] if operation == op.LOAD else 0), factors))
            continue
        shares = verdict.branches[tangent.kink == kinks.get(step, -1)]
        with np.errstate(all="ignore"):
            local = shares / shares.sum() if shares.any() else local_slopes(formula, step, values)
        on_steps.append((rows, arguments, local))
    steps = len(values)
    return _sparse(on_steps, (steps, steps)), _sparse(on_inputs, (steps, shape[0] * (1 + shape[1])))


def _through_all_steps(links: Any, direct: Any) -> Any:
    """Σ linksⁿ·direct. The sum ends, since a step depends only on earlier ones."""
    total = term = direct
    while (term := links @ term).nnz:
        total = total + term
    return total


def _second_slopes(formula: Formula, step: int, values: Array) -> Any:
    """Of a step in its arguments, or None if it is linear in them."""
    operation, constant, arguments, factors = formula.read(step)
    if operation < op.POWER:
        return None
    x = values[arguments]
    if operation in (op.POWER, op.LOG) and constant < 2 and 0 <= x[0] < factors[0]:
        x = factors
    with np.errstate(all="ignore"):
        if operation == op.POWER:
            return constant * (constant - 1) * x ** (constant - 2)
        if operation == op.LOG:
            return -1 / x**2
        if operation == op.EXP:
            return np.exp(x)
        if operation == op.SOFTPLUS:
            return np.exp(x - 2 * values[step])
        if operation == op.PRODUCT:
            return np.array([[0, 1], [1, 0]])
        return np.array([[0, -1], [-1, 2 * values[step]]]) / x[1] ** 2


def _sparse(parts: list[Any], shape: tuple[int, int]) -> Any:
    """A matrix from triples of rows, columns and values. Those that are not finite are left out."""
    from scipy import sparse

    if not parts:
        return sparse.csr_array(shape)
    rows, columns, data = (np.concatenate(column) for column in zip(*parts, strict=True))
    return sparse.csr_array((np.where(np.isfinite(data), data, 0), (rows, columns)), shape)
