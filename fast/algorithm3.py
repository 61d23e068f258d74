"""Algorithm 3: MM iterations, each solving P1 and, if that breaks the budget, P2.

Step numbers are the paper's. docs/departures.md explains when P2 goes first.
"""

import numpy as np

from beamee.fast.algorithm4 import algorithm4
from beamee.fast.algorithm5 import algorithm5
from beamee.fast.compiler.jit import entry, kernel
from beamee.fast.head_start import Forecast, head_start
from beamee.fast.kernels.objective import (
    Objective,
    Point,
    evaluate,
    surrogate_at,
    true_objective,
)
from beamee.fast.kernels.slate import Figures, Slate, read, slate_with, write_figures, write_iterate
from beamee.fast.kernels.system import System, system_of
from beamee.model.inputs import Array, Mask
from beamee.model.logbook import Logbook
from beamee.model.problem import Problem
from beamee.model.result import Result
from beamee.model.settings import Settings

NO_GUESS = np.empty((0, 0))


def algorithm3(problem: Problem, start: Array, settings: Settings) -> Result:
    """Run Algorithm 3 from a feasible (K, M) `start`."""
    system, frozen = system_of(problem), settings.de == "frozen"
    slate, forecast = slate_with(problem, start), Forecast(system, start)
    first = read(slate, mm_step(system, slate, False, frozen, NO_GUESS))  # step 1
    log = Logbook(problem, settings, first)
    while log.status is None:  # steps 2 and 14
        guess = NO_GUESS if settings.trace else forecast.guess
        iterate = read(slate, mm_step(system, slate, True, frozen, guess))  # steps 3 to 13
        log.add(iterate)
        forecast.note(iterate.power)
    return log.result("waterfill")


@entry
def mm_step(
    system: System, slate: Slate, move: bool, frozen: bool, guess: Array, stop: Mask
) -> Figures:
    """Replace the iterate on the slate by the next one or, if `move` is false, only evaluate it.

    A `guess` of the next iterate only saves time: see head_start.py.
    """
    true = true_objective(system, stop)
    etas = mus = np.empty(0)
    if move:
        point = evaluate(true, slate.power, slate.gamma_tilde)
        surrogate = surrogate_at(true, point, frozen)  # steps 3 and 4
        # Both objectives agree at the anchor, so `point` serves for the surrogate too.
        start, mu = head_start(surrogate, point, guess)
        power, etas, mus = _solve_f5(surrogate, start, mu)
        write_iterate(slate, power, start.gamma_tilde)  # step 13
    return write_figures(slate, true, etas, mus)


@kernel
def _solve_f5(surrogate: Objective, start: Point, mu: float) -> tuple[Array, Array, Array]:
    """Steps 5 to 12. Pass a guess of `mu` to try P2 first, or zero for the paper's order.

    Returns the (K, M) solution, and the η and the μ that were tried.
    """
    etas = mus = np.empty(0)
    if mu > 0 or surrogate.xi == 0:  # With ξ = 0, P1 can be unbounded.
        p2, mus = algorithm5(surrogate, start, mu)
        if mus[-1] >= surrogate.xi * p2.ratio:  # F5's own KKT condition
            return p2.power, etas, mus
    p1, etas = algorithm4(surrogate, start)  # step 5: P1
    if p1.total <= surrogate.budget:  # steps 6 to 8
        return p1.power, etas, np.empty(0)
    p2, mus = algorithm5(surrogate, p1, surrogate.xi * etas[-1])  # steps 10 and 11: P2
    return p2.power, etas, mus
