"""Translate a checked CVXPY expression into a `Formula`, one scalar step for each entry."""

import itertools
import math
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import atoms
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from scipy import sparse

from beamee.convex.sizes import Known, Measure, dense, measure
from beamee.model.inputs import Indices, InputError
from beamee.objectives import formula as op
from beamee.objectives.concavity import is_quotient, shown
from beamee.objectives.formula import Builder

_SMALL_NUMERATOR = 0.1  # of a typical one; see formula.QUOTIENT
_ROOT_ERROR = 1e-15  # of a typical value: how far from zero a root of zero may come out
_NEARLY_ZERO = 1e-30  # of a typical argument, for a logarithm or a negative power
_MOST_SUBSETS = 100  # A sum of the smallest terms is one kink, if it has no more choices than this.
_KNOWN = (
    "sum, min, max, minimum, maximum, abs, pos, sum_smallest, sum_largest, sqrt, square, power, "
    "inv_pos, log, log1p, exp, logistic, log_sum_exp, entr, rel_entr, kl_div, huber, geo_mean, "
    "harmonic_mean, norm, sum_squares, quad_over_lin and quad_form"
)


class Translator:
    """Adds the steps of expressions in the placeholders `rates`, in bit/s/Hz, and `power`.

    Attributes:
        quotients: for the id of each quotient, its steps, in its own shape.
    """

    def __init__(self, rates: cp.Variable, power: cp.Variable, typical: Known) -> None:
        self.rates, self.power, self.typical = rates, power, typical
        self.builder = Builder()
        self.quotients: dict[int, Indices] = {}

    def steps(self, node: cp.Expression) -> Indices:
        """The step of each entry of `node`."""
        if node.is_constant() or isinstance(node, cp.Variable) or _is_linear(node):
            return self._affine(node)
        if is_quotient(node):
            self.quotients[id(node)] = self._quotient(node)
            return self.quotients[id(node)]
        if isinstance(node, Elementwise):
            return self._entry_by_entry(node)
        if isinstance(node, atoms.QuadForm):
            return self._quadratic_form(node)
        return self._reduction(node)

    def _affine(self, node: cp.Expression) -> Indices:
        """Put a new variable for each curved part, and read the coefficients off the gradient."""
        stand_ins: dict[int, tuple[cp.Variable, Indices | None]] = {}

        def linear_part(part: cp.Expression) -> cp.Expression:
            if part.is_constant():
                return part
            if _is_linear(part):
                return part.copy([linear_part(argument) for argument in part.args])
            if id(part) not in stand_ins:
                variable = cp.Variable(part.shape, value=np.zeros(part.shape))
                stand_ins[id(part)] = variable, self._inputs(part)
            variable = stand_ins[id(part)][0]
            return variable / math.log(2) if part is self.rates else variable

        linear = linear_part(node)
        constants, slopes = dense(linear.value).ravel(order="F"), linear.grad
        matrices = [
            (sparse.csc_array(_as_matrix(slopes[variable])), inputs)
            for variable, inputs in stand_ins.values()
        ]
        made = [self._affine_entry(i, float(c), matrices) for i, c in enumerate(constants)]
        return np.reshape(made, node.shape, order="F")

    def _inputs(self, part: cp.Expression) -> Indices | None:
        if part is self.power:
            return None
        if part is self.rates:
            return np.array([self.builder.step(op.RATE, [k]) for k in range(part.size)])
        return np.ravel(self.steps(part), order="F")

    def _affine_entry(self, index: int, constant: float, matrices: list[Any]) -> int:
        arguments: list[int] = []
        factors: list[float] = []
        load = None
        for matrix, inputs in matrices:
            column = slice(matrix.indptr[index], matrix.indptr[index + 1])
            used = matrix.data[column] != 0
            rows, values = matrix.indices[column][used], matrix.data[column][used]
            if inputs is not None:
                arguments += inputs[rows].tolist()
                factors += values.tolist()
            elif rows.size:  # CVXPY counts entries down the columns, and we along the rows.
                beams, users = np.divmod(rows, self.power.shape[0])
                entries = users * self.power.shape[1] + beams
                order = np.argsort(entries)
                load = self.builder.step(op.LOAD, entries[order], values[order], constant)
        if load is not None:
            return self._sum([*arguments, load], [*factors, 1.0])
        return self._sum(arguments, factors, constant)

    def _sum(self, arguments: Any, factors: Any = None, constant: float = 0.0) -> int:
        if len(arguments) == 1 and constant == 0 and (factors is None or factors[0] == 1):
            return int(arguments[0])
        return self.builder.step(op.SUM, arguments, factors, constant)

    def _minus(self, x: int) -> int:
        return self._sum([x], [-1.0])

    def _least(self, arguments: Any) -> int:
        distinct = sorted({int(x) for x in arguments})
        return distinct[0] if len(distinct) == 1 else self.builder.step(op.LEAST, distinct)

    def _most(self, arguments: Any) -> int:
        return self._minus(self._least([self._minus(x) for x in arguments]))

    def _abs(self, x: int) -> int:
        return self._most([x, self._minus(x)])

    def _power(self, x: int, exponent: float, size: float) -> int:
        share = max(_ROOT_ERROR ** (1 / exponent), 1e-60) if 0 < exponent < 1 else _NEARLY_ZERO
        return self.builder.step(op.POWER, [x], [share * (size or 1.0)], exponent)

    def _log(self, x: int, size: float) -> int:
        return self.builder.step(op.LOG, [x], [_NEARLY_ZERO * (size or 1.0)])

    def _measured(self, node: cp.Expression) -> Measure:
        return measure(node, self.typical)

    def _spread_over(self, node: cp.Expression, shape: tuple[int, ...]) -> tuple[Any, Any]:
        """The steps of `node` and their typical sizes, both in `shape`."""
        sizes = np.nan_to_num(self._measured(node).size, nan=1.0, posinf=1.0)
        return np.broadcast_to(self.steps(node), shape), np.broadcast_to(sizes, shape)

    def _quotient(self, node: cp.Expression) -> Indices:
        top, bottom = node.args
        tops, sizes = self._spread_over(top, node.shape)
        bottoms = np.broadcast_to(self.steps(bottom), node.shape)
        bend = 0.0 if bottom.is_affine() else 1.0 if bottom.is_convex() else -1.0
        made = np.empty(node.shape, dtype=np.int64)
        for i in np.ndindex(node.shape):
            least = _SMALL_NUMERATOR * (sizes[i] or 1.0) / 2  # A size counts a rate twice.
            made[i] = self.builder.step(
                op.QUOTIENT, [int(tops[i]), int(bottoms[i])], [least, 0.0], bend
            )
        return made

    def _entry_by_entry(self, node: cp.Expression) -> Indices:
        parts = [self._spread_over(argument, node.shape) for argument in node.args]
        made = np.empty(node.shape, dtype=np.int64)
        for i in np.ndindex(node.shape):
            made[i] = self._entry(node, [x[i] for x, _ in parts], [size[i] for _, size in parts])
        return made

    def _entry(self, node: cp.Expression, xs: list[int], sizes: list[float]) -> int:
        x, size, step = xs[0], sizes[0], self.builder.step
        if isinstance(node, atoms.minimum):
            return self._least(xs)
        if isinstance(node, atoms.maximum):
            return self._most(xs)
        if isinstance(node, atoms.abs):
            return x if node.args[0].is_nonneg() else self._abs(x)
        if isinstance(node, atoms.Power):
            return self._power(x, float(node.p.value), size)
        if isinstance(node, atoms.log1p):
            return self._log(self._sum([x], constant=1.0), 1.0)
        if isinstance(node, atoms.log):
            return self._log(x, size)
        if isinstance(node, atoms.exp):
            return step(op.EXP, [x])
        if isinstance(node, atoms.logistic):
            return step(op.SOFTPLUS, [x])
        if isinstance(node, atoms.entr):
            return self._minus(step(op.PRODUCT, [x, self._log(x, size)]))
        if isinstance(node, atoms.rel_entr | atoms.kl_div):
            ratio = self._sum([self._log(x, size), self._log(xs[1], sizes[1])], [1.0, -1.0])
            entropy = step(op.PRODUCT, [x, ratio])
            if isinstance(node, atoms.rel_entr):
                return entropy
            return self._sum([entropy, x, xs[1]], [1.0, -1.0, 1.0])
        if isinstance(node, atoms.huber):  # x², less the square of what lies beyond ±M
            beyond = [self._sum([x], [sign], -float(node.M.value)) for sign in (1.0, -1.0)]
            excess = self._most([self._sum([]), *beyond])
            return self._sum([self._power(x, 2, size), self._power(excess, 2, size)], [1.0, -1.0])
        raise _unknown(node)

    def _quadratic_form(self, node: cp.Expression) -> Indices:
        if not node.args[1].is_constant():
            raise _unknown(node)
        matrix = dense(node.args[1].value)
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        if values[0] * values[-1] < -1e-10 * np.abs(values).max() ** 2:
            raise InputError(f"the objective is not concave in {shown(node)}")
        xs = np.ravel(self.steps(node.args[0]))
        squares = [self._power(self._sum(xs, vector), 2, 1.0) for vector in vectors.T]
        return np.full(node.shape, self._sum(squares, values))

    def _reduction(self, node: cp.Expression) -> Indices:
        """An atom that makes one number of many, perhaps along an axis."""
        xs, sizes = self._spread_over(node.args[0], node.args[0].shape)
        axis = getattr(node, "axis", None)
        if not isinstance(axis, int):
            if node.size != 1:
                raise _unknown(node)
            return np.full(node.shape, self._reduced(node, xs.ravel("F"), sizes.ravel("F")))
        groups = [np.moveaxis(a, axis, -1).reshape(-1, xs.shape[axis]) for a in (xs, sizes)]
        made = [self._reduced(node, *group) for group in zip(*groups, strict=True)]
        return np.reshape(made, node.shape)

    def _reduced(self, node: cp.Expression, xs: Indices, sizes: Any) -> int:
        if isinstance(node, atoms.min):
            return self._least(xs)
        if isinstance(node, atoms.max):
            return self._most(xs)
        if isinstance(node, atoms.sum_largest) and float(node.k).is_integer():
            return self._minus(self._sum_smallest([self._minus(x) for x in xs], int(node.k)))
        if isinstance(node, atoms.GeoMean):
            counted = np.flatnonzero(getattr(node, "_keep", np.ones(len(xs))))
            logs = [self._log(xs[i], sizes[i]) for i in counted]
            return self.builder.step(op.EXP, [self._sum(logs, [float(w) for w in node.w])])
        if isinstance(node, atoms.log_sum_exp):  # log(eᵃ + eᵇ) = a + log(1 + eᵇ⁻ᵃ)
            total = int(xs[0])
            for x in xs[1:]:
                rest = self.builder.step(op.SOFTPLUS, [self._sum([x, total], [1.0, -1.0])])
                total = self._sum([total, rest])
            return total
        if isinstance(node, atoms.quad_over_lin):  # sum_squares is one
            squares = self._sum([self._power(x, 2, s) for x, s in zip(xs, sizes, strict=True)])
            if node.args[1].is_constant():
                return self._sum([squares], [1 / float(np.squeeze(node.args[1].value))])
            below, size = (a.item() for a in self._spread_over(node.args[1], node.args[1].shape))
            return self.builder.step(op.PRODUCT, [squares, self._power(below, -1, size)])
        if isinstance(node, atoms.norm1 | atoms.norm_inf | atoms.Pnorm):
            return self._norm(node, xs.tolist(), sizes)
        raise _unknown(node)

    def _norm(self, node: cp.Expression, xs: list[int], sizes: Any) -> int:
        p = float(node.p) if isinstance(node, atoms.Pnorm) else 1.0
        if p >= 1 and p % 2 != 0 and not node.args[0].is_nonneg():
            xs = [self._abs(x) for x in xs]
        if isinstance(node, atoms.norm_inf):
            return self._most(xs)
        if p == 1:
            return self._sum(xs)
        powers = [self._power(x, p, size) for x, size in zip(xs, sizes, strict=True)]
        return self._power(self._sum(powers), 1 / p, float((sizes.max() or 1.0) ** p))

    def _sum_smallest(self, xs: list[int], count: int) -> int:
        count = min(count, len(xs))
        if math.comb(len(xs), count) <= _MOST_SUBSETS:
            return self._least([self._sum(some) for some in itertools.combinations(xs, count)])
        best = [self._sum([])]  # best[j] is the sum of the j smallest terms so far.
        for x in xs:
            with_x = [self._sum([earlier, x]) for earlier in best[:count]]
            merged = [self._least(pair) for pair in zip(best[1:], with_x, strict=False)]
            best = [best[0], *merged, *with_x[len(merged) :]]
        return best[count]


def _is_linear(node: cp.Expression) -> bool:
    """Whether the atom itself is affine, whatever its arguments are."""
    return isinstance(node, AffAtom) and not is_quotient(node)


def _as_matrix(slope: Any) -> Any:
    return slope if sparse.issparse(slope) else np.atleast_2d(slope)


def _unknown(node: cp.Expression) -> InputError:
    return InputError(
        f"the objective uses {shown(node)}, whose slopes beamee does not know. "
        f"Write it with these functions of CVXPY: {_KNOWN}"
    )
