"""Check what `constraints=f` returned, and write every class of CVXPY constraint in three forms.

The forms are `expression <= 0`, `expression == 0` and `expression >> 0`, which says that a matrix
is positive semidefinite. Scaling and checking then need to know only these.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy import constraints as classes
from cvxpy.atoms import QuadForm
from scipy import sparse

from beamee.convex.model import require_numbers
from beamee.model.inputs import InputError


class Condition(NamedTuple):
    """One part of a constraint.

    Attributes:
        number: the constraint's place in the user's list, from 1.
        relation: "<=", "==" or ">>".
        bound: the size of the constant side, as in `... <= 1e-12`; zero if there is none.
    """

    number: int
    relation: str
    expression: cp.Expression
    bound: Any = 0.0


def not_convex(number: int) -> InputError:
    """The error for a constraint that no convex solver can take."""
    return InputError(
        f"constraint {number} is not convex by CVXPY's rules. model.power is affine, and "
        "model.rates is concave: it may be bounded from below, but not from above"
    )


def checked(found: Any) -> list[cp.Constraint]:
    """What the user's function returned, as a list of convex constraints with finite data."""
    if isinstance(found, cp.Constraint):
        found = [found]
    if not np.iterable(found) or isinstance(found, str | cp.Expression):
        raise InputError(
            f"constraints must return a list of CVXPY constraints, got {type(found).__name__}"
        )
    constraints = list(found)
    for number, constraint in enumerate(constraints, 1):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"constraint {number} is no CVXPY constraint, but {constraint!r}")
        require_numbers(f"constraint {number}", constraint)
        _require_convex(number, constraint)
    return constraints


def _require_convex(number: int, constraint: cp.Constraint) -> None:
    # CVXPY calls both of these convex, since it hands them to a solver for whole numbers.
    whole = any(v.attributes["boolean"] or v.attributes["integer"] for v in constraint.variables())
    if whole or isinstance(constraint, classes.FiniteSet):
        raise InputError(
            f"constraint {number} is not convex: it allows only separate values. "
            "Solve once for each choice, or allow the whole range between them"
        )
    # CVXPY tests the matrix of a quadratic form to an absolute tolerance. So such a constraint is
    # judged only once it has been scaled.
    if not constraint.is_dcp() and QuadForm not in constraint.atoms():
        raise not_convex(number)


def conditions_of(number: int, constraint: cp.Constraint) -> list[Condition]:
    """The conditions that together say the same as `constraint`."""
    if isinstance(constraint, classes.Inequality):
        return [Condition(number, "<=", constraint.expr, _constant_side(constraint))]
    if isinstance(constraint, classes.Equality):
        return [Condition(number, "==", constraint.expr, _constant_side(constraint))]
    if isinstance(constraint, classes.Zero):
        return [Condition(number, "==", constraint.expr)]
    if isinstance(constraint, classes.PSD):
        return [Condition(number, ">>", matrix) for matrix in _matrices(constraint.expr)]
    if isinstance(constraint, classes.OpRelEntrConeQuad):
        # CVXPY defines this cone by a few matrix inequalities with variables of their own.
        from cvxpy.reductions.cone2cone.approx import OpRelEntrConeQuad_canon

        first, rest = OpRelEntrConeQuad_canon(constraint, constraint.args)
        return [condition for part in (first, *rest) for condition in conditions_of(number, part)]
    return [Condition(number, "<=", excess) for excess in _excesses(number, constraint)]


def _constant_side(constraint: cp.Constraint) -> Any:
    for side in constraint.args:
        if side.is_constant() and not sparse.issparse(side.value):
            return np.abs(side.value)
    return 0.0


def _matrices(stack: cp.Expression) -> list[cp.Expression]:
    if stack.ndim == 2:
        return [stack]
    return [stack[index] for index in np.ndindex(stack.shape[:-2])]


def _excesses(number: int, cone: cp.Constraint) -> list[cp.Expression]:
    """Convex expressions that are at most zero exactly inside the cone."""
    if isinstance(cone, classes.NonPos):
        return [cone.expr]
    if isinstance(cone, classes.NonNeg):
        return [-cone.expr]
    if isinstance(cone, classes.SOC):
        radius, vectors = cone.args
        axis = cone.axis if vectors.ndim == 2 else None
        return [cp.pnorm(vectors, 2, axis=axis) - radius]
    if isinstance(cone, classes.ExpCone):  # y·exp(x/y) <= z
        return [cone.x + cp.rel_entr(cone.y, cone.z)]
    if isinstance(cone, classes.RelEntrConeQuad):  # It approximates x·log(x/y) <= z.
        return [cp.rel_entr(cone.x, cone.y) - cone.z]
    if isinstance(cone, classes.PowCone3D):  # |z| <= x^α·y^(1 − α)
        factors = cp.vstack([cp.vec(cone.x, order="C"), cp.vec(cone.y, order="C")])
        alpha = np.ravel(cone.alpha.value)
        return _power_cones(factors, np.array([alpha, 1 - alpha]), cone.z)
    if isinstance(cone, classes.PowConeND):
        factors, alpha = cone.W, cone.alpha.value
        if factors.ndim == 1:
            factors, alpha = factors[:, None], alpha[:, None]
        elif cone.axis == 1:
            factors, alpha = factors.T, alpha.T
        return _power_cones(factors, alpha, cone.z)
    raise InputError(
        f"constraint {number} is a {type(cone).__name__}, which cannot be evaluated at an answer: "
        "write it with <=, == or >>"
    )


def _power_cones(factors: cp.Expression, alpha: Any, z: cp.Expression) -> list[cp.Expression]:
    """For each column, |z| less the geometric mean of the factors with the weights α."""
    z = cp.vec(z, order="C")
    return [
        cp.abs(z[i]) - cp.geo_mean(factors[:, i], alpha[:, i], approx=False) for i in range(z.size)
    ]
