"""A user's own objective as a part of F5 and F6.

The rates become their minorants. What then keeps the objective from being concave is its
quotients. One alone is left to Dinkelbach's method, as in the paper. Otherwise each quotient is
replaced by its quadratic transform (Shen and Yu): for any y,

    A/B >= 2y·√A − y²·B,   with equality at y = √A/B.

That is concave if A is concave and B convex. A concave B lies below its tangent, which takes its
place. So F5 lies below the objective and touches it at the anchor, and no step can lower it.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap
from scipy import sparse

from beamee.convex.model import uneven
from beamee.convex.scaling import Scaler
from beamee.convex.sizes import measure
from beamee.model.inputs import Array
from beamee.model.rates import NATS_PER_BIT
from beamee.objectives.concavity import has_quotient, is_quotient
from beamee.objectives.custom import Custom
from beamee.objectives.goal import Goal
from beamee.objectives.tangent import importances, on_inputs, tangent_at, values_of
from beamee.reference.extensions.constraints import inverse_unit_for
from beamee.reference.extensions.objectives import nats_for
from beamee.reference.f6.minorants import Minorants
from beamee.reference.f6.parts import F5, Part, Terms
from beamee.reference.f6.surrogate import Sample

_IDLE_SHARE = 0.01  # of the total power and the mean rate: what scaling allows an idle one
_MATTERS = 1e-3  # A user whose rate carries this share of the objective must be accurate.
_FAR_BELOW = 0.01
_STEEPEST = 1e7  # times the denominator, for all the power: a tangent to a root at zero


def quadratic_transform(top: Any, upper: Any, y: Array) -> cp.Expression:
    """Below top/B for any B <= `upper`."""
    return cp.multiply(2 * y, cp.sqrt(top)) - cp.multiply(y**2, upper)


class CustomObjective(Part):
    """`top` / `bottom` is F5's objective, in the placeholders of the user's function."""

    lasts = False

    def __init__(self, goal: Goal, custom: Custom) -> None:
        self.goal, self.custom = goal, custom
        self.eta = cp.Parameter(nonneg=True)

    def move_to(self, anchor: Sample, gain: float) -> None:
        self.anchor = anchor
        formula, expression = self.custom.formula, self.custom.expression
        self.values = values_of(formula, anchor.parts, anchor.power)
        self.divides = self.goal.keeps_its_quotient(anchor.parts, anchor.power)
        if self.divides:  # Both are divided by the anchor's denominator, so η is the objective.
            now = self._at_anchor(expression)[1]
            self.top, self.bottom = expression.args[0] / now, self._around(expression)[0] / now
        else:
            self.top, self.bottom = self._transformed(expression), cp.Constant(1.0)

        slopes = importances(formula, self.values, evenly=True)
        by_rate, self._by_power = on_inputs(formula, slopes, anchor.power.shape)
        carried = by_rate * np.abs(anchor.parts)
        self._size = max(carried.sum(), float(np.vdot(np.abs(self._by_power), anchor.power))) or 1.0
        self.weight = self._size / (np.abs(anchor.parts).sum() or 1.0)
        self.needy = (carried > _MATTERS * self._size) & (by_rate > 2 * self.weight)
        # Above, every term of a least value counts. A weak user's may be far below the others.
        least = tangent_at(formula, anchor.parts, anchor.power).size
        if 0 < least < _FAR_BELOW * self._size:
            self._size = least
        self._nats = nats_for(self._size, by_rate)

    def _transformed(self, node: cp.Expression) -> cp.Expression:
        """`node`, with every quotient replaced by a concave function that touches it from below."""
        if not has_quotient(node):
            return node
        if not is_quotient(node):
            return node.copy([self._transformed(argument) for argument in node.args])
        top, bottom, least = self._at_anchor(node)
        upper, lower = self._around(node)
        # A/B = (A + c)/B − c/B. With c > 0, an idle user can return, and its minorant may fall.
        lift = np.maximum(least - top, 0)
        y = np.sqrt(top + lift) / bottom
        below = quadratic_transform(self._transformed(node.args[0]) + lift, upper, y)
        return below - cp.multiply(lift, cp.inv_pos(lower)) if lift.any() else below

    def _at_anchor(self, quotient: cp.Expression) -> tuple[Array, Array, Array]:
        """Its numerator and denominator, and the least numerator that needs no lift."""
        formula = self.custom.formula
        first = formula.first[self.custom.quotients[id(quotient)]]
        top, bottom = formula.argument[first], formula.argument[first + 1]
        return self.values[top], self.values[bottom], formula.factor[first]

    def _around(self, quotient: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
        """A convex function above its denominator and a concave one below, both touching it."""
        bottom, formula, power = quotient.args[1], self.custom.formula, self.anchor.power
        if bottom.is_affine():
            return bottom, bottom
        steps = formula.argument[formula.first[self.custom.quotients[id(quotient)]] + 1].ravel()
        slopes = np.zeros((len(steps), power.size))
        for row, step in enumerate(steps.tolist()):
            by_power = on_inputs(formula, importances(formula, self.values, step), power.shape)[1]
            steepest = _STEEPEST * self.values[step] / (power.sum() or 1.0)
            slopes[row] = np.where(power > 0, by_power, np.minimum(by_power, steepest)).ravel()
        change = sparse.csr_array(slopes) @ cp.vec(self.custom.power - power, order="C")
        tangent = cp.reshape(self.values[steps] + change, quotient.shape, order="C")
        return (bottom, tangent) if bottom.is_convex() else (tangent, bottom)

    def _value(self, expression: cp.Expression, sample: Sample) -> float:
        known = self.custom.known(sample.parts, sample.power)
        return float(np.squeeze(measure(expression, known).value))

    def numerator(self, sample: Sample) -> float:
        return self._value(self.top, sample)

    def denominator(self, sample: Sample) -> float:
        return self._value(self.bottom, sample)

    def set_eta(self, eta: float) -> None:
        self.eta.value = max(eta, 0.0) if self.divides else 0.0

    def nats_that_matter(self, sample: Sample) -> Array:
        return self._nats

    def inverse_unit(self, f5: F5) -> Array:
        price = np.maximum(-self._by_power, 0) / self.scale
        needs = inverse_unit_for(np.asarray(self.needy), f5.anchor)
        return np.maximum(f5.anchor.delta + price, needs)

    def pose(self, model: Minorants) -> Terms:
        power, rates = self.anchor.power, np.abs(self.anchor.parts)
        self._unit = float(power.sum()) or float(model.unit.sum())
        typical = self.custom.known(
            np.where(rates > 0, rates, _IDLE_SHARE * rates.mean()),
            power + _IDLE_SHARE * self._unit * uneven(power.shape),
        )
        # Powers outside the working set are tied to zero. That tie's multipliers are their prices.
        shares = cp.Variable(power.shape)
        self._tie = cp.vec(shares, order="C") == (model.spread / self._unit) @ model.x
        stand_ins = {
            self.custom.power.id: self._unit * nonneg_wrap(shares),
            self.custom.rates.id: model.rates / NATS_PER_BIT,
        }
        scaler = Scaler(typical, stand_ins)
        gain = scaler.rewrite(self.top)[0]
        if self.divides:
            gain -= self.eta * scaler.rewrite(self.bottom)[0]
        return Terms(cp.sum(gain), [self._tie])

    def price(self) -> Array:
        return -self.scale * self._tie.dual_value.reshape(self.anchor.power.shape) / self._unit

    def size(self, sample: Sample) -> float:
        return self._size
