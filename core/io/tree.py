"""A file's tree of values: its variables by dotted name, and any part of it by a path."""

import re
from typing import Any

import numpy as np

from beamee.io.values import Grid, Unreadable, Variables, cell
from beamee.model.inputs import InputError

_STEP = re.compile(r"\.?([^.(){}\[\]]+)|\(([^()]*)\)|\{([^{}]*)\}|\[([^\[\]]*)\]")
# The words for a real and an imaginary part, and where in a name the first may stand
_PARTS = (
    ("imag", r"real"),
    ("imaginary", r"real"),
    ("img", r"real"),
    ("im", r"re$|(?<![^._])re|re(?=[._])|(?-i:Re(?=[A-Z]))"),
    ("i", r"r$|(?<![^.])r|(?<=_)r(?=_)"),
    ("q", r"(?<=[^.])i$|(?<![^._])i(?=_)"),
)


def _fields_first(value: Any) -> Any:
    """Turn cells of structs, at any depth, into a struct of cells. One struct is itself."""
    if isinstance(value, Grid):
        first = _fields_first(value.cells.flat[0])
        return dict.fromkeys(first, value) if isinstance(first, dict) else value
    if not isinstance(value, list):
        return value
    items = [_fields_first(item) for item in value]
    if len(items) == 1 and isinstance(items[0], dict):
        return items[0]
    if items and all(isinstance(item, dict) for item in items):
        shared = [key for key in items[0] if all(key in item for item in items)]
        return {key: [item[key] for item in items] for key in shared}
    if any(isinstance(item, dict) for item in items):  # Structs among other things get numbers.
        return {f"{{{index}}}": item for index, item in enumerate(items, 1)}
    return items


def flatten(tree: Variables, prefix: str = "") -> Variables:
    """Name struct fields "struct.field". A field of many structs is a list."""
    flat: Variables = {}
    for name, value in tree.items():
        value = _fields_first(value)
        name = (prefix.removesuffix(".") if name.startswith("{") else prefix) + name
        flat |= flatten(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat


def _joined(real: Any, imaginary: Any) -> Any:
    if isinstance(real, list) and isinstance(imaginary, list) and len(real) == len(imaginary):
        parts = [_joined(*pair) for pair in zip(real, imaginary, strict=True)]
        return None if any(part is None for part in parts) else parts
    arrays = all(isinstance(p, np.ndarray) and p.dtype.kind in "iuf" for p in (real, imaginary))
    return (
        real + 1j * imaginary
        if arrays and real.shape == imaginary.shape and real.size > 1
        else None
    )


def _without_word(name: str, start: int, end: int) -> str:
    """`name` without the word for a part, and without the mark that set the word apart."""
    before, after = name[:start], re.sub(r"(?i)^_?part", "", name[end:])
    if not after or after[0] in "._":
        before = (
            before[:-1] if before.endswith("_") or (before.endswith(".") and not after) else before
        )
    if not before or before.endswith("."):
        after = after.lstrip("._")
    return before + after or "array"


def complex_pairs(variables: Variables) -> dict[str, tuple[str, str, Any]]:
    """Real and imaginary parts, such as H_real and H_imag: their names and sum, by common name."""
    by_lower = {name.lower(): name for name in variables}
    pairs = {}
    for name in variables:
        for imaginary, real in _PARTS:
            for match in re.finditer(real, name, re.IGNORECASE):
                start, end = match.span()
                other = by_lower.get((name[:start] + imaginary + name[end:]).lower())
                whole = _without_word(name, start, end)
                if (
                    other
                    and whole not in variables
                    and (value := _joined(variables[name], variables[other])) is not None
                ):
                    pairs[whole] = name, other, value
    return pairs


def with_fields_joined(array: Any) -> Any:
    """An array of records such as (re, im) as a complex one, and any other array as it is."""
    names = array.dtype.names or ()
    if len(names) != 2 or any(array.dtype[name].kind not in "iuf" for name in names):
        return array
    for real, imaginary, _ in complex_pairs(dict.fromkeys(names, np.zeros(2))).values():
        return array[real] + 1j * array[imaginary]
    return array


def is_path(text: str) -> bool:
    """Whether `text` has indices, and so is more than a name."""
    return bool(re.search(r"[(){}\[\]]", text))


def _subscript(text: str, size: int, from_one: bool) -> int | slice:
    """One index or range, in MATLAB's way or in Python's."""
    ends = [
        size if end == "end" else int(end) if end else None
        for end in text.replace(" ", "").split(":")
    ]
    if len(ends) > 2 or ends == [None]:
        raise ValueError
    if len(ends) == 2:
        first, last = ends
        if from_one and first is not None and (first < 1 or (last or 0) > size):
            raise IndexError
        return slice(None if first is None else first - from_one, last)
    index = ends[0]
    assert index is not None
    if not (1 <= index <= size if from_one else -size <= index < size):
        raise IndexError
    return index - from_one


def _indexed(value: Any, text: str, from_one: bool) -> Any:
    parts = text.split(",")
    if isinstance(value, dict):  # An array of structs may be stored field by field.
        if value and all(isinstance(item, list | Grid) for item in value.values()):
            return {key: _indexed(item, text, from_one) for key, item in value.items()}
        value = [value]
    if isinstance(value, list):
        real = [part for part in parts if part.strip() != str(int(from_one))] or parts[:1]
        if len(real) > 1:
            raise IndexError
        return value[_subscript(real[0], len(value), from_one)]
    array = value.cells if isinstance(value, Grid) else value
    if not isinstance(array, np.ndarray):
        raise InputError(value.reason if isinstance(value, Unreadable) else "it is not an array")
    if from_one:  # MATLAB has endless trailing axes of length 1.
        array = array.reshape(array.shape + (1,) * (len(parts) - array.ndim))
    if len(parts) > array.ndim or (from_one and len(parts) < array.ndim):
        raise InputError(f"it has {array.ndim} axes, with the shape {array.shape}")
    picks = [
        _subscript(part, size, from_one) for part, size in zip(parts, array.shape, strict=False)
    ]
    if isinstance(value, Grid):
        taken = array[tuple(picks)]
        return (
            taken
            if all(isinstance(p, int) for p in picks)
            else cell(list(taken.ravel()), taken.shape)
        )
    if not from_one:
        return array[tuple(picks)]
    array = array[tuple(slice(p, p + 1) if isinstance(p, int) else p for p in picks)]
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def _field(value: Any, name: str) -> Any:
    value = _fields_first(value) if isinstance(value, list | Grid) else value
    if not isinstance(value, dict):
        raise InputError(f"it has no field {name!r}")
    keys = [name] if name in value else [key for key in value if key.lower() == name.lower()]
    if len(keys) != 1:
        raise InputError(f"there is no {name!r}, only {', '.join(list(value)[:30])}")
    return value[keys[0]]


def select(tree: Variables, path: str) -> Any:
    """The part that a path such as bs{2}.ue.Omega, R(:,:,:,1) or h[:, 0] names.

    Round and curly brackets count from 1, as in MATLAB, and square ones from 0, as in Python.
    """
    value: Any = next(iter(tree.values())) if len(tree) == 1 and is_path(path[:1]) else tree
    position = 0
    while position < len(path):
        step = _STEP.match(path, position)
        try:
            if step is None:
                raise ValueError
            text = step[step.lastindex or 0]
            value = (
                _field(value, text.strip()) if step[1] else _indexed(value, text, step[4] is None)
            )
        except InputError as error:
            raise InputError(f"at {path[:position] or 'the top'}, {error}") from None
        except IndexError:
            outside = f"{text} is outside {path[:position] or 'the array'}"
            raise InputError(f"the index {outside}, which is {describe(value)}") from None
        except ValueError:
            raise InputError(f"cannot read {path[position:]!r} as a name or an index") from None
        position = step.end()
    return _fields_first(value)


def path_to_one_row(tree: Variables, name: str) -> str:
    """`name` with indices that leave only its innermost row of cells."""
    value: Any = tree
    steps: list[str] = []
    for field in name.split("."):
        value = value[field] if isinstance(value, dict) and field in value else None
        steps.append(f".{field}")
        while isinstance(value, list | Grid) and (isinstance(value, Grid) or value):
            depth, value = (
                (value.cells.ndim, value.cells.flat[0])
                if isinstance(value, Grid)
                else (1, value[0])
            )
            steps.append("{" + ",".join(["1"] * depth) + "}")
    cells = [index for index, step in enumerate(steps) if step.startswith("{")]
    if cells:
        steps[cells[-1]] = steps[cells[-1]].replace("1}", ":}") if "," in steps[cells[-1]] else ""
    return "".join(steps)[1:]


def describe(value: Any) -> str:
    """A value's shape and kind, in a few words."""
    if isinstance(value, np.ndarray):
        kind = value.dtype.kind
        return f"{value.shape} {'complex' if kind == 'c' else 'real' if kind in 'biuf' else 'text'}"
    if isinstance(value, list):
        kinds = list(dict.fromkeys(map(describe, value)))
        listed = " or ".join(kinds[:2]) or "nothing"
        if len(kinds) > 2:
            listed += " and more"
        noun = "cell" if len(value) == 1 else "cells"
        return f"{len(value)} {noun} of {listed}"
    if isinstance(value, Grid):
        return f"a grid of {' × '.join(map(str, value.cells.shape))} cells"
    if isinstance(value, Unreadable):
        return f"not read: {value.reason}"
    return "text" if isinstance(value, str) else "a struct"
