"""Algorithm 3: MM iterations, each solving P1 and, if that breaks the budget, P2.

Step numbers are the paper's. docs/departures.md explains when P2 goes first.
"""

import numpy as np

from beamee.fast.algorithm4 import algorithm4
from beamee.fast.algorithm5 import algorithm5
from beamee.fast.compiler.jit import entry, kernel
from beamee.fast.head_start import first_guess, guess_mu, head_start, next_guess, note_step
from beamee.fast.kernels.linalg import copy_matrix
from beamee.fast.kernels.objective import (
    Objective,
    Point,
    evaluate,
    surrogate_with,
    true_objective,
)
from beamee.fast.kernels.slate import Figures, Slate, read, slate_with, write_figures
from beamee.fast.kernels.system import System, system_of
from beamee.model.inputs import Array, Mask
from beamee.model.problem import Problem
from beamee.runs.logbook import Logbook
from beamee.runs.run import Run
from beamee.runs.settings import Settings

NO_STEP, AS_PRINTED, WITH_HEAD_START = range(3)


def algorithm3(problem: Problem, start: Array, settings: Settings) -> Run:
    """Run Algorithm 3 from a feasible (K, M) `start`."""
    system, frozen = system_of(problem), settings.de == "frozen"
    slate = slate_with(problem, start, first_guess(system.gain, start))
    first = read(slate, mm_step(system, slate, frozen, NO_STEP))  # step 1
    log = Logbook(settings, first)
    how = AS_PRINTED if settings.trace else WITH_HEAD_START
    while log.status is None:  # steps 2 and 15
        log.add(read(slate, mm_step(system, slate, frozen, how)))  # steps 3 to 14
    return log.run("waterfill")


@entry
def mm_step(system: System, slate: Slate, frozen: bool, how: int, stop: Mask) -> Figures:
    """Replace the iterate on the slate by the next one. The first call must be with NO_STEP."""
    true = true_objective(system, stop)
    etas = mus = np.empty(0)
    if how != NO_STEP:
        # Steps 3 and 4: the last call left the anchor's DE on the slate.
        surrogate = surrogate_with(true, slate.interference, slate.gamma, slate.gamma_tilde, frozen)
        start = slate.guess if how == WITH_HEAD_START else slate.power
        point, mu = evaluate(surrogate, start, slate.gamma_tilde), 0.0
        if how == WITH_HEAD_START:
            point = head_start(surrogate, point)
            mu = guess_mu(system.xi, point)
        power, etas, mus = _solve_f5(surrogate, point, mu)
        shrink = note_step(slate.power, power, slate.step)
        copy_matrix(slate.power, power)
        copy_matrix(slate.gamma_tilde, point.gamma_tilde)
        next_guess(slate.power, slate.step, shrink, system.budget, slate.guess)
    return write_figures(slate, true, frozen, etas, mus)  # step 14


@kernel
def _solve_f5(surrogate: Objective, start: Point, mu: float) -> tuple[Array, Array, Array]:
    """Steps 5 to 13. Pass a guess of `mu` to try P2 first, or zero for the paper's order.

    Returns the (K, M) solution, and the η and the μ that were tried.
    """
    etas = mus = np.empty(0)
    if mu > 0 or surrogate.xi == 0:  # With ξ = 0, P1 can be unbounded.
        power, eta, mus = algorithm5(surrogate, start, mu)
        if mus[-1] >= surrogate.xi * eta:  # F5's own KKT condition
            return power, etas, mus
    p1, etas = algorithm4(surrogate, start)  # step 5: P1
    if p1.total <= surrogate.budget:  # steps 6 to 9
        return p1.power, etas, np.empty(0)
    power, _, mus = algorithm5(surrogate, p1, surrogate.xi * etas[-1])  # steps 11 and 12: P2
    return power, etas, mus
