"""Write many results as one stack, a labels file. loading_labels.py reads it.

Each result first becomes a row, which holds all of it but its problem.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beamee.io.records import Record, jsonable, provenance
from beamee.io.stacks import Pages, write_stack
from beamee.io.stored import multiplier_fields, saddle_fields, trace_fields
from beamee.model.inputs import InputError
from beamee.model.problem import PARAMETERS, Problem
from beamee.runs.result import Result

ERROR = "error"  # the status of a solve that raised an exception
TEXTS = ("status", "method", "objective", "de", "solver", "detail", "settings")
# Each number of a result, and what stands for it where there is none
NUMBERS = {
    **dict.fromkeys(("ee", "value", "sum_rate", "total_power", "stationarity"), np.nan),
    **dict.fromkeys(("iterations", "restarts", "restarts_at_best", "trials_at_best"), -1),
    **dict.fromkeys(("converged", "budget_binds", "agreed"), False),
}
# What a drop gets that lacks weights, floors or caps, while others have them. It changes nothing.
NEUTRAL = {"weights": 1.0, "min_rates": 0.0, "beam_max": np.inf, "user_max": np.inf}
_SAME_SIZE = {*TEXTS, *NUMBERS, "power", "rates", "constraint_shapes"}


def row_of(outcome: Result | Exception) -> Record:
    """A result as fields. Whatever `load` can work out again on request is not worked out here."""
    if isinstance(outcome, Exception):
        kind = "" if isinstance(outcome, InputError) else f"{type(outcome).__name__}: "
        return {"status": ERROR, "detail": f"{kind}{outcome}"}
    names = (*TEXTS, *NUMBERS, "power", "rates", "history", "optima")
    row = {name: getattr(outcome, name) for name in names}
    row |= {"status": str(outcome.status), "settings": json.dumps(jsonable(outcome.settings))}
    if outcome.given_multipliers is not None:
        row |= multiplier_fields(outcome.given_multipliers)
    if outcome.given_one_of_many is not None:
        row |= multiplier_fields(outcome.given_one_of_many, "one_of_many")
    # The test for a saddle is slow, and is needed now only if it takes the user's own function.
    if saddle := outcome.given_saddle if outcome.given_goal is None else outcome.saddle:
        row |= saddle_fields(saddle)
    if outcome.trace is not None:
        row |= trace_fields(outcome.trace)
    return {name: value for name, value in row.items() if value is not None}


def common_shape(problems: Sequence[Problem | None], names: Sequence[str]) -> tuple[int, int, int]:
    """The K and M that all problems must share, and the largest N between them."""
    known = [(name, p) for name, p in zip(names, problems, strict=True) if p is not None]
    first_name, first = known[0]
    for name, problem in known:
        if (problem.n_users, problem.n_beams) != (first.n_users, first.n_beams):
            raise InputError(
                f"the drops in one file must have the same K and M, but {first_name} has "
                f"{first.dimensions} and {name} has {problem.dimensions}. "
                "Give each size a file of its own"
            )
    return first.n_users, max(problem.omega.shape[1] for _, problem in known), first.n_beams


def _problem_fields(problems: Sequence[Problem | None], shape: tuple[int, int, int]) -> Record:
    drops, (users, _, beams) = len(problems), shape

    def each(name: str, otherwise: Any = None) -> list[Any]:
        return [getattr(problem, name, otherwise) for problem in problems]

    fields: Record = {
        "omega": Pages((drops, *shape), each("omega")),
        "n_rx": np.array(each("n_rx", (0,) * users)),
    }
    for name in PARAMETERS:
        values = each(name, np.nan)
        if any(isinstance(value, np.ndarray) for value in values):  # a noise for each user
            values = [np.broadcast_to(value, users) for value in values]
        fields[name] = np.array(values)
    for name, neutral in NEUTRAL.items():
        if any(given := [value is not None for value in each(name)]):
            size = beams if name == "beam_max" else users
            fields[name] = Pages((drops, size), each(name), neutral)
            fields[f"has_{name}"] = np.array(given)
    limits = each("limits", ())
    if most := max(map(len, limits)):
        a = (np.array([pair[0] for pair in pairs]) if pairs else None for pairs in limits)
        b = (np.array([pair[1] for pair in pairs]) for pairs in limits)
        fields["limit_a"] = Pages((drops, most, users, beams), a)
        fields["limit_b"] = Pages((drops, most), b)
        fields["n_limits"] = np.array([len(pairs) for pairs in limits])
    return fields


def _result_fields(rows: Sequence[Record], users: int, beams: int) -> Record:
    def each(name: str, otherwise: Any = None) -> list[Any]:
        return [row.get(name, otherwise) for row in rows]

    fields: Record = {
        "power": Pages((len(rows), users, beams), each("power"), np.nan),
        "rates": Pages((len(rows), users), each("rates"), np.nan),
    }
    fields |= {name: np.array(each(name, none), type(none)) for name, none in NUMBERS.items()}
    fields |= {name: np.array(each(name, "")) for name in TEXTS}
    if any(shapes := each("constraint_shapes", "")):
        fields["constraint_shapes"] = np.array(shapes)
    # The other fields differ in size from drop to drop, so they are stored end to end.
    for name in sorted({name for row in rows for name in row} - _SAME_SIZE):
        parts = each(name)
        fields[name] = np.concatenate([np.ravel(p) for p in parts if p is not None], dtype=float)
        fields[f"{name}_sizes"] = np.array([-1 if p is None else np.size(p) for p in parts])
    return fields


def write_labels(
    path: Path,
    problems: Sequence[Problem | None],
    rows: Sequence[Record],
    force: bool,
    settings: Record,
    **more: Any,
) -> None:
    """Store each problem with its row. `more` are further fields, with an entry for each drop."""
    shape = common_shape(problems, [f"item {index}" for index in range(len(problems))])
    fields = _problem_fields(problems, shape) | _result_fields(rows, shape[0], shape[2]) | more
    write_stack(path, "labels", fields, provenance(**settings), force)


def save_labels(outcomes: Sequence[Any], path: Path, force: bool, settings: Record) -> None:
    """Store a list of results, in which an exception may stand for a solve that failed."""
    for index, outcome in enumerate(outcomes):
        if not isinstance(outcome, Result | Exception):
            raise InputError(
                f"a list to save must hold Results, but item {index} is of the type "
                f"{type(outcome).__name__}"
            )
    problems = [outcome.problem if isinstance(outcome, Result) else None for outcome in outcomes]
    if not any(problems):
        cause = f"every solve failed, the first with: {outcomes[0]}" if outcomes else "it is empty"
        raise InputError(f"the list holds no result to save: {cause}")
    write_labels(path, problems, [row_of(outcome) for outcome in outcomes], force, settings)
