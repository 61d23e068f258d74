"""F5 and F6 as sums of parts.

A part is a term of the objective, or some constraints, or both. It states itself twice: in CVXPY
for the conic solver, and in NumPy, so that the solver's answer can be checked. Everything is in
nats and watts. A part overrides only what concerns it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.model.problem import Problem
from beamee.reference.f6.minorants import Minorants
from beamee.reference.f6.surrogate import Sample, Surrogate
from beamee.runs.logbook import Iterate


class Terms(NamedTuple):
    """What a part adds to F6: a concave `gain` to its objective, and convex constraints."""

    gain: Any = 0.0
    constraints: Sequence[cp.Constraint] = ()


class Part:
    """The methods come in the order in which an MM step calls them.

    Attributes:
        weight: the size of the factors that it puts on the rates, if it sets the objective's size.
        divides: whether its denominator depends on the powers.
        lasts: whether its CVXPY terms serve for more than one MM step.
        needs_power: whether a working set can be too small for its constraints to be met.
        needy: (K,) the users whose own rate must be accurate, however low it is.
        scale: what the program's objective is divided by, and so its multipliers too.
    """

    weight: float | None = None
    divides = False
    lasts = True
    needs_power = False
    needy: Mask | bool = False
    scale = 1.0

    def move_to(self, anchor: Sample, gain: float) -> None:
        """Begin an MM step at `anchor`. The last step raised the objective by the share `gain`."""

    def numerator(self, sample: Sample) -> float:
        """Its term in F5's numerator."""
        return 0.0

    def denominator(self, sample: Sample) -> float:
        """Its term in F5's denominator."""
        return 0.0

    def set_eta(self, eta: float) -> None:
        """Begin an F6."""

    def needed_entries(self, anchor: Sample) -> Mask | bool:
        """(K, M) entries that the first working set should hold."""
        return False

    def nats_that_matter(self, sample: Sample) -> Array | float:
        """(K,): how far each user's rate must move to change this part by all of its size."""
        return math.inf

    def inverse_unit(self, f5: "F5") -> Array | float:
        """One over the power that an entry may have. The largest over all parts sets its unit."""
        return 0.0

    def pose(self, model: Minorants) -> Terms:
        """State it in CVXPY. One program serves many steps, so what changes is a parameter."""
        raise NotImplementedError

    def price(self) -> Array | float:
        """Once F6 is solved: what this part charges for a watt on each entry, rates aside."""
        return 0.0

    def size(self, sample: Sample) -> float:
        """The size of its term, against which the errors of an answer are judged."""
        return abs(self.numerator(sample))

    def miss(self, sample: Sample) -> float:
        """The share by which `sample` misses its constraints on the rates."""
        return 0.0


class Task(NamedTuple):
    """What one run of Algorithm 1 maximises. `assess` evaluates the true objective."""

    problem: Problem
    parts: Sequence[Part]
    assess: Callable[[Array], Iterate]


class F5:
    """The fractional problem of one MM step."""

    def __init__(self, surrogate: Surrogate, parts: Sequence[Part], gain: float = 1.0) -> None:
        self.surrogate, self.parts = surrogate, parts
        self.anchor = surrogate.at(surrogate.anchor)
        for part in parts:
            part.move_to(self.anchor, gain)
        self.needy = np.zeros(len(self.anchor.parts), dtype=bool)
        for part in parts:
            self.needy |= part.needy
        self.is_a_fraction = any(part.divides for part in parts)
        self.weight = max((part.weight for part in parts if part.weight), default=1.0)

    def numerator(self, sample: Sample) -> float:
        """In nats."""
        return sum(part.numerator(sample) for part in self.parts)

    def denominator(self, sample: Sample) -> float:
        """In watts."""
        return sum(part.denominator(sample) for part in self.parts)
