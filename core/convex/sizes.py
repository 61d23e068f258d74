"""Evaluate a CVXPY expression in NumPy, with a size that does not depend on its units.

The *spread* of an expression is how far it moves, to first order, when every variable moves by its
own size. For a·λ it is |a|·λ. If a constraint's excess is a share s of its spread, then changing
the variables by about that share would meet it.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.atom import Atom
from scipy import sparse

from beamee.convex.conditions import Condition

_STEP = 1e-6  # the share of its spread by which an argument is moved, to find a slope
# In these atoms a constant is a term, and does not move. In other affine atoms it is a factor.
_JOINS = (AddExpression, Concatenate, Hstack, Vstack)
# `abs(a - b) <= 1e-5` is judged by its small bound, down to this share of the spread.
_FINEST_BOUND = 1e-3


class Measure(NamedTuple):
    """The value of an expression and its spread, entry by entry."""

    value: Any
    spread: Any

    @property
    def size(self) -> Any:
        """What to divide the expression by, to make it of order one."""
        return np.abs(dense(self.value)) + self.spread


Known = dict[int, Measure]  # by the id of a variable


def dense(value: Any) -> Any:
    """A value of CVXPY's as an array."""
    return value.toarray() if sparse.issparse(value) else np.asarray(value)


def is_opaque(node: cp.Expression) -> bool:
    """Whether `node` holds its variables somewhere else than in its arguments."""
    return not isinstance(node, Atom) or isinstance(node, cp.perspective)


def parts_of(node: cp.Expression) -> list[cp.Expression]:
    """What `node` is a function of."""
    return list(node.variables() if is_opaque(node) else node.args)


def measure(node: cp.Expression, known: Known) -> Measure:
    """Evaluate `node`, given its variables."""
    if isinstance(node, cp.Variable):
        return known[node.id]
    if not node.variables():
        return Measure(node.value, 0.0)
    return combine(node, [measure(part, known) for part in parts_of(node)])


def combine(node: cp.Expression, parts: list[Measure]) -> Measure:
    """Evaluate `node`, given its parts."""
    with np.errstate(all="ignore"):
        value = _apply(node, [part.value for part in parts])
        if isinstance(node, AffAtom):
            return Measure(value, _linear_spread(node, parts))
        return Measure(value, _curved_spread(node, parts, value))


def _apply(node: cp.Expression, values: list[Any]) -> Any:
    try:
        if is_opaque(node):
            for variable, value in zip(node.variables(), values, strict=True):
                variable.save_value(value)
            result = node.value
        else:
            result = node.numeric(values)
    except (ValueError, AssertionError, np.linalg.LinAlgError):  # Outside the atom's domain
        return np.full(node.shape, np.nan)
    return dense(np.nan if result is None else result).reshape(node.shape)


def _linear_spread(node: cp.Expression, parts: list[Measure]) -> Any:
    if isinstance(node, cp.real | cp.imag):
        return parts[0].spread
    moves = []
    for argument, part in zip(node.args, parts, strict=True):
        if argument.variables() or isinstance(node, _JOINS):
            moves.append(np.broadcast_to(part.spread, argument.shape))
        else:
            moves.append(abs(part.value))
    return np.abs(_apply(node, moves))


def _curved_spread(node: cp.Expression, parts: list[Measure], value: Any) -> Any:
    spread = np.zeros(node.shape)
    for index, part in enumerate(parts):
        if not np.any(part.spread):
            continue
        largest = np.zeros(node.shape)
        for direction in (1, -1, np.sign(part.value)):  # up, down, and away from zero
            values = [other.value for other in parts]
            values[index] = part.value + _STEP * direction * part.spread
            change = np.abs(_apply(node, values) - value)
            largest = np.where(np.isfinite(change), np.maximum(largest, change), largest)
        spread += largest / _STEP
    return spread


def miss(condition: Condition, known: Known) -> float:
    """The share of its own size by which `condition` is broken. It is 0 if it holds."""
    found = measure(condition.expression, known)
    value = dense(found.value)
    if condition.relation == ">>":
        return _negative_eigenvalue(value, found.size)
    excess = np.abs(value) if condition.relation == "==" else np.maximum(value, 0)
    tightened = np.clip(condition.bound, _FINEST_BOUND * found.spread, found.spread)
    size = np.where(condition.bound > 0, tightened, found.spread)
    with np.errstate(all="ignore"):
        shares = np.where(excess == 0, 0.0, excess / size)
    return float(np.where(np.isnan(shares), np.inf, shares).max(initial=0))


def _negative_eigenvalue(matrix: Any, size: Any) -> float:
    """How far below zero the least eigenvalue is, once the diagonal is of order one."""
    if not np.isfinite(matrix).all():
        return np.inf
    roots = np.sqrt(np.maximum(np.diag(size), 1e-60 * (size.max() or 1.0)))
    scaled = (matrix + matrix.conj().T) / (2 * np.outer(roots, roots))
    return max(0.0, -float(np.linalg.eigvalsh(scaled)[0]))
