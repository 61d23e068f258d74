"""Solve F6 with CVXPY on a working set of entries.

Most powers are zero at the optimum, and conic solvers stall on thousands of idle cones. So F6 is
solved on a set of entries that grows until no entry outside it breaks the KKT conditions of the
full problem. F6 is concave, so that point is its exact optimum.
"""

import numpy as np

from beamee.convex.backends import Backend, ConicFailure
from beamee.model.inputs import Array, Mask
from beamee.reference.f6.parts import F5
from beamee.reference.f6.program import Program
from beamee.reference.f6.surrogate import Sample
from beamee.reference.f6.verification import PRECISE, Answer, polished, unpolished
from beamee.workers.threads import aside_if

LARGE = 50_000  # coefficients of interference, K·N for each entry; see `Backend.run`


class F6Solver:
    """Solves the F6 problems of one run, keeping the compiled program between them.

    Only the paper's own F6 can have the `polish`.

    Attributes:
        accuracy: the share of F6's value, or of an entry's terms, that can be told from zero.
        conic_value: the conic solver's own figure for the optimum of the last F6, in nats.
    """

    def __init__(self, backend: Backend, form: str = "exp_cone", polish: bool = True) -> None:
        self.backend, self.form, self.polish = backend, form, polish
        self.accuracy = 1e-11 if polish else 1e-9
        self.conic_value = np.nan
        self._program: Program | None = None

    def solve(self, f5: F5, eta: float, near: Sample) -> Sample:
        """Maximise numerator − η·denominator. `near` only suggests the first working set."""
        for part in f5.parts:
            part.set_eta(eta)
        useful, batch = _useful_entries(f5), max(32, 4 * len(near.power))
        entries = self._first_entries(f5, near, useful, batch)
        while True:
            answer = self._solve_on_enough(f5, eta, entries, useful)
            wish = np.where(useful & ~answer.entries, answer.wish, 0)
            if wish.max() <= self.accuracy:
                self.conic_value = answer.conic_value
                return answer.sample
            keenest = _largest(wish, max(batch, int(answer.entries.sum()) // 2))
            entries = answer.entries | (keenest & (wish > 0))

    def _first_entries(self, f5: F5, near: Sample, useful: Mask, batch: int) -> Mask:
        if self.form == "log_det":
            return useful
        entries = (near.power > 0) & useful
        first_solve = self._program is None
        if not entries.any() or (first_solve and entries.sum() > 4 * batch):
            entries = _largest(np.where(useful, near.gradient, -np.inf), batch)
            entries |= _best_beams(near, useful, 1)
            for part in f5.parts:
                entries |= part.needed_entries(near)
        return entries & useful

    def _solve_on_enough(self, f5: F5, eta: float, entries: Mask, useful: Mask) -> Answer:
        """Solve on `entries`. While that may be too few for the constraints, add more."""
        beams = 1
        while True:
            try:
                return self._solve_on(f5, eta, entries)
            except ConicFailure:
                if not any(part.needs_power for part in f5.parts) or (entries >= useful).all():
                    raise
            wider = entries
            while (wider == entries).all():
                beams *= 4
                wider = entries | _best_beams(f5.anchor, useful, beams)
            entries = wider

    def _solve_on(self, f5: F5, eta: float, entries: Mask) -> Answer:
        """The verified optimum on `entries`, or on a few more."""
        backend, unit = self.backend, _units(f5)
        large = f5.surrogate.kappa.size * entries.sum() > LARGE
        usable: list[Answer] = []
        for attempt, options in enumerate(backend.attempts(precise=not self.polish)):
            program = self._program
            if attempt or program is None or not program.serves(f5, entries, unit):
                program = self._program = Program(f5, entries, unit, self.form)
            program.model.move_to(f5.surrogate)
            if not backend.run(program.problem, options, large):
                continue
            try:
                verify = polished if self.polish else unpolished
                usable.append(aside_if(large, verify, f5, eta, program))
            except (ConicFailure, ArithmeticError, np.linalg.LinAlgError) as error:
                backend.complaint = str(error)
                continue
            if usable[-1].doubt <= PRECISE:
                break
        if not usable:
            raise ConicFailure(f"The last attempt with {backend.name} failed: {backend.complaint}.")
        return min(usable, key=lambda answer: answer.doubt)


def _useful_entries(f5: F5) -> Mask:
    """Those that may have power. A beam that nobody hears is useful only to meet a constraint."""
    problem = f5.surrogate.problem
    if any(part.needs_power for part in f5.parts):
        return problem.rows.allowed
    return problem.rows.allowed & problem.omega.any(axis=(0, 1))


def _units(f5: F5) -> Array:
    """(K, M) watts, in which no coefficient of F6 is above one."""
    inverse = f5.anchor.delta
    for part in f5.parts:
        inverse = np.maximum(inverse, part.inverse_unit(f5))
    return 1 / inverse


def _largest(values: Array, count: int) -> Mask:
    """Where the `count` largest values are."""
    mask = np.zeros(values.shape, dtype=bool)
    mask.flat[np.argsort(-values, axis=None, kind="stable")[:count]] = True
    return mask


def _best_beams(near: Sample, useful: Mask, count: int) -> Mask:
    """Each user's `count` strongest beams."""
    order = np.argsort(np.where(useful, -near.de.gamma, np.inf), axis=1, kind="stable")
    return useful & (np.argsort(order, axis=1) < count)
