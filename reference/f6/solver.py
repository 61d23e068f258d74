"""Solve F6 with CVXPY on a working set of entries.

Most powers are zero at the optimum, and conic solvers stall on thousands of idle cones. So F6 is
solved on a set of entries that grows until no entry outside it breaks the KKT conditions of the
full problem. F6 is concave, so that point is its exact optimum.
"""

import numpy as np

from beamee.convex.backends import Backend, ConicFailure, Options
from beamee.model.inputs import Array, Mask
from beamee.reference.f6.parts import F5
from beamee.reference.f6.program import Program
from beamee.reference.f6.scales import Scales, fit, scales_at
from beamee.reference.f6.surrogate import Sample
from beamee.reference.f6.verification import PRECISE, Answer, best_of, polished, unpolished
from beamee.workers.threads import aside_if

LARGE = 50_000  # coefficients of interference, K·N for each entry; see `Backend.run`
_MOST_RESCALINGS = 5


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
        """Maximise numerator − η·denominator. `near` suggests the working set and scales."""
        for part in f5.parts:
            part.set_eta(eta)
        useful, batch = _useful_entries(f5), max(32, 4 * len(near.power))
        entries = self._first_entries(f5, near, useful, batch)
        while True:
            answer = self._solve_on_enough(f5, eta, entries, useful, near)
            wish = np.where(useful & ~answer.entries, answer.wish, 0)
            if wish.max() <= self.accuracy:
                self.conic_value = answer.conic_value
                return answer.sample
            near = answer.sample
            keenest = _largest(wish, max(batch, int(answer.entries.sum()) // 2))
            entries = answer.entries | (keenest & (wish > 0))

    def _first_entries(self, f5: F5, near: Sample, useful: Mask, batch: int) -> Mask:
        if self.form == "log_det":
            return useful
        entries = (near.power > 0) & useful
        first_solve = self._program is None
        gives_a_rate = (entries & (near.de.gamma > 0)).any()
        if not gives_a_rate or (first_solve and entries.sum() > 4 * batch):
            entries = _largest(np.where(useful, near.gradient, -np.inf), batch)
            entries |= _best_beams(near, useful, 1)
            for part in f5.parts:
                entries |= part.needed_entries(near)
        unserved = f5.needy & ~(entries & (near.de.gamma > 0)).any(axis=1)
        entries[unserved] |= _best_beams(near, useful, 1)[unserved]
        return entries & useful

    def _solve_on_enough(
        self, f5: F5, eta: float, entries: Mask, useful: Mask, near: Sample
    ) -> Answer:
        """Solve on `entries`. While that may be too few for the constraints, add more."""
        beams = 1
        while True:
            try:
                return self._solve_on(f5, eta, entries, near)
            except ConicFailure:
                if not any(part.needs_power for part in f5.parts) or (entries >= useful).all():
                    raise
            wider = entries
            while (wider == entries).all():
                beams *= 4
                wider = entries | _best_beams(f5.anchor, useful, beams)
            entries = wider

    def _solve_on(self, f5: F5, eta: float, entries: Mask, near: Sample) -> Answer:
        """The verified optimum on `entries`, or on a few more."""
        backend = self.backend
        large = f5.surrogate.kappa.size * entries.sum() > LARGE
        usable: list[Answer] = []
        for attempt, options in enumerate(backend.attempts(precise=not self.polish)):
            if attempt:
                self._program = None
            try:
                program = self._run_in_fitting_scales(f5, entries, near, options, large)
                verify = polished if self.polish else unpolished
                usable.append(aside_if(large, verify, f5, eta, program))
            except (ConicFailure, ArithmeticError, np.linalg.LinAlgError) as error:
                backend.complaint = str(error)
                continue
            near = usable[-1].sample
            if usable[-1].doubt <= PRECISE:
                break
        if not usable:
            raise ConicFailure(f"The last attempt with {backend.name} failed: {backend.complaint}.")
        return best_of(usable, f5, eta)

    def _run_in_fitting_scales(
        self, f5: F5, entries: Mask, near: Sample, options: Options, large: bool
    ) -> Program:
        """Run the solver, and again for as long as its answer shows that the scales were wrong."""
        if self.polish or self.form == "log_det":  # The polish finds a weak user's digits itself.
            return self._run(f5, entries, scales_at(f5, None), options, large)
        scales = scales_at(f5, near)
        try:
            program = self._run(f5, entries, scales, options, large)
        except ConicFailure:
            if (scales.rates == 1).all() and scales.objective == f5.weight:
                raise
            program = self._run(f5, entries, scales_at(f5, None), options, large)
        for _ in range(_MOST_RESCALINGS):
            near = aside_if(large, program.sample, f5)
            if fit(program.scales, f5, near):
                break
            self._program, scales = None, scales_at(f5, near, program.scales)
            try:
                program = self._run(f5, entries, scales, options, large)
            except ConicFailure:
                # No unit fits an optimum of zero, as on a working set that is still too small.
                return self._run(f5, entries, scales_at(f5, None), options, large)
        return program

    def _run(self, f5: F5, entries: Mask, scales: Scales, options: Options, large: bool) -> Program:
        if self._program is None or not self._program.serves(f5, entries, scales):
            self._program = Program(f5, entries, scales, self.form)
        self._program.move_to(f5)
        if not self.backend.run(self._program.problem, options, large):
            raise ConicFailure(self.backend.complaint)
        return self._program


def _useful_entries(f5: F5) -> Mask:
    """Those that may have power. A beam that nobody hears is useful only to meet a constraint."""
    problem = f5.surrogate.problem
    if any(part.needs_power for part in f5.parts):
        return problem.rows.allowed
    return problem.rows.allowed & problem.omega.any(axis=(0, 1))


def _largest(values: Array, count: int) -> Mask:
    """Where the `count` largest values are."""
    mask = np.zeros(values.shape, dtype=bool)
    mask.flat[np.argsort(-values, axis=None, kind="stable")[:count]] = True
    return mask


def _best_beams(near: Sample, useful: Mask, count: int) -> Mask:
    """Each user's `count` strongest beams."""
    order = np.argsort(np.where(useful, -near.de.gamma, np.inf), axis=1, kind="stable")
    return useful & (np.argsort(order, axis=1) < count)
