"""What `constraints=f` sees, and how its constraints reach a program and are checked.

`f` is called once, on placeholders for the powers and the rates. Each program gets a copy of the
constraints that is scaled for its own powers. No solver is asked whether they hold.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from beamee.convex.backends import Backend
from beamee.convex.conditions import Condition, checked, conditions_of
from beamee.convex.model import Model, called, uneven
from beamee.convex.scaling import Scaler, require_resolvable
from beamee.convex.sizes import Known, Measure, dense, measure, miss
from beamee.convex.variables import stand_in, with_units
from beamee.model.inputs import Array, InputError
from beamee.model.problem import Problem

_IDLE_SHARE = 0.01  # of the total: what scaling spreads over all entries, as any may get power
_VARIABLE_SPREAD = 1e-3  # of its unit: the least size of a variable that a solver has found
_NO_PRICE = 1e-8  # What a solver leaves as the multiplier of a slack constraint is below this.
_EXACT = 1e-9  # a miss that is not worth another attempt


class Scaled(NamedTuple):
    """The user's constraints on new variables: `shares` = power / `unit`, and the rates.

    `divisors` has what the first of the `constraints` were divided by: one for each condition.
    """

    unit: float
    shares: cp.Variable
    bits: cp.Variable
    constraints: list[cp.Constraint]
    divisors: list[Any]


class Miss(NamedTuple):
    """The constraint that is broken most, counted from 1, and by what share of its size."""

    share: float
    number: int

    def __str__(self) -> str:
        how_far = f" by {self.share:.2g} of its size" if np.isfinite(self.share) else ""
        return f"misses your constraint {self.number}{how_far}"


def cleared(multipliers: Any) -> Array:
    """A solver's multipliers for constraints of order one, less those that are only its error."""
    return np.where(np.abs(multipliers) > _NO_PRICE, multipliers, 0)


class OwnConstraints:
    """The constraints that a user's function returns for one problem."""

    def __init__(self, problem: Problem, make: Callable[[Model], Any], backend: Backend) -> None:
        if not callable(make):
            raise InputError("constraints must be a function, as in lambda m: [m.rates[0] >= 1]")
        self.problem, self.backend = problem, backend
        self._power = cp.Variable((problem.n_users, problem.n_beams), name="power")
        self._bits = cp.Variable(problem.n_users, name="rates")
        # The minimum changes nothing, but makes CVXPY treat the rates as concave, not as affine.
        model = Model(self._power, cp.minimum(self._bits, self._bits), problem)
        found = checked(called(make, model, "the function for the constraints"))

        self._conditions: list[Condition] = []
        self._domains: list[Condition] = []  # such as x >= 0 for sqrt(x); CVXPY adds them itself
        bounds: list[Condition] = []
        added: dict[int, cp.Variable] = {}
        for number, constraint in enumerate(found, 1):
            for condition in conditions_of(number, constraint):
                self._conditions.append(condition)
                self._domains += _all_conditions(number, condition.expression.domain)
                for variable in self._added_in(condition):
                    if variable.id not in added and variable.attributes["bounds"]:
                        bounds += _all_conditions(number, variable.domain)
                    added[variable.id] = variable
        self._added = list(added.values())
        self._stated = len(self._conditions)  # These come first, and have multipliers.
        self._conditions += bounds
        self.count = len(found)

        start, ones = problem.default_start(), np.ones(problem.n_users)
        self.scaled_near(start, ones)  # This refuses what is not convex.
        typical = self._with_units(problem.default_total * uneven(start.shape), ones)
        for condition in self._conditions:
            require_resolvable(condition, typical)

    def _added_in(self, condition: Condition) -> list[cp.Variable]:
        """The variables that the user has made."""
        ours = (self._power.id, self._bits.id)
        return [v for v in condition.expression.variables() if v.id not in ours]

    def _with_units(self, power: Array, rates: Array) -> Known:
        model = {self._power.id: Measure(power, power), self._bits.id: Measure(rates, abs(rates))}
        return with_units(self._added, self._conditions, model)

    def _scaler(self, typical: Known, power: cp.Expression, rates: cp.Expression) -> Scaler:
        stand_ins = {v.id: stand_in(v, typical[v.id].value) for v in self._added}
        return Scaler(typical, stand_ins | {self._power.id: power, self._bits.id: rates})

    def scaled_near(self, power: Array, rates: Array) -> Scaled:
        """The constraints, scaled for answers near these powers and rates in bit/s/Hz."""
        unit = float(power.sum()) or self.problem.default_total
        typical = self._with_units(
            power + _IDLE_SHARE * unit * uneven(power.shape),
            np.abs(rates) + _IDLE_SHARE * (np.abs(rates).max() or 1.0),
        )
        shares, bits = cp.Variable(power.shape), cp.Variable(len(rates))
        scaler = self._scaler(typical, unit * shares, bits)
        pairs = [scaler.constraint(condition) for condition in self._conditions]
        constraints = [*(constraint for constraint, _ in pairs), *scaler.ties.values()]
        return Scaled(unit, shares, bits, constraints, [divisor for _, divisor in pairs])

    def stated(self, scaled: Scaled) -> list[cp.Constraint]:
        """Those of the `scaled` constraints that have multipliers."""
        return scaled.constraints[: self._stated]

    def multipliers(
        self, scaled: Scaled, worth: float, dual_of: Callable[[cp.Constraint], Any]
    ) -> list[Any]:
        """One for each of the user's constraints, in its own shape and unit.

        `scaled` is from a program that has been solved, and whose objective is in units of `worth`.
        """
        parts: list[list[Any]] = [[] for _ in range(self.count)]
        for index, condition in enumerate(self._conditions[: self._stated]):
            dual = np.reshape(dual_of(scaled.constraints[index]), condition.expression.shape)
            parts[condition.number - 1].append(worth * cleared(dual) / scaled.divisors[index])
        return [_joined(part) for part in parts]

    def excesses(self, power: Array, rates: Array) -> Measure:
        """a − b for every entry of each a <= b or a == b that has no variable of the user's."""
        known = {self._power.id: Measure(power, power), self._bits.id: Measure(rates, abs(rates))}
        values, spreads = [np.empty(0)], [np.empty(0)]
        for condition in self._conditions:
            if condition.relation != ">>" and not self._added_in(condition):
                value, spread = measure(condition.expression, known)
                values.append(dense(value).real.ravel())
                spreads.append(np.broadcast_to(spread, condition.expression.shape).ravel())
        return Measure(np.concatenate(values), np.concatenate(spreads))

    def worst_miss(self, power: Array, rates: Array) -> Miss:
        """Evaluate every constraint in NumPy, at these powers and rates in bit/s/Hz.

        The user's own variables need values for that. A solver suggests them, and they are left in
        the variables. A poor suggestion can only make the miss look larger.
        """
        known = self._with_units(power, rates)
        if not self._added:
            return self._worst(known)
        slack = cp.Variable(nonneg=True)
        scaler = self._scaler(known, cp.Constant(power), cp.Constant(rates))
        with_variables = [c for c in self._conditions if self._added_in(c)]
        relaxed = [scaler.constraint(condition, slack)[0] for condition in with_variables]
        program = cp.Problem(cp.Minimize(slack), [*relaxed, *scaler.ties.values()])
        best = Miss(np.inf, with_variables[0].number)
        for options in self.backend.attempts(precise=True):
            if not self.backend.run(program, options):
                continue
            trial = dict(known)
            for variable in self._added:
                value = dense(scaler.stand_ins[variable.id].value)
                spread = np.abs(value) + _VARIABLE_SPREAD * known[variable.id].value
                trial[variable.id] = Measure(value, spread)
            if (worst := self._worst(trial)) < best:
                best = worst
                for variable in self._added:
                    variable.save_value(trial[variable.id].value)
            if not _EXACT < best.share < np.sqrt(_EXACT):
                break
        return best

    def _worst(self, known: Known) -> Miss:
        misses = [Miss(miss(c, known), c.number) for c in (*self._conditions, *self._domains)]
        return max(misses, default=Miss(0.0, 0))


def _joined(multipliers: list[Any]) -> Any:
    """Those of one constraint's conditions. If they differ in shape, the first is the main one."""
    alike = len({np.shape(part) for part in multipliers}) == 1
    joined = np.array(multipliers if alike and len(multipliers) > 1 else multipliers[0])
    return joined.item() if joined.ndim == 0 else joined


def _all_conditions(number: int, constraints: list[cp.Constraint]) -> list[Condition]:
    return [part for constraint in constraints for part in conditions_of(number, constraint)]
