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
    """The global maximum of the DE problem's objective lies between `lower` and `upper`.

    They are in bit/Hz/J for the EE, and in bit/s/Hz for the least rate. Any weights are included.

    Attributes:
        power: feasible (K, M) powers in W, whose objective is `lower`.
        status: "certified" if the gap asked for is closed; else "time_limit", "interrupted" or
            "stalled". With floors, also "infeasible" or "no_feasible_point"; `power` misses them.
        nodes: the number of regions that were bounded.
        history: rows of (seconds, nodes, lower, upper).
        objective: "ee" or "max_min".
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
        """upper / lower − 1."""
        return self.upper / self.lower - 1 if self.lower else math.inf if self.upper else 0.0

    @property
    def closed(self) -> bool:
        """Whether the gap asked for is closed."""
        return self.status == "certified"

    @property
    def message(self) -> str:
        """The status in words."""
        return ADVICE[self.status]
