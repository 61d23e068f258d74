"""Read an objective that is given as a function."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from beamee.convex.model import Model, called, require_numbers, uneven
from beamee.convex.sizes import Known, Measure, measure
from beamee.model.inputs import Array, Indices, InputError
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT, slopes_at
from beamee.objectives import formula as op
from beamee.objectives.concavity import CONCAVE, Reader, is_quotient, scaled, shown
from beamee.objectives.formula import Formula
from beamee.objectives.ranges import lower_bounds
from beamee.objectives.tangent import importances, on_inputs, values_of
from beamee.objectives.translation import Translator

# CVXPY numbers its variables with one counter, and `solve_many` reads objectives on many threads.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True, eq=False)
class Custom:
    """One objective in three forms. The first is the user's; the others are ln 2 times it.

    Attributes:
        rates, power: the placeholders, in bit/s/Hz and in watts.
        original: the expression that the user's function returned.
        expression: the same with every quotient as A/B, for the reference.
        formula: the same as plain data, with rates in nats.
        quotients: for the id of each quotient in `expression`, its steps in `formula`.
    """

    rates: cp.Variable
    power: cp.Variable
    original: cp.Expression
    expression: cp.Expression
    formula: Formula
    quotients: dict[int, Indices]

    def known(self, rates: Array, power: Array) -> Known:
        """Values for the placeholders, from rates in nats."""
        return _known(self.rates, self.power, rates / NATS_PER_BIT, power)

    def users_value(self, rates: Array, power: Array) -> float:
        """The user's own expression at these rates in nats, as CVXPY evaluates it."""
        return float(np.squeeze(measure(self.original, self.known(rates, power)).value))

    def require_slopes(self, rates: Array, power: Array) -> None:
        """Refuse a start from which no step can be computed."""
        values = values_of(self.formula, rates, power)
        slopes = importances(self.formula, values, evenly=True)
        gradients = on_inputs(self.formula, slopes, power.shape)
        finite = all(
            np.isfinite(part).all() for part in (*gradients, self.users_value(rates, power))
        )
        if finite and not _steep(self.formula, values, slopes):
            return
        part = _first_singular(self.original, self.known(rates, power)) or self.original
        idle = np.flatnonzero(rates <= 0)
        why = f"User {idle[0] + 1} has no rate there. " if idle.size else ""
        raise InputError(
            f"at the start, {shown(part)} in the objective is NaN or has an infinite slope. {why}"
            "Start where the inside of each logarithm and root is positive, or add a small number "
            "to it, as in cp.log(m.rates + 1e-6)"
        )


def _known(rates: cp.Variable, power: cp.Variable, bits: Array, watts: Array) -> Known:
    return {rates.id: Measure(bits, np.abs(bits)), power.id: Measure(watts, watts)}


def _steep(formula: Formula, values: Array, slopes: Array) -> bool:
    """Whether the objective would gain from a root or a logarithm that stands at zero."""
    for step in np.flatnonzero(np.isin(formula.operation, (op.POWER, op.LOG))).tolist():
        _, exponent, arguments, _ = formula.read(step)
        if exponent < 1 and values[arguments[0]] == 0 and slopes[arguments[0]] > 0:
            return True
    return False


def _first_singular(node: cp.Expression, known: Known) -> cp.Expression | None:
    """The innermost part that is not finite, or that stands on the edge of its domain."""
    for argument in node.args:
        if not argument.is_constant() and (found := _first_singular(argument, known)) is not None:
            return found
    if not np.isfinite(measure(node, known).value).all():
        return node
    curved = isinstance(node, cp.atoms.Power | cp.atoms.GeoMean | cp.atoms.Pnorm | cp.entr)
    if curved and node.is_atom_concave() and np.any(measure(node.args[0], known).value == 0):
        return node
    return None


def read_objective(problem: Problem, function: Callable[[Model], Any]) -> Custom:
    """Call `function` once, check what it returns, and translate that."""
    with _ONE_AT_A_TIME:
        return _read(problem, function)


def as_stated(
    problem: Problem, function: Callable[[Model], Any]
) -> tuple[cp.Variable, cp.Variable, Any]:
    """New placeholders for the rates and the powers, and what `function` makes of them."""
    with _ONE_AT_A_TIME:
        rates = cp.Variable(problem.n_users, name="rates")
        power = cp.Variable((problem.n_users, problem.n_beams), name="power", nonneg=True)
        return rates, power, called(function, Model(power, rates, problem), "the objective")


def _read(problem: Problem, function: Callable[[Model], Any]) -> Custom:
    rates, power, found = as_stated(problem, function)
    original = _scalar(found)
    expression = scaled(NATS_PER_BIT, Reader(rates, power).read(original, CONCAVE, original))

    # At the typical point every user has the mean rate, since a weak one may yet be served.
    watts = problem.default_total * uneven(power.shape)
    nats = np.full(problem.n_users, slopes_at(problem, watts).rates.mean() or 1.0)
    translator = Translator(rates, power, _known(rates, power, nats / NATS_PER_BIT, watts))
    formula = translator.builder.formula(last=int(translator.steps(expression).item()))
    custom = Custom(rates, power, original, expression, formula, translator.quotients)
    _require_positive_denominators(expression, custom, lower_bounds(formula, problem.p_max))
    return custom


def _scalar(found: Any) -> cp.Expression:
    if isinstance(found, cp.Maximize):
        found = found.args[0]
    if isinstance(found, cp.Minimize):
        found = -found.args[0]
    if not isinstance(found, cp.Expression) or found.is_constant():
        raise InputError(
            "the objective must return one CVXPY expression in m.rates and m.power, such as "
            f"cp.sum(m.rates), but it returned {type(found).__name__}"
        )
    if found.size != 1:
        raise InputError(
            f"the objective must be one number, but {shown(found)} has the shape {found.shape}. "
            "Combine its entries with cp.sum, cp.min or cp.geo_mean"
        )
    if found.is_complex() or any(constant.is_complex() for constant in found.constants()):
        raise InputError("the objective holds complex numbers; take their magnitudes first")
    require_numbers("the objective", found)
    return found


def _require_positive_denominators(node: cp.Expression, custom: Custom, lowest: Array) -> None:
    if is_quotient(node):
        for step in custom.quotients[id(node)].ravel().tolist():
            if not lowest[custom.formula.read(step).arguments[1]] > 0:
                raise InputError(
                    f"the denominator {shown(node.args[1])} can reach zero within the budget, "
                    "where the objective has no maximum. Add a constant to it, such as "
                    "m.problem.circuit_power"
                )
    for argument in node.args:
        _require_positive_denominators(argument, custom, lowest)
