"""Solve F6 with CVXPY on a working set of entries.

Most powers are zero at the optimum, and conic solvers stall on thousands of idle cones. So F6 is
solved on a set of entries that grows until no entry outside it breaks the KKT conditions of the
full problem. F6 is concave, so that point is its exact optimum.
"""

import numpy as np

from beamee.model.inputs import Array, InputError, Mask, choice
from beamee.model.problem import Problem
from beamee.reference.f6.backends import Backend
from beamee.reference.f6.forms import FORMS, LOG_DET_MAX_BEAMS, Program
from beamee.reference.f6.polish import violations
from beamee.reference.f6.surrogate import Sample, Surrogate
from beamee.reference.f6.verification import (
    KKT,
    PRECISE,
    Answer,
    ConicFailure,
    polished,
    unpolished,
)
from beamee.workers.threads import aside_if

LARGE = 50_000  # coefficients of interference, K·N for each entry; see `Backend.run`


class F6Solver:
    """Solves the F6 problems of one run, keeping the compiled program between them.

    `conic_value` is the conic solver's own figure for the optimum of the last F6, in nats and
    without the constant η·(M·Pc + Ps).
    """

    def __init__(
        self,
        problem: Problem,
        frozen: bool,
        solver: str | None = None,
        form: str = "exp_cone",
        polish: bool = True,
    ) -> None:
        if choice("form", form, FORMS) == "log_det":
            if not frozen:
                raise InputError("form='log_det' needs de='frozen': exact F6 has no log-det form")
            if problem.n_beams > LOG_DET_MAX_BEAMS:
                raise InputError(
                    f"form='log_det' is limited to M <= {LOG_DET_MAX_BEAMS}, got "
                    f"M = {problem.n_beams}; form='exp_cone' solves the same problem"
                )
        self.backend, self.form, self.polish = Backend(solver), form, polish
        self.conic_value = np.nan
        self._audible = np.broadcast_to(
            problem.omega.any(axis=(0, 1)), (problem.n_users, problem.n_beams)
        )
        self._batch = max(32, 4 * problem.n_users)
        self._program: Program | None = None

    def solve(self, surrogate: Surrogate, eta: float, budget: float, near: Sample) -> Sample:
        """Maximise surrogate − η * consumed power. `near` only suggests the first working set."""
        level = surrogate.problem.xi * eta
        entries = self._first_entries(near)
        while True:
            sample, entries = self._solve_on(surrogate, entries, level, budget)
            violation = np.where(entries, 0, violations(sample, level, budget))
            if violation.max() <= (KKT / 100 if self.polish else KKT):
                return sample
            extra = largest(violation, max(self._batch, int(entries.sum()) // 2))
            entries = entries | (extra & (violation > 0))

    def _first_entries(self, near: Sample) -> Mask:
        if self.form == "log_det":
            return self._audible.copy()
        entries = (near.power > 0) & self._audible
        first_solve = self._program is None
        if not entries.any() or (first_solve and entries.sum() > 4 * self._batch):
            return largest(near.gradient, self._batch) & self._audible | strongest(near)
        return entries

    def _solve_on(
        self, surrogate: Surrogate, entries: Mask, level: float, budget: float
    ) -> tuple[Sample, Mask]:
        """The verified optimum on `entries` or a few more, and the entries that were used."""
        price = surrogate.delta + level
        backend, large = self.backend, surrogate.kappa.size * entries.sum() > LARGE
        usable: list[tuple[Answer, Mask]] = []
        for attempt, options in enumerate(backend.attempts(precise=not self.polish)):
            program = self._program
            if attempt or not (program and program.serves(surrogate, entries, price, budget)):
                program = self._program = Program(surrogate, entries, price, budget, self.form)
            assert program is not None
            program.set_price(price)
            if not backend.run(program.problem, options, large):
                continue
            try:
                verify = polished if self.polish else unpolished
                answer = aside_if(large, verify, surrogate, program, level, budget)
            except (ConicFailure, ArithmeticError, np.linalg.LinAlgError) as error:
                backend.complaint = str(error)
                continue
            usable.append((answer, program.entries))
            if answer.doubt <= PRECISE:
                break
            backend.complaint = f"a first-order gap of {answer.doubt:.1e} remains"
        if not usable:
            raise ConicFailure(f"The last attempt with {backend.name} failed: {backend.complaint}.")
        answer, entries = min(usable, key=lambda pair: pair[0].doubt)
        self.conic_value = answer.conic_value
        return answer.sample, entries


def largest(values: Array, count: int) -> Mask:
    """Where the `count` largest values are."""
    mask = np.zeros(values.shape, dtype=bool)
    mask.flat[np.argsort(-values, axis=None, kind="stable")[:count]] = True
    return mask


def strongest(near: Sample, allowed: Mask | bool = True) -> Mask:
    """Each user's best beam."""
    gamma = near.de.gamma * allowed
    return (np.arange(gamma.shape[1]) == gamma.argmax(axis=1)[:, None]) & (gamma > 0)
