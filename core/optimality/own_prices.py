"""As `least_prices.py`, for a problem with constraints of the user's own.

These may be curved, or have kinks and variables, so no matrix holds their slopes. Instead the conic
program of the linear step is solved again with one constraint moved a little. Once that has given
way, its multiplier is the least of the valid ones; once it has been tightened, the greatest.
"""

import cvxpy as cp
import numpy as np

from beamee.convex.backends import ConicFailure
from beamee.convex.constraints import OwnConstraints, cleared
from beamee.model.inputs import Array, Mask
from beamee.model.rates import Slopes
from beamee.objectives.goal import Goal
from beamee.optimality.least_prices import Least, unmarked
from beamee.optimality.linear_step import Verdict
from beamee.optimality.own import LinearStep

_MOVE = 1e-4  # of a constraint's size: far above a solver's error, and far below its curvature
_SAME, _NEGLIGIBLE = (
    1e-2,
    1e-5,
)  # multipliers that differ by less of themselves, or of the objective
_MOST_MOVED = 32  # entries that are moved one by one, at two conic programs each


class _Movable:
    """The linear step, with a parameter by which each entry of a constraint gives way."""

    def __init__(self, step: LinearStep) -> None:
        self._step = step
        self._moved = [old for old in step.priced if not isinstance(old, cp.constraints.PSD)]
        self._ends = np.cumsum([old.size for old in self._moved])
        self._way = cp.Parameter(self._ends[-1])
        self._new = []
        for old, end in zip(self._moved, self._ends, strict=True):
            excess, way = cp.vec(old.expr, order="C"), self._way[end - old.size : end]
            equality = isinstance(old, cp.constraints.Equality)
            self._new.append(excess == way if equality else excess <= way)
        replaced = {old.id for old in self._moved}
        kept = [other for other in step.constraints if other.id not in replaced]
        self._program = cp.Problem(cp.Minimize(step.cost), [*kept, *self._new])
        self.found = _flat(self._moved)

    def multipliers(self, way: Array) -> Array | None:
        """Those of the program after the constraints gave way by `way`; None if it has no point."""
        self._way.value = _MOVE * way
        backend = self._step.backend
        solved = backend.run(self._program, next(iter(backend.attempts(precise=True))))
        return _flat(self._new) if solved else None

    def by_constraint(self, values: Array) -> dict[int, Array]:
        """One number an entry, as an array for the id of each constraint."""
        parts = zip(self._moved, np.split(values, self._ends[:-1]), strict=True)
        return {old.id: part.reshape(old.shape) for old, part in parts}


def _flat(constraints: list[cp.Constraint]) -> Array:
    return cleared(np.concatenate([np.ravel(each.dual_value) for each in constraints]))


def _differ(least: Array, most: Array) -> Mask:
    return most - least > _SAME * np.minimum(np.abs(least), np.abs(most)) + _NEGLIGIBLE


def least_multipliers(
    own: OwnConstraints, goal: Goal, power: Array, slopes: Slopes, verdict: Verdict
) -> Least:
    """The least multipliers at the stationary `power`, whose `verdict` is given."""
    if verdict.own is None:
        return unmarked(verdict)
    step = LinearStep(own, goal, power, slopes, verdict.tangent)
    try:
        step.solve()
    except ConicFailure:
        return unmarked(verdict)
    movable = _Movable(step)
    least, many = _ranges(movable)
    if not many.any():
        return unmarked(verdict)
    gains = movable.by_constraint(np.where(many, least, movable.found))
    marks = movable.by_constraint(many.astype(float))
    return Least(
        step.verdict(verdict.stationarity, lambda each: gains.get(each.id, each.dual_value)),
        step.verdict(verdict.stationarity, lambda each: marks.get(each.id, np.zeros(each.shape))),
    )


def _ranges(movable: _Movable) -> tuple[Array, Mask]:
    """The least of each multiplier, and whether it has other values too."""
    found = movable.found
    # Moving all constraints by random amounts, both ways, shows whether any multiplier can change.
    way = np.random.default_rng(0).uniform(0.5, 1, len(found))
    ends = [movable.multipliers(sign * way) for sign in (1, -1)]
    seen = np.array([found, *(end for end in ends if end is not None)])
    least, most = seen.min(axis=0), seen.max(axis=0)
    if len(seen) == 3 and not _differ(least, most).any():
        return found, _differ(least, most)

    price = np.abs(seen).max(axis=0)
    dearest = np.argsort(-price)[: np.count_nonzero(price > _NEGLIGIBLE)]
    many = np.zeros(len(found), dtype=bool)
    for entry in dearest[:_MOST_MOVED]:
        alone = (np.arange(len(found)) == entry).astype(float)
        looser, tighter = (movable.multipliers(sign * alone) for sign in (1, -1))
        least[entry] = found[entry] if looser is None else looser[entry]
        many[entry] = looser is None or tighter is None or _differ(looser, tighter)[entry]
    many[dearest[_MOST_MOVED:]] = True  # Nothing has shown that these are unique.
    return np.where(np.abs(least) > _NEGLIGIBLE * price, least, 0), many
