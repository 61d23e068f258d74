"""Algorithm 3: MM iterations, each solving P1 and, if that breaks the budget, P2.

Step numbers are the paper's. docs/departures.md explains when P2 goes first.
"""

import numpy as np

from beamee.fast.algorithm4 import algorithm4
from beamee.fast.algorithm5 import algorithm5
from beamee.fast.compiler.jit import entry, kernel
from beamee.fast.kernels.objective import (
    Objective,
    Point,
    evaluate,
    ratio,
    surrogate_at,
    true_objective,
)
from beamee.fast.kernels.slate import Figures, Slate, read, slate_with, write
from beamee.fast.kernels.system import System, system_of
from beamee.model.inputs import Array, Mask
from beamee.model.logbook import Logbook
from beamee.model.problem import Problem
from beamee.model.result import Result
from beamee.model.settings import Settings


def algorithm3(problem: Problem, start: Array, settings: Settings) -> Result:
    """Run Algorithm 3 from a feasible (K, M) `start`."""
    omega, system, frozen = problem.omega, system_of(problem), settings.de == "frozen"
    slate = slate_with(problem, start)
    first = read(slate, mm_step(omega, system, slate, frozen, 0.0, False))  # step 1
    log = Logbook(problem, settings, first)
    while log.status is None:  # steps 2 and 14
        # A trace shows P1 at every step, so it keeps the paper's order.
        tried = 0 if settings.trace else len(log.last.mus)
        mu = slate.mus[tried - 1] if tried else 0.0
        log.add(read(slate, mm_step(omega, system, slate, frozen, mu, True)))  # steps 3 to 13
    return log.result("waterfill")


@entry
def mm_step(
    omega: Array, system: System, slate: Slate, frozen: bool, mu: float, move: bool, stop: Mask
) -> Figures:
    """Replace the iterate on the slate by the next one or, unless `move`, only evaluate it."""
    true = true_objective(omega, system, stop)
    point = evaluate(true, slate.power, slate.gamma_tilde)
    etas = mus = np.empty(0)
    if move:
        surrogate = surrogate_at(true, point, frozen)  # steps 3 and 4
        best, etas, mus = _solve_f5(surrogate, point, mu)  # Both objectives agree at the anchor.
        point = evaluate(true, best.power, best.gamma_tilde)  # step 13
    return write(slate, true, point, etas, mus)


@kernel
def _solve_f5(surrogate: Objective, anchor: Point, mu: float) -> tuple[Point, Array, Array]:
    """Steps 5 to 12. Pass the last step's `mu` to try P2 first, or zero for the paper's order."""
    etas = mus = np.empty(0)
    if mu > 0 or surrogate.xi == 0:  # With ξ = 0, P1 can be unbounded.
        point, mus = algorithm5(surrogate, anchor, mu)
        if mus[-1] >= surrogate.xi * ratio(surrogate, point):  # F5's own KKT condition
            return point, etas, mus
    point, etas = algorithm4(surrogate, anchor)  # step 5: P1
    if point.total <= surrogate.budget:  # steps 6 to 8
        return point, etas, np.empty(0)
    point, mus = algorithm5(surrogate, point, surrogate.xi * etas[-1])  # steps 10 and 11: P2
    return point, etas, mus
