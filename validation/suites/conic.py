"""What the conic solver shows on its own, with no polish.

The polish would carry even a wrong cone form to the right optimum, so only this tests the form.
"""

from typing import NamedTuple

from beamee.convex.backends import Backend
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.reference.algorithm1 import dinkelbach
from beamee.reference.f6.solver import F6Solver
from beamee.reference.paper import paper_f5
from beamee.validation import subproblems

EE_LIMIT = 1e-7
POWER_LIMIT = 1e-3
CONSTRAINED_LIMIT = 1e-6  # on the objective. Constraints make its error first order in the powers.
VALUE_LIMIT = 1e-7  # relative to the rate


class Step(NamedTuple):
    """One MM step, both ways."""

    fast: Array
    conic: Array
    value: float  # the error of the conic solver's own optimum of the last F6


def step(problem: Problem, anchor: Array, frozen: bool, solver: str | None) -> Step:
    """Solve F5 at `anchor`. The conic optimum is held against NumPy's value at the fast answer."""
    f5, f6 = paper_f5(problem, anchor, frozen), F6Solver(Backend(solver), polish=False)
    conic, etas = dinkelbach(f5, f6)
    fast = subproblems.solve_f5(problem, anchor, frozen)
    sample = f5.surrogate.at(fast)
    numerator = f5.numerator(sample)
    expected = numerator - etas[-2] * f5.denominator(sample)
    return Step(fast, conic, abs(f6.conic_value - expected) / (abs(numerator) or 1.0))
