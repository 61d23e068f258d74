"""Bounds on the global optimum."""

import math
from dataclasses import dataclass, field

from beamee.model.inputs import Array
from beamee.model.problem import Problem

ADVICE = {
    "certified": "The gap is closed: no allocation beats this one by more than the gap.",
    "time_limit": "The bounds are valid, but the time or node limit came before the gap closed.",
    "interrupted": "The bounds are valid, but the run was interrupted before the gap closed.",
    "infeasible": "It is proved that no allocation meets the floors.",
    "no_feasible_point": (
        "No allocation that meets the floors was found, so there is no lower bound. "
        "If one exists, the upper bound holds for it."
    ),
    "stalled": (
        "The bounds are valid, but more time will not close the gap: the problem is too large "
        "to branch on every mode, or the gap asked for is below what rounding allows."
    ),
}


@dataclass(frozen=True, eq=False)
class Certificate:
    """What `beamee.certify` returns: two bounds between which the global optimum lies.

    The bounds are in bit/Hz/J for the energy efficiency, and in bit/s/Hz for the smallest rate.
    They refer to the rates of the deterministic equivalent, and include the problem's weights.

    Attributes:
        problem: The `Problem` that the bounds are for.
        power: The best feasible (K, M) powers that were found, in watts.
        lower: The lower bound, which is the value of the objective at `power`.
        upper: The upper bound, which no feasible allocation exceeds.
        status: "certified" if the requested gap was reached, and otherwise "time_limit",
            "interrupted" or "stalled". With rate floors it may also be "infeasible" or
            "no_feasible_point", and `power` then misses the floors.
        nodes: The number of regions that were bounded.
        history: An array with a row of (seconds, nodes, lower, upper) for each recorded moment.
        objective: The name of the objective, "ee" or "max_min".
    """

    problem: Problem
    power: Array = field(repr=False)
    lower: float
    upper: float
    status: str
    nodes: int
    history: Array = field(repr=False)
    objective: str = "ee"

    @property
    def gap(self) -> float:
        """The relative distance between the bounds, upper / lower − 1."""
        return self.upper / self.lower - 1 if self.lower else math.inf if self.upper else 0.0

    @property
    def closed(self) -> bool:
        """Whether the requested gap was reached."""
        return self.status == "certified"

    @property
    def message(self) -> str:
        """The status explained in words."""
        return ADVICE[self.status]
