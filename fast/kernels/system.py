"""A problem's scalars in the form that compiled code takes."""

import math
from typing import NamedTuple

from beamee.model.problem import Problem

BITS_PER_NAT = 1 / math.log(2)


class System(NamedTuple):
    """σ², Pmax, ξ and M·Pc + Ps. Powers are in watts."""

    noise: float
    budget: float
    xi: float
    circuit: float


def system_of(problem: Problem) -> System:
    """The scalars of a problem."""
    return System(problem.noise, problem.p_max, problem.xi, problem.circuit_power)
