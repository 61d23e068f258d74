"""The file of a user's own intermediate values, as `beamee diagnose` reads it."""

import re
from typing import Any

import numpy as np

from beamee.cli.console import note
from beamee.io.files import Contents
from beamee.io.records import stored_kind
from beamee.model.inputs import InputError
from beamee.model.problem import Problem
from beamee.reading.given.names import parse_name
from beamee.reading.given.reader import named_columns, read_power
from beamee.validation.judge.diagnosis.examining import WHOLE_RUN
from beamee.validation.judge.stages import SOLUTIONS, STAGES

_ALLOCATIONS = (*SOLUTIONS, "final_power")
_BY_ENTRY = ("gamma", "delta", "gradient", *_ALLOCATIONS)  # what a table of entries can hold


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())


_STAGE_OF = {_plain(stage): stage for stage in STAGES + WHOLE_RUN}


def _stage_of(name: str) -> str | None:
    """The stage that a name stands for. That of an allocation may also state a unit."""
    before, _, after = name.rpartition(parse_name(name).unit or name)
    with_unit = _STAGE_OF.get(_plain(before + after))
    return _STAGE_OF.get(_plain(name)) or (with_unit if with_unit in _ALLOCATIONS else None)


def _names(contents: Contents) -> list[str]:
    if contents.text is None:
        return list(contents.variables)
    return [column.name for column in named_columns(contents)]


def anchor_name(contents: Contents, problem: Problem) -> str | None:
    """The variable or column with the allocation that the values belong to."""
    if plain := [name for name in _names(contents) if _plain(name) in ("power", "lambda")]:
        return plain[0]
    found = [
        column.name
        for column in named_columns(contents)
        if column.ideas == {"power"}
        and not re.search(r"\d", column.head)
        and column.size >= problem.n_users * problem.n_beams
    ]
    return found[0] if len(found) == 1 else None


def _user_first(value: Any, problem: Problem, matlab: bool) -> Any:
    """A file may have the user axis at either end. If that is unclear, MATLAB's is last."""
    if isinstance(value, list) or np.ndim(value) < 2:
        return value
    first, last = (value.shape[axis] == problem.n_users for axis in (0, -1))
    if matlab and problem.n_users == 1 and min(value.shape) > 1:  # One diagonal matrix
        return [value]
    return np.moveaxis(value, -1, 0) if last and (matlab or not first) else value


def _iterates(value: Any, problem: Problem, matlab: bool) -> Any:
    """From a list of allocations, an array (L, K, M), or MATLAB's (M, K, L)."""
    if isinstance(value, list):
        return [_user_first(power, problem, matlab) for power in value]
    if not isinstance(value, np.ndarray) or value.ndim not in (2, 3):
        return value
    if value.ndim == 2:  # MATLAB drops a last axis of length 1.
        return [_user_first(value, problem, matlab)]
    shape = problem.n_users, problem.n_beams
    turned = value.T.shape[1:] == shape and (matlab or value.shape[1:] != shape)
    return value.T if turned else value


def _value(contents: Contents, name: str, stage: str, problem: Problem) -> Any:
    if stage in _ALLOCATIONS or contents.text is not None:  # as `check` reads an answer
        given = read_power(contents, (problem.n_users, problem.n_beams), name)
        for warning in given.warnings:
            note(f"warning: {stage}: {warning}")
        return given.value
    arranged = _iterates if stage == "iterates" else _user_first
    return arranged(contents.get(name), problem, contents.matlab)


def stages_in(contents: Contents, problem: Problem, anchor: str | None) -> dict[str, Any]:
    """The values by stage. A warning names whatever else the file holds, besides the `anchor`."""
    stored = stored_kind(contents) is not None
    # The trace of a result that beamee stored need not be made of MM steps.
    taken = _BY_ENTRY if contents.text is not None else STAGES + (() if stored else WHOLE_RUN)
    values, others = {}, []
    for name in _names(contents):
        stage = _stage_of(name)
        if stage in values:
            raise InputError(f"{contents.path} holds {stage} twice, once as {name}")
        if stage is not None and stage in taken:
            values[stage] = _value(contents, name, stage, problem)
        elif _plain(name) not in ("omega", _plain(anchor or "")) and name not in contents.named(
            "eta"
        ):
            others.append(name)
    if others and not stored:
        what = "stages" if contents.text is None else "stages that a table can hold"
        note(f"warning: these are not {what}, so they are not compared: {', '.join(others[:20])}")
    return values
