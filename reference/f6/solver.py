"""Solve F6 with CVXPY on a working set of entries, and verify every answer.

Most powers are zero at the optimum, and conic solvers stall on thousands of idle cones. So F6 is
solved on a set of entries that grows until no entry outside it breaks the KKT conditions of the
full problem. F6 is concave, so that point is its exact optimum.
"""

import numpy as np

from beamee.model.inputs import Array, InputError, Mask, choice
from beamee.model.problem import Problem
from beamee.reference.f6 import backends
from beamee.reference.f6.forms import FORMS, LOG_DET_MAX_BEAMS, Program
from beamee.reference.f6.polish import kkt_residual, polish, violations
from beamee.reference.f6.surrogate import Sample, Surrogate

# A conic answer is used only if it is this close to feasible (relative to its total power)...
FEASIBILITY = 1e-6
# ...polishing it gains no more than this (relative to 1 nat plus the rate)...
SUBOPTIMALITY = 1e-6
# ...and the polished point meets the KKT conditions to this.
KKT = 1e-9


class ConicFailure(RuntimeError):
    """No answer of the conic solver passed the checks."""


class F6Solver:
    """Solves the F6 problems of one run, keeping the compiled program between them."""

    def __init__(
        self, problem: Problem, frozen: bool, solver: str | None = None, form: str = "exp_cone"
    ) -> None:
        if choice("form", form, FORMS) == "log_det":
            if not frozen:
                raise InputError("form='log_det' needs de='frozen': exact F6 has no log-det form")
            if problem.n_beams > LOG_DET_MAX_BEAMS:
                raise InputError(
                    f"form='log_det' is limited to M <= {LOG_DET_MAX_BEAMS}, got "
                    f"M = {problem.n_beams}; form='exp_cone' solves the same problem"
                )
        self.solver, self.form = backends.choose_solver(solver), form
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
            if violation.max() <= KKT / 100:
                return sample
            extra = _largest(violation, max(self._batch, int(entries.sum()) // 2))
            entries = entries | (extra & (violation > 0))

    def _first_entries(self, near: Sample) -> Mask:
        if self.form == "log_det":
            return self._audible.copy()
        entries = (near.power > 0) & self._audible
        first_solve = self._program is None
        if not entries.any() or (first_solve and entries.sum() > 4 * self._batch):
            return _largest(near.gradient, self._batch) & self._audible | _strongest(near)
        return entries

    def _solve_on(
        self, surrogate: Surrogate, entries: Mask, level: float, budget: float
    ) -> tuple[Sample, Mask]:
        """The verified optimum on `entries` or a few more, and the entries that were used."""
        price = surrogate.delta + level
        complaint = ""
        for options in backends.ATTEMPTS[self.solver]:
            program = self._program
            if complaint or not (program and program.serves(surrogate, entries, price, budget)):
                program = self._program = Program(surrogate, entries, price, budget, self.form)
            assert program is not None
            program.set_price(price)
            if not backends.run(program.problem, self.solver, options):
                complaint = "it returned no point"
                continue
            try:
                return _verified(surrogate, program, level, budget), program.entries
            except (ConicFailure, ArithmeticError, np.linalg.LinAlgError) as error:
                complaint = str(error)
        raise ConicFailure(f"The last attempt with {self.solver} failed: {complaint}.")


def _largest(values: Array, count: int) -> Mask:
    mask = np.zeros(values.shape, dtype=bool)
    mask.flat[np.argsort(-values, axis=None, kind="stable")[:count]] = True
    return mask


def _strongest(near: Sample) -> Mask:
    """Each user's best beam."""
    gamma = near.de.gamma
    return (np.arange(gamma.shape[1]) == gamma.argmax(axis=1)[:, None]) & (gamma > 0)


def _verified(surrogate: Surrogate, program: Program, level: float, budget: float) -> Sample:
    """Judge the program's answer by residuals computed here, and return it polished."""
    raw = program.power()
    if not np.isfinite(raw).all():
        raise ConicFailure("its powers are not finite")
    power = np.maximum(raw, 0)
    excess = max(float(power.sum()) / budget - 1, float(-program.x.value.min()))
    if excess > FEASIBILITY:
        raise ConicFailure(f"its point is infeasible by {excess:.1e}")
    answer = surrogate.at(power / max(1, power.sum() / budget))
    best = polish(surrogate, answer, level, budget, program.entries)
    residual = kkt_residual(best, level, budget, program.entries)
    if not residual <= KKT:
        raise ConicFailure(f"a KKT residual of {residual:.1e} remains")
    gain = best.value - answer.value - level * float(best.power.sum() - answer.power.sum())
    if not gain <= SUBOPTIMALITY * (1 + abs(best.value)):
        raise ConicFailure(f"its point is {gain:.1e} nats short of the optimum")
    return best
