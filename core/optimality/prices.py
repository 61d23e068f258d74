"""Which constraints bind at an allocation, and what each costs."""

from typing import Any, NamedTuple

import numpy as np

from beamee.model.constraints import FEASIBLE, Label
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT
from beamee.objectives.goal import Goal
from beamee.optimality.linear_step import Verdict

Multipliers = dict[str, Any]


class Binding(NamedTuple):
    """A constraint that holds with equality.

    Attributes:
        kind: the argument of `Problem` that states it.
        place: its index there, from 0.
        multiplier: what the objective would gain for each watt, or bit/s/Hz, that it gave way.
    """

    kind: str
    place: int
    multiplier: float

    def __str__(self) -> str:
        return str(Label(self.kind, self.place))


def in_users_units(problem: Problem, goal: Goal, total: float, verdict: Verdict) -> Multipliers:
    """The verdict's multipliers, as the objective's gain for each unit of a constraint."""
    consumed = goal.xi * total + goal.circuit
    found: Multipliers = {
        name: np.zeros(len(value)) for name, value in problem.extras.items() if name != "weights"
    }
    found["p_max"] = np.zeros(1)
    if "min_rates" in found:
        found["min_rates"] = verdict.floors / consumed
    for label, multiplier in zip(problem.rows.labels, verdict.rows, strict=True):
        found[label.kind][label.number] = multiplier / (consumed * NATS_PER_BIT)
    if verdict.own is not None:
        found["constraints"] = [part / (consumed * NATS_PER_BIT) for part in verdict.own]
    return found | {"p_max": float(found["p_max"][0])}


def as_marks(numbers: Multipliers, above: float = 0.0) -> Multipliers:
    """In the layout of multipliers, whether each number is `above` a level."""

    def marks(part: Any) -> Any:
        return np.real(part) > above if np.ndim(part) else bool(part > above)

    return {
        name: [marks(part) for part in value] if name == "constraints" else marks(value)
        for name, value in numbers.items()
    }


def any_marked(marks: Multipliers) -> bool:
    """Whether any multiplier is one of many."""
    parts = [value for name, value in marks.items() if name != "constraints"]
    return any(np.any(part) for part in [*parts, *marks.get("constraints", [])])


def unknown_multipliers(problem: Problem, own_count: int | None = None) -> Multipliers:
    """NaN for every constraint, as at a point that does not meet them."""
    found: Multipliers = {
        name: np.full(len(value), np.nan)
        for name, value in problem.extras.items()
        if name != "weights"
    }
    if own_count is not None:
        found["constraints"] = [np.nan] * own_count
    return found | {"p_max": np.nan}


def binding(
    problem: Problem, power: Array, rates: Array, multipliers: Multipliers
) -> list[Binding]:
    """The floors and limits that are met with equality."""
    rows = problem.rows
    tight = np.flatnonzero(rows.load(power) >= rows.bound * (1 - FEASIBLE))
    labels = [rows.labels[row] for row in tight]
    if (floors := problem.min_rates) is not None:
        at_floor = np.flatnonzero((floors > 0) & (rates <= floors * (1 + FEASIBLE)))
        labels = [Label("min_rates", int(k)) for k in at_floor] + labels
    return [Binding(kind, i, float(np.ravel(multipliers[kind])[i])) for kind, i in labels]
