"""Check that a user's objective is of the family that MM can climb, and find its quotients.

The objective must be concave once every rate and every quotient in it counts as concave. That is
checked from the top down by CVXPY's own rules, so that the offending part can be shown.
"""

import cvxpy as cp
import numpy as np
from cvxpy.atoms import Power
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.atom import Atom

from beamee.model.inputs import InputError

CONCAVE, AFFINE, CONVEX = 1, 0, -1  # what a part must be; a minus sign turns one into the other
_LONGEST = 150  # characters of a part that a message shows


def shown(node: cp.Expression) -> str:
    """A part of an objective, as short text."""
    text = " ".join(str(node).split())
    for default in (", None, False)", ", None, False, False)"):
        text = text.replace(default, ")")
    for name, usual in (("PowerApprox", "power"), ("Sum", "sum"), ("Promote", "repeat")):
        text = text.replace(f"{name}(", f"{usual}(")
    return f"`{text if len(text) <= _LONGEST else text[: _LONGEST - 3] + '...'}`"


def is_quotient(node: cp.Expression) -> bool:
    """Whether `node` divides by something that is not constant."""
    return isinstance(node, DivExpression) and not node.args[1].is_constant()


def has_quotient(node: cp.Expression) -> bool:
    """Whether any part of `node` does."""
    return is_quotient(node) or any(has_quotient(argument) for argument in node.args)


def scaled(factor: float, node: cp.Expression) -> cp.Expression:
    """`factor` times `node`. A quotient takes it into its numerator, and so stays a quotient."""
    return (factor * node.args[0]) / node.args[1] if is_quotient(node) else factor * node


class Reader:
    """Reads expressions in the placeholders `rates` and `power`."""

    def __init__(self, rates: cp.Variable, power: cp.Variable) -> None:
        self.rates, self.power = rates, power

    def _has_rates(self, node: cp.Expression) -> bool:
        return any(variable is self.rates for variable in node.variables())

    def read(self, node: cp.Expression, want: int, whole: cp.Expression) -> cp.Expression:
        """An equal expression with every quotient as A/B. `whole` is what a message shows."""
        if node.is_constant() or node is self.power:
            return node
        if node.is_zero():  # as with ξ = 0; what it multiplies plays no part
            return cp.Constant(np.zeros(node.shape))
        if node is self.rates:
            if want != CONCAVE:
                raise InputError(
                    f"the objective can fall as a rate rises, through {shown(whole)}. A higher "
                    "rate must never be worse: give each rate one factor that is not negative, "
                    "inside rising functions such as cp.log, cp.sqrt or cp.min"
                )
            return node
        if not isinstance(node, Atom):
            raise InputError(
                f"the objective holds {shown(node)}, but it may depend only on m.rates and "
                "m.power. In place of a variable of your own, write cp.min or cp.max"
            )
        if fraction := _as_fraction(node, want):
            return self._fraction(node, *fraction, want, whole)
        self._require_atom(node, want)
        arguments = []
        for index, argument in enumerate(node.args):
            if node.is_incr(index):
                arguments.append(self.read(argument, want, node if want == CONCAVE else whole))
            else:
                turned = -want if node.is_decr(index) else AFFINE
                arguments.append(self.read(argument, turned, node))
        return _as_one_quotient(node.copy(arguments))

    def _require_atom(self, node: cp.Expression, want: int) -> None:
        moving = [argument for argument in node.args if not argument.is_constant()]
        if isinstance(node, cp.atoms.Prod) or (isinstance(node, MulExpression) and len(moving) > 1):
            kind = "rates" if all(map(self._has_rates, moving)) else "two things that both vary"
            raise InputError(
                f"the objective multiplies {kind} in {shown(node)}, which is not concave. "
                "cp.geo_mean of the factors, or the sum of their cp.log, has the same optimum"
            )
        concave, convex = node.is_atom_concave(), node.is_atom_convex()
        if (want != CONVEX and not concave) or (want != CONCAVE and not convex):
            raise InputError(
                f"the objective is not concave in {shown(node)}. Add concave terms, such as "
                "cp.log, cp.sqrt, cp.min or cp.geo_mean, and subtract convex ones, such as "
                "cp.square or cp.max. A concave cost of power belongs in a denominator"
            )

    def _fraction(
        self,
        node: cp.Expression,
        top: cp.Expression,
        bottom: cp.Expression,
        want: int,
        whole: cp.Expression,
    ) -> cp.Expression:
        lowers = top.is_nonpos() if want == CONCAVE else top.is_nonneg()
        if top.is_constant() and lowers and (self._has_rates(bottom) or bottom.is_concave()):
            return self.read(cp.multiply(top, cp.inv_pos(bottom)), want, whole)  # as in −1/R
        if self._has_rates(bottom):
            raise InputError(
                f"the objective divides by rates in {shown(node)}, so that part can fall as a rate "
                "rises. Turn the quotient over: in place of the least energy per bit, or of "
                "R/(P + c·R), seek the largest R/P, which has the same optimum"
            )
        if want == AFFINE or has_quotient(bottom):
            raise InputError(
                f"the quotient {shown(node)} is inside a part that does not rise with it, or has "
                "another quotient in its denominator. Write it as one numerator over one "
                "denominator, inside a sum, cp.min or another concave and rising function"
            )
        curvature = CONVEX if bottom.is_convex() else CONCAVE
        if not bottom.is_dcp():
            raise InputError(
                f"the denominator {shown(bottom)} is neither convex nor concave by CVXPY's rules. "
                "Build it from convex terms alone, or from concave terms alone"
            )
        bottom = self.read(bottom, curvature, bottom)
        if want == CONCAVE:
            return self.read(top, CONCAVE, node) / bottom
        return -(self.read(-top, CONCAVE, whole) / bottom)


def _is_reciprocal(node: cp.Expression) -> bool:
    return isinstance(node, Power) and node.p.value == -1 and not node.is_constant()


def _as_fraction(node: cp.Expression, want: int) -> tuple[cp.Expression, cp.Expression] | None:
    """The numerator and the denominator, also where they are written with cp.inv_pos."""
    if is_quotient(node):
        return node.args[0], node.args[1]
    if _is_reciprocal(node) and want == CONCAVE:
        return cp.Constant(np.ones(node.shape)), node.args[0]
    if isinstance(node, cp.multiply) and not any(part.is_constant() for part in node.args):
        for top, other in (node.args, node.args[::-1]):
            if _is_reciprocal(other := _unspread(other)):
                return top, other.args[0]
    return None


def _unspread(node: cp.Expression) -> cp.Expression:
    """The number that `node` repeats, if it only repeats one."""
    return node.args[0] if isinstance(node, Promote) else node


def _as_one_quotient(node: cp.Expression) -> cp.Expression:
    """Write c·(A/B), (A/B)/c and Σ(A_k/B) as one quotient, which Dinkelbach's method takes."""
    if not node.is_scalar():
        return node
    if isinstance(node, Sum) and is_quotient(node.args[0]):
        top, bottom = node.args[0].args
        if _unspread(bottom).is_scalar():
            return cp.sum(top) / _unspread(bottom)
    if isinstance(node, cp.multiply | DivExpression):
        for part, factor in (node.args, node.args[::-1]):
            if is_quotient(part) and factor.is_constant() and factor.is_nonneg():
                number = float(np.squeeze(factor.value))
                return scaled(1 / number if isinstance(node, DivExpression) else number, part)
    return node
