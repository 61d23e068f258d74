"""Tell a saddle from a local optimum.

1. Among the changes that keep the binding constraints as they are, to first order, find the one
   along which the Lagrangian curves upwards most.
2. Step that way, and return to the constraints, which are curved too.
3. Evaluate the new point. Only if it is feasible, and better than the slopes can explain, was the
   old one a saddle. So an error in the first two steps can hide a saddle, but cannot invent one.

A change is measured in shares of each power, so that no unit matters.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT, Slopes, slopes_at
from beamee.model.units import format_share
from beamee.objectives.goal import Goal, reported_value
from beamee.optimality.curvature import Product, lagrangian_curvature
from beamee.optimality.faces import Face, faces
from beamee.optimality.linear_step import Verdict
from beamee.workers.threads import preload

if TYPE_CHECKING:
    from beamee.convex.constraints import OwnConstraints

_LEAST_GAIN = 1e-7  # of the objective; less could be rounding error, times a large multiplier
_STEPS = 0.5 ** np.arange(1, 11)  # the largest share by which a power changes
_ROUNDING = 1e-11  # the share by which the better point may miss a floor
_CONIC_ROUNDING = 1e-9  # and one of the user's own constraints
_MOST_FOR_A_MATRIX = 300  # variables; with more, the Lanczos method finds the direction


@dataclass(frozen=True, eq=False)
class Saddle:
    """A better allocation near a stationary point, which proves that the point is a saddle.

    Attributes:
        power: The better (K, M) powers in watts, which are feasible. A solver that starts from them
            improves on them further.
        value: The value of the objective at these powers.
        gain: The relative improvement over the stationary point. If the objective is near zero
            because its terms cancel each other, the improvement is divided by the size of those
            terms rather than by the objective.
    """

    power: Array = field(repr=False)
    value: float
    gain: float

    @property
    def reason(self) -> str:
        """In words, as one of the reasons in a report."""
        return (
            "a saddle, not a local optimum: a feasible allocation nearby is "
            f"{format_share(self.gain)} better, with the value {self.value:.8g}"
        )

    def __str__(self) -> str:
        return f"It is {self.reason}."


def find_saddle(
    problem: Problem, goal: Goal, own: "OwnConstraints | None", power: Array, verdict: Verdict
) -> Saddle | None:
    """A better point near the feasible and stationary `power`, whose `verdict` is given."""
    if not (verdict.tangent.size > 0 and np.isfinite(verdict.rows).all() and power.any()):
        return None
    slopes = slopes_at(problem, power)
    curvature = lagrangian_curvature(problem, goal, power, slopes, verdict)
    # The slopes alone promise up to the stationarity, and that is no sign of a saddle.
    needed = _LEAST_GAIN + 2 * verdict.stationarity
    for face in faces(problem, goal, own, power, slopes, verdict):
        bend, direction = _most_upward(face, curvature, verdict.tangent.size)
        for step in _STEPS[bend * _STEPS**2 > needed]:
            trials = [face.moved(sign * step * direction) for sign in (1, -1)]
            found = [_tried(problem, goal, power, slopes, verdict, trial) for trial in trials]
            better = [saddle for saddle in found if saddle is not None and saddle.gain > needed]
            for saddle in sorted(better, key=lambda saddle: -saddle.gain):
                if own is None or _within(own, saddle.power, power, slopes):
                    return saddle
    return None


def _most_upward(face: Face, curvature: Product, size: float) -> tuple[float, Array]:
    """The second derivative, over `size`, along the best direction; and that direction."""

    def product(shares: Array) -> Array:
        along = face.along(shares)
        bent = face.along(face.slopes_in_shares(curvature(face.in_watts(along)))) / size
        return bent - (shares - along)  # A change that leaves the face counts as curving down.

    count = len(face.units)
    if count <= _MOST_FOR_A_MATRIX:
        matrix = np.array([product(unit) for unit in np.eye(count)])
        direction = np.linalg.eigh(matrix + matrix.T)[1][:, -1]
    else:
        direction = _lanczos(product, count)
    direction = face.along(direction)
    largest = np.abs(direction[: len(face.entries)]).max(initial=0)
    if largest < FEASIBLE:  # The constraints leave no freedom.
        return 0.0, direction
    direction /= largest
    return float(direction @ product(direction)), direction


def _lanczos(product: Product, count: int) -> Array:
    """The eigenvector of the largest eigenvalue."""
    preload("scipy.sparse.linalg")
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    # A symmetric start would never find the direction in which identical users part.
    start = np.random.default_rng(0).standard_normal(count)
    # ARPACK's tolerance is a share of the eigenvalue, which may be zero. So all are shifted by 2.
    shifted = LinearOperator((count, count), lambda x: product(x) + 2 * x, dtype=float)
    for tolerance in (1e-7, 1e-5, 1e-3):
        try:
            _, vectors = eigsh(shifted, 1, which="LA", v0=start, ncv=40, maxiter=30, tol=tolerance)
        except ArpackError:
            continue
        return vectors[:, 0]
    return start


def _tried(
    problem: Problem, goal: Goal, power: Array, slopes: Slopes, verdict: Verdict, trial: Array
) -> Saddle | None:
    """`trial`, scaled into the limits, if it then meets the floors and is better than `power`."""
    trial = problem.rows.scaled_inside(trial)
    rates = slopes_at(problem, trial).rates
    if (rates < goal.floors * (1 - _ROUNDING)).any():
        return None
    before = reported_value(problem, goal, slopes.rates / NATS_PER_BIT, power)
    after = reported_value(problem, goal, rates / NATS_PER_BIT, trial)
    size = verdict.tangent.size / (NATS_PER_BIT * (goal.xi * float(power.sum()) + goal.circuit))
    return Saddle(trial, after, (after - before) / size) if after > before else None


def _within(own: "OwnConstraints", trial: Array, power: Array, slopes: Slopes) -> bool:
    """Whether `trial` meets the user's constraints as well as `power` does."""
    miss = own.worst_miss(trial, slopes_at(own.problem, trial).rates / NATS_PER_BIT)
    # This comes second, since it leaves its values in the user's variables.
    before = own.worst_miss(power, slopes.rates / NATS_PER_BIT)
    return miss.share <= min(max(before.share, _CONIC_ROUNDING), FEASIBLE)
