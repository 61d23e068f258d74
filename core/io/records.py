"""The container of everything beamee stores: named fields with a format, version and provenance.

docs/formats.md describes it. Fields are strings, numbers and arrays. In memory the user axis of
an array comes first; in a .mat file it comes last.
"""

import functools
import io
import json
import math
import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from beamee.io.atomic import atomic_file, require_writable
from beamee.io.csv_text import inert_json_string
from beamee.io.files import Contents
from beamee.model.inputs import Array, InputError, real_array
from beamee.objectives.named import BUILT_IN
from beamee.workers.threads import aside_if, preload

VERSION = 1
# A record with weights, constraints or max-min has this version, so that a release which knows
# nothing of them refuses it.
CONSTRAINED_VERSION = 2
_CONSTRAINED_FIELDS = {"weights", "min_rates", "beam_max", "user_max", "limit_b", "value"}
# Likewise for a record with any other objective, with multipliers of the user's own constraints or
# ones that are not unique, or with a saddle
OBJECTIVE_VERSION = 3
_VERSION_3_FIELDS = {"multiplier_constraints", "one_of_many_p_max", "saddle"}
# Files of many drops have a version of their own; see stacks.py.
STACK_VERSION = 1
STACKS = ("drops", "labels")
# Likewise for a case or a judged run that measures against a label, and not against Algorithm 1
LABEL_VERSION = 4
_MAY_HAVE_LABELS = ("beamee.case", "beamee.judged_run")
Record = dict[str, Any]
_NUMBERS_AT_ONCE = 2**14  # They take milliseconds to write.
_PACKAGES = ("beamee", "numpy", "scipy", "numba", "cvxpy", "clarabel", "scs")
# The rank of each array whose first axis moves to the end in a .mat file
_MOVED = {
    "omega": 3,
    "power": 2,
    "start": 2,
    "reference_power": 2,
    "best_power": 2,
    "better_power": 2,
    "precoders": 3,
    "iterates": 3,
    "limit_a": 3,
}
_PAGED = {"iterates", "limit_a"}  # (M, K, pages), so that each page is laid out as `power` is


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions


def provenance(**settings: Any) -> dict[str, Any]:
    """The settings that made something, and the versions of the software that ran."""
    return {"settings": settings, "versions": dict(_versions())}


def _version_for(kind: str, fields: Record) -> int:
    """The earliest version whose readers understand these fields."""
    objective = fields.get("objective") or "ee"
    if objective not in BUILT_IN or _VERSION_3_FIELDS & fields.keys():
        return OBJECTIVE_VERSION
    if kind == "certificate" and objective != "ee":  # Earlier readers take its bounds for an EE.
        return OBJECTIVE_VERSION
    if _CONSTRAINED_FIELDS & fields.keys() or np.size(fields.get("noise", 0)) > 1:
        return CONSTRAINED_VERSION
    return VERSION


def new_record(kind: str, fields: Record, origin: Record) -> Record:
    """Wrap `fields` as the format "beamee.<kind>", with the provenance `origin`."""
    header = {"format": f"beamee.{kind}", "format_version": _version_for(kind, fields)}
    return header | fields | {"provenance": json.dumps(jsonable(origin))}


def jsonable(value: Any) -> Any:
    """`value` as strict JSON: null for NaN and infinity, real and imag for complex arrays."""
    if isinstance(value, np.ndarray | np.generic):
        if np.iscomplexobj(value):
            return {"real": jsonable(value.real), "imag": jsonable(value.imag)}
        return value.tolist() if np.isfinite(value).all() else jsonable(value.tolist())
    if isinstance(value, dict):
        return {name: jsonable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json_parts(value: Any) -> Iterator[str]:
    """`value` as JSON. A large array is encoded in parts, between which Ctrl-C is heard."""
    if isinstance(value, np.ndarray) and np.iscomplexobj(value):
        yield '{"real": '
        yield from _json_parts(value.real)
        yield ', "imag": '
        yield from _json_parts(value.imag)
        yield "}"
    elif isinstance(value, np.ndarray) and value.ndim > 1 and value.size > _NUMBERS_AT_ONCE:
        for index, part in enumerate(value):
            yield ", " if index else "["
            yield from _json_parts(part)
        yield "]"
    else:
        yield json.dumps(jsonable(value))


def _write_json(file: BinaryIO, record: Record) -> None:
    for index, (name, value) in enumerate(record.items()):
        file.write(b",\n" if index else b"{\n")
        file.write(f"{json.dumps(name)}: ".encode())
        file.writelines(part.encode() for part in _json_parts(value))
    file.write(b"\n}\n")


def _write_npz(file: BinaryIO, record: Record) -> None:
    np.savez_compressed(file, **record)


def _write_mat(file: BinaryIO, record: Record) -> None:
    preload("scipy.io")
    import scipy.io

    variables = {}
    for name, value in record.items():
        if not isinstance(value, str):
            value = np.asarray(value) + 0.0  # MATLAB's integers would round what they touch.
        moved = name in _MOVED or (name.startswith("probe_") and np.ndim(value) == 2)
        variables[name] = np.moveaxis(value, 0, -1) if moved else value
    for name in _PAGED & variables.keys():
        variables[name] = variables[name].swapaxes(0, 1)
    content = io.BytesIO()  # Each variable is compressed in one call, which is deaf to Ctrl-C.
    large = sum(map(np.size, variables.values())) > _NUMBERS_AT_ONCE
    aside_if(large, lambda: scipy.io.savemat(content, variables, do_compression=True))
    file.write(content.getbuffer())


def _write_csv(file: BinaryIO, record: Record) -> None:
    def literal(value: Any) -> str:
        text = "".join(_json_parts(value))
        return inert_json_string(text) if isinstance(value, str) else text

    lines = [f"# {name} = {literal(value)}\n" for name, value in record.items() if name != "power"]
    table = io.StringIO()
    np.savetxt(table, record["power"], fmt="%.17g", delimiter=",")
    file.write("".join([*lines[:2], table.getvalue(), *lines[2:]]).encode())


_WRITERS = {".mat": _write_mat, ".npz": _write_npz, ".json": _write_json, ".csv": _write_csv}


def require_output(path: Path, force: bool, csv: bool = True) -> None:
    """Refuse a path that `write_record` would refuse. Call it before any long work."""
    suffixes = [suffix for suffix in _WRITERS if csv or suffix != ".csv"]
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its extension must be one of {', '.join(suffixes)}")
    require_writable(path, force)


def write_record(path: Path, record: Record, force: bool) -> None:
    """Write a record atomically, in the format that the extension names."""
    require_output(path, force, csv="power" in record)
    with atomic_file(path, force) as file:
        present = {name: value for name, value in record.items() if value is not None}
        _WRITERS[path.suffix.lower()](file, present)


def require_known_version(path: Path, version: Any, format: str = "") -> None:
    """Refuse a file from a later release."""
    latest = LABEL_VERSION if format in _MAY_HAVE_LABELS else OBJECTIVE_VERSION
    if version not in range(VERSION, latest + 1):
        raise InputError(
            f"{path} has format version {version}, but this beamee reads up to "
            f"{latest}: upgrade beamee"
        )


def stored_kind(contents: Contents) -> str | None:
    """The kind of record in a file, or None if beamee did not write it."""
    name = contents.variables.get("format")
    if not (isinstance(name, str) and name.startswith("beamee.")):
        return None
    kind, version = name.removeprefix("beamee."), int(scalar_field(contents, "format_version"))
    if kind in STACKS and version != STACK_VERSION:
        raise InputError(
            f"{contents.path} has format version {version}, but this beamee reads {kind} only "
            f"in version {STACK_VERSION}: upgrade beamee"
        )
    require_known_version(contents.path, version, name)
    return kind


def _field(contents: Contents, name: str) -> Any:
    if name not in contents.variables:
        raise InputError(f"{contents.path} lacks the field {name!r}")
    return contents.get(name)


def text_field(contents: Contents, name: str) -> str:
    """A string field; empty if it is missing."""
    value = contents.variables.get(name)
    return value if isinstance(value, str) else ""


def vector_field(contents: Contents, name: str) -> Array:
    """A vector field."""
    return real_array(f"{name} in {contents.path}", _field(contents, name)).ravel()


def scalar_field(contents: Contents, name: str) -> float:
    """A number field."""
    values = vector_field(contents, name)
    if len(values) != 1:
        raise InputError(f"{name} in {contents.path} must be one number")
    return float(values[0])


def array_field(contents: Contents, name: str) -> Array:
    """An array field, with its axes in NumPy's order."""
    array = real_array(f"{name} in {contents.path}", _field(contents, name))
    if not contents.matlab:
        return array
    array = array.reshape(array.shape + (1,) * (_MOVED.get(name, 2) - array.ndim))
    return np.ascontiguousarray(array.T if name in _PAGED else np.moveaxis(array, -1, 0))


def stored_provenance(contents: Contents) -> Record:
    """A record's provenance."""
    try:
        origin = json.loads(text_field(contents, "provenance"))
        return origin | {"settings": dict(origin["settings"])}
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{contents.path} lacks a readable provenance") from None
