"""Rewrite a condition so that a conic solver meets only numbers of order one.

CVXPY gives every curved atom a variable of its own. If that atom is worth 1e-12, the variable is
below the solver's tolerance, and multiplying the whole constraint by 1e12 does not help. But most
atoms are homogeneous: f(x) = s^d · f(x/s) for any s > 0. With s the size of x, the right side has
the same value, and a variable of order one.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import atoms
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise

from beamee.convex.conditions import Condition, not_convex
from beamee.convex.sizes import (
    Known,
    Measure,
    combine,
    dense,
    is_opaque,
    measure,
    parts_of,
)
from beamee.model.inputs import InputError

# f(x/s, y/s) = f(x, y)/s
_DEGREE_ONE = (
    atoms.abs,
    atoms.cummax,
    atoms.lambda_max,
    atoms.max,
    atoms.maximum,
    atoms.min,
    atoms.minimum,
    atoms.norm1,
    atoms.norm_inf,
    atoms.normNuc,
    atoms.Pnorm,
    atoms.sigma_max,
    atoms.sum_largest,
)
# No scaling of their arguments makes a small change in these atoms larger.
_UNITLESS = (
    atoms.exp,
    atoms.log,
    atoms.log1p,
    atoms.log_det,
    atoms.log_sum_exp,
    atoms.logistic,
    atoms.xexp,
)
_LEAST_RESOLVED = 1e-6  # A solver cannot follow a smaller change in one of those to six digits.


def unit_of(size: Any) -> Any:
    """`size`, with the largest entry in place of those that are zero or not finite."""
    usable = np.isfinite(size) & (size > 0)
    return np.where(usable, size, np.max(size, where=usable, initial=0) or 1.0)


def _over(expression: cp.Expression, unit: Any) -> cp.Expression:
    return cp.multiply(1 / unit, expression)


class Scaler:
    """Rewrites conditions on new variables.

    Args:
        typical: for each old variable, the values near which accuracy is wanted.
        stand_ins: for each old variable, an expression with its meaning.
    """

    def __init__(self, typical: Known, stand_ins: dict[int, cp.Expression]) -> None:
        self.typical, self.stand_ins = typical, stand_ins
        self.ties: dict[int, cp.Constraint] = {}  # for old variables that could not be replaced

    def constraint(self, condition: Condition, slack: Any = None) -> tuple[cp.Constraint, Any]:
        """The condition over its unit, and that unit. With a `slack`, it may miss by so much."""
        expression, found = self.rewrite(condition.expression)
        unit = _diagonal_units(found) if condition.relation == ">>" else unit_of(found.size)
        scaled = _over(expression, unit)
        if condition.relation == ">>":
            constraint = (scaled if slack is None else scaled + slack * np.eye(len(unit))) >> 0
        elif condition.relation == "<=":
            constraint = scaled <= (0 if slack is None else slack)
        else:
            constraint = scaled == 0 if slack is None else cp.abs(scaled) <= slack
        if not constraint.is_dcp():
            raise not_convex(condition.number)
        return constraint, unit

    def rewrite(self, node: cp.Expression) -> tuple[cp.Expression, Measure]:
        """An expression with the same value as `node`, and its typical size."""
        if isinstance(node, cp.Variable):
            return self.stand_ins[node.id], self.typical[node.id]
        if not node.variables():
            return node, Measure(node.value, 0.0)
        if is_opaque(node):
            for old in node.variables():
                self.ties[old.id] = old == self.stand_ins[old.id]
            return node, measure(node, self.typical)
        rewritten = [self.rewrite(argument) for argument in node.args]
        arguments = [expression for expression, _ in rewritten]
        parts = [part for _, part in rewritten]
        found = combine(node, parts)
        if isinstance(node, AffAtom):
            return node.copy(arguments), found
        if isinstance(node, _DEGREE_ONE):
            found = _not_flat(node, found, parts)
        scaled = _scaled_atom(node, arguments, parts, unit_of(found.size))
        # As it compiles, CVXPY gives a sum of squares the shape (1,), and cp.log of it then fails.
        return (cp.reshape(scaled, (), order="C") if node.shape == () else scaled), found


def _not_flat(node: cp.Expression, found: Measure, parts: list[Measure]) -> Measure:
    """Where an atom is zero and flat, as pos(x) is for x < 0, its arguments give its size."""
    if isinstance(node, Elementwise):
        largest = sum(part.size for part in parts)
    else:
        largest = parts[0].size.max()
    return Measure(found.value, np.where(found.size > 0, found.spread, largest))


def _diagonal_units(matrix: Measure) -> Any:
    """Units that make a matrix's diagonal of order one, and keep its definiteness."""
    roots = np.sqrt(unit_of(np.diag(matrix.size)))
    return np.outer(roots, roots)


def _along_axis(node: cp.Expression, unit: Any) -> tuple[Any, Any]:
    """One unit for the entries that `node` combines: in its own shape, and in its argument's."""
    if isinstance(node, Elementwise):
        return unit, unit
    axis = getattr(node, "axis", None)
    if axis is None or isinstance(node, atoms.cummax):
        return unit.max(), unit.max()
    return unit, unit if node.keepdims else np.expand_dims(unit, axis)


def _scaled_atom(
    node: cp.Expression, arguments: list[cp.Expression], parts: list[Measure], unit: Any
) -> cp.Expression:
    """`node` of `arguments`, written with an atom of order one. `unit` is the size of `node`."""
    x, x_unit = arguments[0], unit_of(parts[0].size)
    if isinstance(node, _DEGREE_ONE):
        outer, inner = _along_axis(node, unit)
        return cp.multiply(outer, node.copy([_over(argument, inner) for argument in arguments]))
    if isinstance(node, atoms.dotsort):
        weights = dense(parts[1].value)
        heaviest = np.abs(weights).max() or 1.0
        return unit * node.copy([_over(x, unit / heaviest), cp.Constant(weights / heaviest)])
    if isinstance(node, atoms.GeoMean):
        return cp.multiply(node.numeric([x_unit]), node.copy([_over(x, x_unit)]))
    if isinstance(node, atoms.Power):
        exponent = float(node.p.value)
        as_a_fraction = isinstance(node, atoms.PowerApprox) and node.approx_error < 1e-12
        power = cp.power(_over(x, x_unit), exponent, approx=as_a_fraction)
        return cp.multiply(x_unit**exponent, power)
    if isinstance(node, atoms.quad_over_lin):  # sum_squares is one
        outer, inner = _along_axis(node, unit)
        y_unit = unit_of(parts[1].size).max()
        scaled = [_over(x, np.sqrt(inner * y_unit)), _over(arguments[1], y_unit)]
        return cp.multiply(outer, node.copy(scaled))
    if isinstance(node, atoms.QuadForm) and not node.args[1].variables():
        matrix = dense(parts[1].value)
        largest = np.abs(matrix).max() or 1.0
        matrix = (matrix + matrix.conj().T) / (2 * largest)
        return unit * cp.quad_form(_over(x, np.sqrt(unit / largest)), matrix)
    if isinstance(node, atoms.MatrixFrac):
        matrix_unit = parts[1].size.max()
        scaled = [_over(x, np.sqrt(unit * matrix_unit)), _over(arguments[1], matrix_unit)]
        return unit * node.copy(scaled)
    if isinstance(node, atoms.tr_inv):
        return unit * node.copy([unit * x])
    if isinstance(node, atoms.huber):
        root = np.sqrt(unit.max())
        return root**2 * cp.huber(x / root, node.M.value / root)
    return _scaled_logarithm(node, arguments, parts, unit)


def _scaled_logarithm(
    node: cp.Expression, arguments: list[cp.Expression], parts: list[Measure], unit: Any
) -> cp.Expression:
    """The same for atoms in which a unit turns into a term, as in log x = log(x/s) + log s."""
    x, x_unit = arguments[0], unit_of(parts[0].size)
    if isinstance(node, atoms.log1p):
        return cp.log(_over(1 + x, 1 + x_unit)) + np.log1p(x_unit)
    if isinstance(node, atoms.log):
        return cp.log(_over(x, x_unit)) + np.log(x_unit)
    if isinstance(node, atoms.log_det):
        units = _diagonal_units(parts[0])
        return cp.log_det(_over(x, units)) + np.log(np.diag(units)).sum()
    if isinstance(node, atoms.exp):
        return cp.multiply(unit, cp.exp(x - np.log(unit)))
    if isinstance(node, atoms.entr):
        return cp.multiply(x_unit, cp.entr(_over(x, x_unit))) - cp.multiply(np.log(x_unit), x)
    if isinstance(node, atoms.rel_entr):
        y, y_unit = arguments[1], unit_of(parts[1].size)
        scaled = cp.rel_entr(_over(x, x_unit), _over(y, y_unit))
        return cp.multiply(x_unit, scaled) + cp.multiply(np.log(x_unit / y_unit), x)
    if isinstance(node, atoms.kl_div):
        both = unit_of(parts[0].size + parts[1].size)
        return cp.multiply(both, cp.kl_div(_over(x, both), _over(arguments[1], both)))
    return node.copy(arguments)


def require_resolvable(condition: Condition, typical: Known) -> None:
    """Refuse a condition that depends on digits of exp or log that no solver has."""
    culprits: list[str] = []

    def coarsely(node: cp.Expression) -> Measure:
        """`measure`, but such an atom's spread is at least the number that a solver sees."""
        if isinstance(node, cp.Variable) or not node.variables():
            return measure(node, typical)
        parts = [coarsely(part) for part in parts_of(node)]
        found = combine(node, parts)
        if not isinstance(node, _UNITLESS):
            return found
        seen = np.abs(found.value) if isinstance(node, atoms.exp) else 1.0
        if (found.spread < _LEAST_RESOLVED * seen).any():
            culprits.append(f"cp.{type(node).__name__} of numbers that vary by only ")
            culprits[-1] += f"{np.max(parts[0].spread):.0e}"
        return Measure(found.value, np.maximum(found.spread, seen))

    needed = measure(condition.expression, typical).size
    given = coarsely(condition.expression).size
    if culprits and np.any(needed < _LEAST_RESOLVED * given):
        raise InputError(
            f"constraint {condition.number} takes {culprits[0]}, which no solver can follow. "
            "That function changes with the unit, so it cannot be rescaled for you. Divide what "
            "is inside it by a typical value, such as the noise power, or bound that part directly"
        )
