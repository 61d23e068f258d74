"""A case: one problem with its known answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import slopes_at
from beamee.validation.judge.aim import Aim


class Place(NamedTuple):
    """A case's row among the `rows` results that it came with, some of which may be `left_out`.

    Attributes:
        numbered_in: if the cases are named after their rows, the file or the list, in words.
        drop: the name that a labels file gives to the drop.
    """

    row: int
    rows: int
    left_out: tuple[str, ...]
    numbered_in: str = ""
    drop: str = ""


class Values(NamedTuple):
    """The objective at a case's two answers, and the least that a shortfall is a share of."""

    reference_value: float
    best_value: float
    least_scale: float


@dataclass(frozen=True, eq=False)
class BankCase:
    """One case of a bank, which is a problem with known answers.

    A case holds two answers. The first, `power`, is the allocation that Algorithm 1 reaches from
    `start`. If the bank was made from a list of results, `power` comes from one of those results
    instead, which is called the label. The second answer, `best_power`, is the best allocation
    known.

    Attributes:
        name: The name of the case, which is also the name of its file.
        problem: The `Problem`.
        power: The (K, M) powers of Algorithm 1 or of the label, in watts.
        ee: The energy efficiency at `power`, in bit/Hz/J.
        best_power: The (K, M) powers of the best allocation known, in watts.
        best_ee: The energy efficiency at `best_power`, in bit/Hz/J.
        upper_ee: A proved upper bound on the global optimum of `value`, or None. In the suite
            "paper" it may lie well above `best_value`, so look at `certified` too. There is no
            bound for an objective other than the EE, or with constraints of your own.
        provenance: The settings and the software that produced the answer.
        label: If `power` comes from a result that serves as a label, the method of that result.
    """

    name: str
    problem: Problem
    power: Array = field(repr=False)
    ee: float
    best_power: Array = field(repr=False)
    best_ee: float
    upper_ee: float | None
    provenance: dict[str, Any] = field(repr=False)
    own_start: Array | None = field(default=None, repr=False)
    aim: Aim = field(default=Aim(), repr=False)
    values: Values | None = field(default=None, repr=False)
    label: str = ""
    place: Place | None = field(default=None, repr=False)

    @property
    def objective(self) -> str:
        """The name of the objective, as in a result."""
        return self.aim.name

    @property
    def own_constraints(self) -> bool:
        """Whether the answers were computed with constraints of your own."""
        return self.aim.own_constraints

    @property
    def drop(self) -> str:
        """The name that a labels file gives to the case's drop; empty if there is none."""
        return self.place.drop if self.place else ""

    @property
    def least_scale(self) -> float:
        """A shortfall is a share of the value's magnitude, or of this if it is more."""
        return 0.0 if self.values is None else self.values.least_scale

    @property
    def start(self) -> Array:
        """The (K, M) powers from which Algorithm 1 started, in watts."""
        return self.problem.default_start() if self.own_start is None else self.own_start.copy()

    @property
    def value(self) -> float:
        """The objective at `power`. For the EE, it is `ee` with the problem's weights included."""
        if self.values is not None:
            return self.values.reference_value
        return self._weighted(self.power, self.ee)

    @property
    def best_value(self) -> float:
        """The objective at `best_power`."""
        if self.values is not None:
            return self.values.best_value
        return self._weighted(self.best_power, self.best_ee)

    @property
    def certified(self) -> bool:
        """Whether `best_power` is proved to be within 0.01% of the global optimum."""
        return self.upper_ee is not None and self.upper_ee <= self.best_value * (1 + 1e-4)

    def _weighted(self, power: Array, ee: float) -> float:
        if self.problem.weights is None:
            return ee
        rates = slopes_at(self.problem, power).rates
        return ee * float(self.problem.weights @ rates / (rates.sum() or 1.0))


def rows_of(cases: Sequence[BankCase], count: int) -> list[int] | None:
    """Which of `count` stacked answers belongs to each case; None if that number does not fit.

    There is one for each case, or one for each of the results that the cases were taken from.
    """
    if count == len(cases):
        return list(range(count))
    rows = [case.place.row for case in cases if case.place and case.place.rows == count]
    return rows if len(rows) == len(cases) else None
