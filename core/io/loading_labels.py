"""Read the problems and the results in a labels file, which labels.py wrote."""

import json
from typing import Any

import numpy as np

from beamee.io.files import Contents
from beamee.io.labels import ERROR, NEUTRAL, TEXTS
from beamee.io.records import Record, stored_provenance
from beamee.io.stacks import Omegas, stacked_counts, stacked_field, stacked_texts
from beamee.io.stored import stored_extras
from beamee.io.values import MAX_NUMBERS
from beamee.model.inputs import Array, InputError, choice
from beamee.model.problem import PARAMETERS, Problem, allocation, share_omega
from beamee.objectives.named import BUILT_IN
from beamee.runs.result import Result
from beamee.runs.status import Status

_STATUSES = list(Status)


def stacked_parameters(contents: Contents, omegas: Omegas) -> list[dict[str, Any]]:
    """For each drop, all of its problem but the channel, as arguments of Problem."""
    drops, users, _, beams = omegas.padded.shape
    columns: dict[str, list[Any]] = {}
    for name in PARAMETERS:
        per_user = name == "noise" and np.size(contents.variables.get(name, 0)) > drops
        values = stacked_field(contents, name, (drops, users) if per_user else (drops,))
        columns[name] = list(values) if per_user else values.tolist()
    for name in (name for name in NEUTRAL if name in contents.variables):
        values = stacked_field(contents, name, (drops, beams if name == "beam_max" else users))
        given = stacked_field(contents, f"has_{name}", (drops,))
        columns[name] = [value if has else None for value, has in zip(values, given, strict=True)]
    if "limit_b" in contents.variables:
        b = stacked_field(contents, "limit_b", (drops, None))
        a = stacked_field(contents, "limit_a", (*b.shape, users, beams))
        counts = stacked_counts(contents, "n_limits", (drops,), 0, b.shape[1])
        columns["limits"] = [
            list(zip(a[drop, :n], b[drop, :n], strict=True)) or None
            for drop, n in enumerate(counts)
        ]
    return [
        {name: column[drop] for name, column in columns.items() if column[drop] is not None}
        for drop in range(drops)
    ]


def stacked_settings(contents: Contents, drops: int) -> list[Record]:
    """The settings of each drop's run, with those that were given for the whole file."""
    shared = stored_provenance(contents)["settings"]
    texts = stacked_texts(contents, "settings", drops)
    try:
        return [json.loads(text or "{}") | shared for text in texts]
    except (ValueError, TypeError):
        raise InputError(f"settings in {contents.path} must hold JSON objects") from None


def _end_to_end(contents: Contents, name: str, drops: int) -> list[Array | None]:
    """Each drop's part of a field whose size differs between them."""
    values = stacked_field(contents, name, (None,))
    sizes = stacked_counts(contents, f"{name}_sizes", (drops,), -1, MAX_NUMBERS)
    ends = np.cumsum(np.maximum(sizes, 0))
    if ends[-1] != len(values):
        raise InputError(f"{contents.path}: {name}_sizes does not fit {name}")
    pairs = zip(sizes.tolist(), ends.tolist(), strict=True)
    return [None if size < 0 else values[end - size : end] for size, end in pairs]


def _rows(contents: Contents, drops: int, users: int, beams: int) -> list[Record]:
    columns: dict[str, Any] = {name: stacked_texts(contents, name, drops) for name in TEXTS}
    columns["settings"] = stacked_settings(contents, drops)
    columns["power"] = stacked_field(contents, "power", (drops, users, beams))
    columns["rates"] = stacked_field(contents, "rates", (drops, users))
    for name in ("ee", "value", "stationarity"):
        columns[name] = stacked_field(contents, name, (drops,)).tolist()
    for name in ("restarts", "restarts_at_best"):
        counts = stacked_counts(contents, name, (drops,), -1, MAX_NUMBERS).tolist()
        columns[name] = [None if count < 0 else count for count in counts]
    if "constraint_shapes" in contents.variables:
        columns["constraint_shapes"] = stacked_texts(contents, "constraint_shapes", drops)
    for name in contents.variables:
        if name.endswith("_sizes") and (field := name.removesuffix("_sizes")) in contents.variables:
            columns[field] = _end_to_end(contents, field, drops)
    return [
        {name: column[drop] for name, column in columns.items() if column[drop] is not None}
        for drop in range(drops)
    ]


def _extras(contents: Contents, row: Record, problem: Problem) -> dict[str, Any]:
    """The trace, multipliers and saddle, which a row holds as the file of one result does."""
    if not {"iterates", "multiplier_p_max", "saddle"} & row.keys():
        return {}
    shape = (problem.n_users, problem.n_beams)
    fields = row | {"provenance": json.dumps({"settings": row["settings"]})}
    for name, full in (("iterates", (-1, *shape)), ("better_power", shape)):
        if name in row:
            try:
                fields[name] = row[name].reshape(full)
            except ValueError:
                raise InputError(f"{name} does not fit the shape of power") from None
    return stored_extras(Contents(contents.path, fields), problem, row["objective"])


def _result(contents: Contents, row: Record, problem: Problem) -> Result:
    if "history" not in row:
        raise InputError("it has no history")
    allocation(problem, row["power"])
    return Result(
        problem,
        row["power"],
        row["ee"],
        row["rates"],
        row["stationarity"],
        Status(choice("status", row["status"], _STATUSES)),
        row["history"],
        row["method"],
        row["de"],
        row["objective"],
        row["solver"] or None,
        row["detail"],
        settings=row["settings"],
        optima=row.get("optima"),
        restarts=row.get("restarts"),
        restarts_at_best=row.get("restarts_at_best"),
        given_value=None if row["objective"] in BUILT_IN else row["value"],
        **_extras(contents, row, problem),
    )


def load_labels(contents: Contents) -> list[Result | Exception]:
    """The results, with an exception for each solve that failed. They share the file's arrays."""
    omegas = Omegas(contents)
    drops, users, _, beams = omegas.padded.shape
    parameters = stacked_parameters(contents, omegas)
    outcomes: list[Result | Exception] = []
    for drop, row in enumerate(_rows(contents, drops, users, beams)):
        if row["status"] == ERROR:
            outcomes.append(InputError(row["detail"]))
            continue
        try:
            problem = Problem(omegas.users(drop), **parameters[drop])
            share_omega(problem, omegas.padded[drop])
            outcomes.append(_result(contents, row, problem))
        except InputError as error:
            raise InputError(f"{contents.path}[{drop}]: {error}") from None
    return outcomes
