"""Problems and results as records, and back."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.io.atomic import PathLike
from beamee.io.files import Contents, read_file
from beamee.io.records import (
    Record,
    array_field,
    new_record,
    provenance,
    scalar_field,
    stored_kind,
    stored_provenance,
    text_field,
    vector_field,
    write_record,
)
from beamee.model import precoding
from beamee.model.constraints import EXTRAS
from beamee.model.inputs import Array, InputError, OmegaLike, choice, pad_users
from beamee.model.problem import PARAMETERS, Problem, allocation, shaped_power
from beamee.objectives.named import BUILT_IN, is_users_own
from beamee.objectives.only_ee import CERTIFIABLE
from beamee.optimality.prices import Multipliers, any_marked, as_marks
from beamee.optimality.saddle import Saddle
from beamee.runs.certificate import ADVICE, Certificate
from beamee.runs.result import Result
from beamee.runs.run import Trace
from beamee.runs.status import Status

_RESULT_FIELDS = (
    *("ee", "sum_rate", "total_power", "budget_binds", "stationarity", "iterations", "method"),
    *("objective", "de", "solver", "message", "detail", "rates", "power", "history", "optima"),
    *("distinct_optima", "restarts", "restarts_at_best"),
)


def parameter_fields(problem: Problem) -> Record:
    """All of a problem but its channel."""
    fields = {name: getattr(problem, name) for name in PARAMETERS} | problem.extras
    if limits := fields.pop("limits", None):
        fields["limit_a"], fields["limit_b"] = map(np.array, zip(*limits, strict=True))
    return fields


def problem_fields(problem: Problem) -> Record:
    """A problem as fields."""
    return parameter_fields(problem) | {"n_rx": np.array(problem.n_rx), "omega": problem.omega}


def multiplier_fields(multipliers: Multipliers, prefix: str = "multiplier") -> Record:
    """Those of the user's own constraints differ in shape, so they are stored end to end."""
    # The factor turns a mark into the number 0 or 1.
    fields: Record = {
        f"{prefix}_{name}": 1 * part for name, part in multipliers.items() if name != "constraints"
    }
    if "constraints" in multipliers:
        parts = multipliers["constraints"]
        fields[f"{prefix}_constraints"] = np.concatenate([np.empty(0, int), *map(np.ravel, parts)])
        fields["constraint_shapes"] = json.dumps([np.shape(part) for part in parts])
    return fields


def saddle_fields(saddle: Saddle) -> Record:
    """The better point beside a saddle as fields."""
    better = {f"better_{name}": getattr(saddle, name) for name in ("power", "value", "gain")}
    return {"saddle": True} | better


def trace_fields(trace: Trace) -> Record:
    """The path of a solve as fields."""
    fields = {"iterates": trace.iterates}
    for name, sequences in (("eta", trace.eta), ("mu", trace.mu)):
        fields[name] = np.concatenate([np.empty(0), *sequences])
        fields[f"{name}_counts"] = np.array([len(sequence) for sequence in sequences])
    return fields


def result_fields(result: Result) -> Record:
    """A result as fields, without its problem."""
    fields: Record = {"status": str(result.status)}
    fields |= {name: getattr(result, name) for name in _RESULT_FIELDS}
    if (
        result.problem.constrained
        or result.objective not in ("ee", "sum_rate")
        or "own_constraints" in result.settings
    ):
        fields |= {"value": result.value, "floor_share": result.floor_share}
        fields |= multiplier_fields(result.multipliers)
        if any_marked(result.one_of_many):
            fields |= multiplier_fields(result.one_of_many, "one_of_many")
    if result.saddle:
        fields |= saddle_fields(result.saddle)
    return fields if result.trace is None else fields | trace_fields(result.trace)


def certificate_fields(found: Certificate) -> Record:
    """A certificate as fields, without its problem."""
    names = ("status", "closed", "lower", "upper", "gap", "nodes", "message", "power", "history")
    fields = {name: getattr(found, name) for name in names}
    return fields if found.objective == "ee" else fields | {"objective": found.objective}


def precoder_fields(power: Array, basis: ArrayLike | None) -> Record:
    """The precoders, padded with zero columns to one (K, M, streams) array."""
    matrices = precoding.precoders(power, basis)
    streams = [matrix.shape[1] for matrix in matrices]
    padded = [
        np.pad(matrix, ((0, 0), (0, max(1, *streams) - matrix.shape[1]))) for matrix in matrices
    ]
    return {"n_streams": np.array(streams), "precoders": np.array(padded)}


def save(
    item: Problem | Result | Certificate | Sequence[Result | Exception],
    path: PathLike,
    *,
    force: bool = False,
    precoders: bool = False,
    basis: ArrayLike | None = None,
    settings: Record | None = None,
) -> None:
    """Store a problem, a result, a certificate or a list of results in a file.

    `beamee.load` opens the file again, and `docs/formats.md` describes its fields.

    Args:
        item: A `Problem`, a `Result` or a `Certificate`. It may also be a list of results with the
            same K and M, such as `beamee.solve_many` returns. Such a list is stored as one labels
            file, whose arrays have an extra axis that counts the results. An exception in such a
            list keeps its place, with the status "error".
        path: The file to write. Its extension chooses the format, which is .mat, .npz or .json. A
            result or a certificate can also be written as .csv. A list needs .npz or .mat.
        force: Whether an existing file may be overwritten.
        precoders: Whether to add the precoding matrices of a single result.
        basis: The unitary (M, M) matrix of beams for those precoders. The default is the DFT
            matrix.
        settings: A dictionary of anything that JSON can hold. It is added to the part of the file
            that records how the file was made.

    Examples:
        The file is an ordinary NumPy archive, so other programs can read it too.

        >>> import numpy as np
        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> beamee.save(beamee.solve(problem), "result.npz", force=True)
        >>> with np.load("result.npz") as stored:
        ...     print(stored["status"], stored["power"].shape)
        converged (2, 3)
    """
    if isinstance(item, list | tuple):
        from beamee.io.labels import save_labels  # It builds on this module.

        if precoders:
            raise InputError("precoders are stored with one result, and not with a list of them")
        return save_labels(item, Path(path), force, settings or {})
    if isinstance(item, Result):
        kind = "result"
        fields = result_fields(item) | problem_fields(item.problem)
        fields |= precoder_fields(item.power, basis) if precoders else {}
        settings = item.settings | (settings or {})
    elif isinstance(item, Certificate) and not precoders:
        kind = "certificate"
        fields = certificate_fields(item) | problem_fields(item.problem)
    elif isinstance(item, Problem) and not precoders:
        kind = "problem"
        fields = problem_fields(item)
    else:
        raise InputError(
            "save takes a Result, a list of them, or a Problem or Certificate without precoders"
        )
    write_record(Path(path), new_record(kind, fields, provenance(**(settings or {}))), force)


def save_channel(
    omega: OmegaLike, path: Path, force: bool, settings: Record, **more: Array
) -> None:
    """Store coupling matrices without system parameters."""
    padded, n_rx = pad_users(omega)
    fields = {"n_rx": np.array(n_rx), "omega": padded, **more}
    write_record(path, new_record("channel", fields, provenance(**settings)), force)


def unpadded(omega: Array, n_rx: Array, path: Path) -> list[Array]:
    """Cut each user's matrix to its N_k rows."""
    valid = omega.ndim == 3 and len(n_rx) == len(omega)
    if not (valid and np.isin(n_rx, np.arange(1, omega.shape[1] + 1)).all()):
        raise InputError(f"{path}: n_rx does not fit omega, whose (K, N, M) is {omega.shape}")
    if any(matrix[int(n) :].any() for matrix, n in zip(omega, n_rx, strict=True)):
        raise InputError(f"{path}: omega has non-zero rows beyond n_rx")
    return [matrix[: int(n)] for matrix, n in zip(omega, n_rx, strict=True)]


def stored_users(contents: Contents) -> list[Array]:
    """The coupling matrices of any record."""
    return unpadded(array_field(contents, "omega"), vector_field(contents, "n_rx"), contents.path)


def stored_parameters(contents: Contents) -> dict[str, Any]:
    """All of a problem but its channel, from any record that holds one."""
    found: dict[str, Any] = {
        name: scalar_field(contents, name) for name in PARAMETERS if name != "noise"
    }
    noise = vector_field(contents, "noise")
    found["noise"] = noise if len(noise) > 1 else scalar_field(contents, "noise")
    for name in set(EXTRAS) & contents.variables.keys():
        values = vector_field(contents, name)  # JSON writes infinity as null, which reads as NaN.
        found[name] = np.where(np.isnan(values), np.inf, values) if name.endswith("max") else values
    if "limit_b" in contents.variables:
        pairs = array_field(contents, "limit_a"), vector_field(contents, "limit_b")
        if len(pairs[0]) != len(pairs[1]):
            raise InputError(f"{contents.path}: limit_a and limit_b do not fit each other")
        found["limits"] = list(zip(*pairs, strict=True))
    return {name: found[name] for name in (*PARAMETERS, *EXTRAS) if name in found}


def stored_problem(contents: Contents) -> Problem:
    """The problem of any record that holds one."""
    return Problem(stored_users(contents), **stored_parameters(contents))


def _stored_trace(contents: Contents) -> Trace | None:
    if "iterates" not in contents.variables:
        return None

    def sequences(name: str) -> tuple[Array, ...]:
        ends = np.cumsum(vector_field(contents, f"{name}_counts")).astype(int)
        return tuple(np.split(vector_field(contents, name), ends)[:-1])

    return Trace(array_field(contents, "iterates"), sequences("eta"), sequences("mu"))


def had_own_constraints(contents: Contents) -> bool:
    """Whether a record was made under the user's own constraints, which no file holds."""
    if {"own_constraints", "multiplier_constraints"} & contents.variables.keys():
        return True
    return bool(stored_provenance(contents)["settings"].get("own_constraints"))


def _own_multipliers(contents: Contents, name: str) -> list[float | Array]:
    """A number or an array for each of the user's constraints."""
    values = vector_field(contents, name)
    try:
        shapes = json.loads(text_field(contents, "constraint_shapes"))
        ends = np.cumsum([math.prod(shape) for shape in shapes], dtype=int)
        *parts, rest = np.split(values, ends)
        arrays = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
        if rest.size == 0:
            return [array if array.ndim else float(array) for array in arrays]
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError(f"{contents.path}: constraint_shapes does not fit {name}")


def _stored_multipliers(contents: Contents, objective: str, prefix: str) -> Multipliers | None:
    """Those that the problem alone cannot give again."""
    if objective in BUILT_IN and not had_own_constraints(contents):
        return None
    names = [name for name in EXTRAS if f"{prefix}_{name}" in contents.variables]
    found: Multipliers = {name: vector_field(contents, f"{prefix}_{name}") for name in names}
    if f"{prefix}_constraints" in contents.variables:
        found["constraints"] = _own_multipliers(contents, f"{prefix}_constraints")
    return found | {"p_max": scalar_field(contents, f"{prefix}_p_max")}


def _stored_marks(contents: Contents, objective: str, multipliers: Any) -> Multipliers | None:
    """Which of the stored `multipliers` are one of many, if any are."""
    if multipliers is None or "one_of_many_p_max" not in contents.variables:
        return None
    marks = _stored_multipliers(contents, objective, "one_of_many") or {}
    sizes = [
        {name: len(part) for name, part in found.items() if name != "p_max"}
        for found in (marks, multipliers)
    ]
    if sizes[0] != sizes[1]:
        raise InputError(f"{contents.path}: the one_of_many fields do not fit the multipliers")
    return as_marks(marks)


def _stored_saddle(contents: Contents, problem: Problem, objective: str) -> Saddle | None:
    """One that the problem alone cannot give again."""
    with_functions = is_users_own(objective) or had_own_constraints(contents)
    if not (with_functions and "saddle" in contents.variables):
        return None
    power = array_field(contents, "better_power")
    return Saddle(
        allocation(problem, power, f"better_power in {contents.path}"),
        scalar_field(contents, "better_value"),
        scalar_field(contents, "better_gain"),
    )


def _optional_count(contents: Contents, name: str) -> int | None:
    return int(scalar_field(contents, name)) if name in contents.variables else None


def stored_extras(contents: Contents, problem: Problem, objective: str) -> dict[str, Any]:
    """The trace, multipliers and saddle of a stored result, as arguments of Result."""
    multipliers = _stored_multipliers(contents, objective, "multiplier")
    return {
        "trace": _stored_trace(contents),
        "given_multipliers": multipliers,
        "given_one_of_many": _stored_marks(contents, objective, multipliers),
        "given_saddle": _stored_saddle(contents, problem, objective),
    }


def load(path: PathLike) -> Problem | Result | Certificate | list[Result | Exception]:
    """Open a file that `beamee.save` or the command line stored.

    To read a channel from any other file, use `beamee.load_omega`.

    Args:
        path: The .mat, .npz or .json file.

    Returns:
        The `Problem`, `Result` or `Certificate` that the file holds, or a list of results for a
        labels file. In that list, an exception stands in the place of each solve that raised one.

    Examples:
        A stored result includes its problem.

        >>> import beamee
        >>> problem = beamee.Problem([[[1e-12]]], p_max=0.1)
        >>> beamee.save(beamee.solve(problem), "result.mat", force=True)
        >>> result = beamee.load("result.mat")
        >>> result.converged, result.problem.p_max
        (True, 0.1)
    """
    contents = read_file(path)
    kind = stored_kind(contents)
    if kind == "labels":
        from beamee.io.loading_labels import load_labels  # It builds on this module.

        return load_labels(contents)
    if kind == "drops":
        raise InputError(f"{path} holds drops, but no problems or results; see load_drops")
    if kind in (None, "channel"):
        raise InputError(f"{path} holds no problem or result stored by beamee; see load_omega")
    if kind == "summary":
        raise InputError(f"{path} is the output of --json, which lacks omega; store with --out")
    problem = stored_problem(contents)
    if kind == "certificate":
        return Certificate(
            problem,
            shaped_power(problem, array_field(contents, "power")),
            scalar_field(contents, "lower"),
            scalar_field(contents, "upper"),
            choice("status", text_field(contents, "status"), ADVICE),
            int(scalar_field(contents, "nodes")),
            vector_field(contents, "history").reshape(-1, 4),
            choice("objective", text_field(contents, "objective") or "ee", CERTIFIABLE),
        )
    if kind != "result":
        return problem
    stationarity = scalar_field(contents, "stationarity")
    objective = text_field(contents, "objective") or "ee"
    return Result(
        problem,
        allocation(problem, array_field(contents, "power"), f"power in {path}"),
        scalar_field(contents, "ee"),
        vector_field(contents, "rates"),
        math.inf if math.isnan(stationarity) else stationarity,
        Status(choice("status", text_field(contents, "status"), list(Status))),
        vector_field(contents, "history"),
        text_field(contents, "method"),
        text_field(contents, "de"),
        objective,
        text_field(contents, "solver") or None,
        text_field(contents, "detail"),
        settings=stored_provenance(contents)["settings"],
        optima=vector_field(contents, "optima") if "optima" in contents.variables else None,
        restarts=_optional_count(contents, "restarts"),
        restarts_at_best=_optional_count(contents, "restarts_at_best"),
        given_value=None if objective in BUILT_IN else scalar_field(contents, "value"),
        **stored_extras(contents, problem, objective),
    )
