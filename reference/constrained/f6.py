"""Solve the constrained F6 on a working set of entries, and verify every answer.

As in f6/solver.py, the set grows until no entry outside it wants power. The solver's multipliers
say what an entry wants. There is no polish: every answer is the conic solver's own.
"""

from typing import NamedTuple

import numpy as np

from beamee.model.goal import Goal, towards_floors
from beamee.model.inputs import Array, Mask
from beamee.model.linear_step import Slopes
from beamee.model.rates import NATS_PER_BIT, linear_gap
from beamee.reference.constrained.forms import ConstrainedProgram
from beamee.reference.f6.backends import Backend
from beamee.reference.f6.solver import LARGE, largest, strongest
from beamee.reference.f6.surrogate import Sample, Surrogate
from beamee.reference.f6.verification import FEASIBILITY, PRECISE, USABLE, ConicFailure
from beamee.reference.own.constraints import OwnConstraints
from beamee.reference.own.programs import needed_entries

_WANTED = 1e-8  # An entry joins the set if its net gradient exceeds this share of its terms.
_DUST, _DRY = 1e-6, 1e-4  # as in f6/polish.py, but relative to the user's own rate
_MISSED_FLOOR = 1e-7  # the share by which an answer may miss a floor
_FEW_TIMES = 10  # A user who needs a rate gets a unit of power of at most this many times its own.


class Answer(NamedTuple):
    """A verified optimum on a set of entries."""

    sample: Sample
    entries: Mask
    wish: Array  # (K, M): the Lagrangian's gradient, over its terms
    reached: float  # the program's t
    doubt: float  # the gain of the best linear step, over the objective


class Step:
    """F5 at one anchor: its numerator, with the charge that breaks ties, and its floors."""

    def __init__(self, surrogate: Surrogate, goal: Goal, gain: float = 1.0) -> None:
        self.surrogate, self.goal = surrogate, goal
        self.anchor = surrogate.at(surrogate.anchor)
        self.tie_break = goal.tie_break(self.anchor.parts, gain)
        self.floors = np.minimum(goal.floors, self.anchor.parts)  # The anchor may miss by rounding.

    def numerator(self, sample: Sample) -> float:
        """In nats."""
        anchor = self.anchor
        tangent = anchor.value + float(np.vdot(anchor.gradient, sample.power - anchor.power))
        return self.goal.numerator(sample.parts) + self.tie_break * (sample.value - tangent)

    def consumed(self, sample: Sample) -> float:
        """The denominator."""
        return self.goal.xi * float(sample.power.sum()) + self.goal.circuit


class F6Solver:
    """Solves the F6 problems of one goal, keeping the compiled program between them."""

    def __init__(
        self, backend: Backend, own: OwnConstraints | None, reaching: bool = False
    ) -> None:
        self.backend, self.own, self.reaching = backend, own, reaching
        self._program: ConstrainedProgram | None = None

    def solve(self, step: Step, eta: float, near: Sample, enough: float = np.inf) -> Answer:
        """Maximise numerator − η·consumed, or only until t is `enough`. `near` is feasible."""
        problem = step.surrogate.problem
        open_ = problem.rows.allowed & (problem.omega.any(axis=(0, 1)) | (self.own is not None))
        batch, entries = max(32, 4 * problem.n_users), (near.power > 0) & open_
        if not entries.any() or (self._program is None and entries.sum() > 4 * batch):
            entries = self._few_entries(step, near, batch) & open_
        while True:
            try:
                answer = self._solve_on(step, entries, step.goal.xi * eta)
            except ConicFailure:
                # A user's constraint may need a trace of power on an entry that looked idle.
                if self.own is None or not (open_ & ~entries).any():
                    raise
                entries = open_
                continue
            wish = np.where(open_ & ~answer.entries, answer.wish, 0)
            if wish.max() <= _WANTED or answer.reached >= enough:
                return answer
            more = largest(wish, max(batch, int(entries.sum()) // 2)) & (wish > 0)
            entries = answer.entries | more

    def _few_entries(self, step: Step, near: Sample, batch: int) -> Mask:
        """A small set on which the constraints can be met."""
        allowed = step.surrogate.problem.rows.allowed
        entries = largest(np.where(allowed, near.gradient, -np.inf), batch) | strongest(
            near, allowed
        )
        if self.own:
            entries |= needed_entries(self.own, near.power, near.parts / NATS_PER_BIT)
        if self.reaching or not (self.own or step.goal.floors.any()):
            return entries
        first = Step(step.surrogate, towards_floors(step.goal._replace(floors=step.floors)))
        scout = F6Solver(self.backend, self.own, reaching=True)
        return scout.solve(first, 0.0, near, enough=1 + USABLE).entries

    def _scaling(self, step: Step, level: float) -> Array:
        """(K, M) inverse units of power."""
        goal, rows, anchor = step.goal, step.surrogate.problem.rows, step.anchor.power
        scaling = step.surrogate.delta + level / (goal.weights.max() or 1.0)
        capped = rows.bound[rows.row] > 0
        np.maximum.at(
            scaling.ravel(), rows.entry[capped], rows.weight[capped] / rows.bound[rows.row[capped]]
        )
        spent = anchor.sum(axis=1, keepdims=True)
        needy = (goal.floors + goal.fair > 0)[:, None] & (spent > 0)
        return np.maximum(scaling, needy / (_FEW_TIMES * spent + ~needy))

    def _solve_on(self, step: Step, entries: Mask, level: float) -> Answer:
        surrogate, backend, scaling = step.surrogate, self.backend, self._scaling(step, level)
        price = level + step.tie_break * step.anchor.gradient
        usable = []
        for attempt, options in enumerate(backend.attempts(precise=True)):
            program = self._program
            if attempt or not (
                program and program.serves(surrogate, entries, scaling, surrogate.problem.p_max)
            ):
                rates = step.anchor.parts / NATS_PER_BIT
                own = self.own.scaled_near(step.anchor.power, rates) if self.own else None
                program = ConstrainedProgram(
                    surrogate, entries, scaling, step.goal, own, self.reaching
                )
            self._program = program
            assert program is not None
            program.set_step(surrogate, step.goal.weights + step.tie_break, step.floors, price)
            if not backend.run(
                program.problem, options, surrogate.kappa.size * entries.sum() > LARGE
            ):
                continue
            try:
                usable.append(_verified(step, program, price))
            except (ConicFailure, ArithmeticError, np.linalg.LinAlgError) as error:
                backend.complaint = str(error)
                continue
            if usable[-1].doubt <= PRECISE:
                break
        if not usable:
            raise ConicFailure(f"The last attempt with {backend.name} failed: {backend.complaint}.")
        return min(usable, key=lambda answer: answer.doubt)


def _verified(step: Step, program: ConstrainedProgram, price: Array) -> Answer:
    """Clear the dust off the program's answer, and judge it by the solver's own multipliers."""
    problem, raw, duals = step.surrogate.problem, program.power(), program.duals()
    if not (np.isfinite(raw).all() and np.isfinite(duals.price).all()):
        raise ConicFailure("its answer is not finite")
    power = problem.rows.scaled_inside(np.maximum(raw, 0))
    if (excess := np.abs(raw - power).sum() / (power.sum() + program.unit.min())) > FEASIBILITY:
        raise ConicFailure(f"its point is infeasible by {excess:.1e}")

    def examine(power: Array) -> tuple[Sample, Array, Array]:
        sample = step.surrogate.at(power)
        slopes = Slopes(sample.parts, sample.own_gradient, sample.harm)
        net = slopes.weighted(duals.weights) - price - duals.price
        gained = duals.weights[:, None] * slopes.own
        return (
            sample,
            net,
            net / (gained + np.abs(gained - net) + _DRY * program.scale * sample.delta + 1e-300),
        )

    sample, net, wish = examine(power)
    needed = np.where(step.goal.floors + step.goal.fair > 0, np.abs(sample.parts), 1.0)[:, None]
    tiny = (
        power
        * (
            sample.own_gradient / np.minimum(needed + 1e-300, 1)
            + sample.delta
            + 1 / (power.sum() or 1.0)
        )
        < _DUST
    )
    sample, net, wish = examine(np.where(tiny & (wish < -_DRY), 0, power))

    floored = step.floors > 0
    missed = float((1 - sample.parts[floored] / step.floors[floored]).max(initial=0))
    if not missed <= _MISSED_FLOOR:
        raise ConicFailure(f"its point misses a floor by {missed:.1e}")
    # The solver's figures for the minorants must be ours, wherever they matter.
    gap = duals.slack + float(duals.weights @ np.abs(sample.parts - program.minorants.value))
    gap += linear_gap(np.where(program.entries, net, 0), sample.power, problem.p_max)
    size = abs(program.reached()) + float(step.goal.weights @ np.abs(sample.parts))
    if not gap <= USABLE * (program.scale + size):
        raise ConicFailure(
            f"a linear step from its point would gain {gap / program.scale:.1e} nats"
        )
    return Answer(
        sample, program.entries, wish, program.reached(), max(gap / (size + 1e-300), 100 * missed)
    )
