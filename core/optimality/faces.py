"""The allocations near a stationary point at which its binding constraints still bind.

They form a *face* of the feasible set. Its variables are shares of the powers that are free to
move, and then of the objective's kinks, such as the least rate of max-min.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array, Indices, Mask
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT, Slopes, slopes_at
from beamee.objectives.goal import Goal
from beamee.objectives.tangent import branch_slack, values_of
from beamee.optimality.linear_step import Verdict, all_multipliers, program_at

if TYPE_CHECKING:
    from beamee.convex.constraints import OwnConstraints

_DUST = 1e-9  # of the total power and of the user's rate: an entry that is not worth moving
_NEAR = 1e-2  # the share of slack beyond which no constraint is held
_DEPENDENT = 1e-6  # a constraint that the others imply, up to this share, is not held again
_RETURNS, _RETURNED = 40, 1e-14  # the most steps back to the face, and the distance that ends them
_NUDGE = 1e-5  # the share by which a variable is moved, to find the slope of a user's constraint


class Face:
    """Changes of `power` that keep some constraints at their bounds.

    Args:
        entries: the free ones, in the flattened powers.
        units: the size of each variable: of the entries in watts, and then of the kinks.
        matrix: the slopes of the constraints that are held, in shares of those units.
        slack: gives how far each of them is from its bound, at any powers.
    """

    def __init__(
        self,
        power: Array,
        entries: Indices,
        units: Array,
        matrix: Array,
        slack: Callable[[Array], Array],
    ) -> None:
        self.power, self.entries, self.units, self._slack = power, entries, units, slack
        lengths = np.linalg.norm(matrix, axis=1)
        lengths[lengths == 0] = np.inf
        left, singular, right = np.linalg.svd(matrix / lengths[:, None], full_matrices=False)
        kept = singular > _DEPENDENT
        self._normals = right[kept]
        self._distances = (left[:, kept] / singular[kept]).T / lengths  # along those, from slacks

    def along(self, shares: Array) -> Array:
        """The part of a change that keeps the constraints, to first order."""
        return shares - (self._normals @ shares) @ self._normals

    def in_watts(self, shares: Array) -> Array:
        """A change of the variables, as one of the (K, M) powers."""
        change = np.zeros(self.power.shape)
        change.flat[self.entries] = (shares * self.units)[: len(self.entries)]
        return change

    def slopes_in_shares(self, gradient: Array) -> Array:
        """A (K, M) gradient in the powers, as one in the variables."""
        kinks = np.zeros(len(self.units) - len(self.entries))
        return np.append(gradient.ravel()[self.entries], kinks) * self.units

    def moved(self, shares: Array) -> Array:
        """The powers after a change, brought back to the face by steps at right angles to it."""
        trial, last = np.maximum(self.power + self.in_watts(shares), 0), np.inf
        for _ in range(_RETURNS):
            back = (self._distances @ self._slack(trial)) @ self._normals
            distance = np.abs(back[: len(self.entries)]).max()
            if not _RETURNED < distance < min(last, 1):
                break
            trial, last = np.maximum(trial + self.in_watts(back), 0), distance
        return trial


def faces(
    problem: Problem,
    goal: Goal,
    own: "OwnConstraints | None",
    power: Array,
    slopes: Slopes,
    verdict: Verdict,
) -> Iterator[Face]:
    """The face that holds only what has a price; then, if it differs, one that holds all that bind.

    A constraint may bind and cost nothing. The way up may then lead away from it, or along it.
    """
    tangent, total = verdict.tangent, float(power.sum())
    program, floored = program_at(problem, goal, power, slopes, tangent), goal.floors > 0
    # What is left of the slopes at a nearly stationary point puts a small price on slack rows too.
    price = all_multipliers(goal, verdict) * program.sizes / tangent.size
    priced = (price > FEASIBLE + 2 * verdict.stationarity) & (program.slack < _NEAR * program.sizes)
    tight = program.slack <= FEASIBLE * program.sizes
    counts = (power > _DUST * total) | (slopes.own * power > _DUST * slopes.rates[:, None])
    in_use, typical = counts & problem.rows.allowed, total / np.count_nonzero(counts)
    undecided = ~counts & problem.rows.allowed & (slopes.own > 0)
    undecided &= np.abs(verdict.net) * typical < _DUST

    def face(free: Mask, held: Mask) -> Face:
        entries = np.flatnonzero(free)
        watts = np.where(in_use, power, typical).ravel()[entries]
        columns = np.append(entries, power.size + np.arange(len(tangent.spans)))
        units = np.append(watts, tangent.spans)
        matrix = program.matrix[np.flatnonzero(held)][:, columns].toarray() * units
        if own is not None:
            binds, rows = _own_rows(own, power, slopes, entries, watts)
            matrix = np.vstack([matrix, np.pad(rows, ((0, 0), (0, len(tangent.spans))))])

        def slack(trial: Array) -> Array:
            rates = slopes_at(problem, trial).rates
            parts = [
                (rates - goal.floors)[floored],
                branch_slack(goal.formula, values_of(goal.formula, rates, trial), tangent),
                problem.rows.bound - problem.rows.load(trial),
                np.array([total]),
            ]
            found = np.concatenate(parts)[held]
            if own is None:
                return found
            return np.append(found, -own.excesses(trial, rates / NATS_PER_BIT).value[binds])

        return Face(power, entries, units, matrix, slack)

    if in_use.any():
        yield face(in_use | undecided, priced)
        if undecided.any() or (tight & ~priced).any():
            yield face(in_use, priced | tight)


def _own_rows(
    own: "OwnConstraints", power: Array, slopes: Slopes, entries: Indices, watts: Array
) -> tuple[Mask, Array]:
    """Which of the user's constraints bind, and their slopes in shares, by differences."""
    here = own.excesses(power, slopes.rates / NATS_PER_BIT)
    binds = here.value >= -FEASIBLE * here.spread
    rows = np.zeros((np.count_nonzero(binds), len(entries)))
    for column in range(len(entries) if binds.any() else 0):
        user, beam = divmod(entries[column], power.shape[1])
        change, rise = np.zeros(power.shape), -slopes.harm[:, beam]
        change[user, beam], rise[user] = 1, slopes.own[user, beam]
        up = _NUDGE * watts[column]
        down = min(up, power[user, beam])
        above, below = (
            own.excesses(power + by * change, (slopes.rates + by * rise) / NATS_PER_BIT).value
            for by in (up, -down)
        )
        rows[:, column] = (above - below)[binds] * watts[column] / (up + down)
    return binds, np.where(np.isfinite(rows), rows, 0)
