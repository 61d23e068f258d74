"""Read JSON, in which an array is nested lists."""

import json
from typing import Any

import numpy as np

from beamee.io.values import Unreadable, Variables


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"the key {max(names, key=names.count)!r} appears twice")
    return content


def parse(text: str) -> Any:
    """`json.loads`, which hears Ctrl-C. Its parser is deaf unless it calls back into Python."""
    return json.loads(
        text,
        strict=False,
        object_pairs_hook=_unique,
        parse_float=lambda digits: float(digits),
        parse_int=lambda digits: int(digits),
    )


def convert(value: Any) -> Any:
    """Turn parsed JSON into arrays. Lists of unequal arrays stay lists, and null is NaN."""
    if isinstance(value, dict):
        return {name: convert(item) for name, item in value.items()}
    if isinstance(value, str):
        return value
    if not isinstance(value, list):
        return np.array(value, dtype=float)
    if all(item is None or type(item) in (int, float) for item in value):
        return np.array(value, dtype=float)
    items = [convert(item) for item in value]
    if any(isinstance(item, str | bool) for item in value):
        flat = not any(isinstance(item, list | dict) for item in value)
        cells = tuple("" if item is None else str(item) for item in value) if flat else None
        return Unreadable("it holds text or booleans where numbers belong", cells)
    if all(isinstance(item, np.ndarray) and item.shape == items[0].shape for item in items):
        return np.array(items)
    return items


def read_json(text: str) -> Variables:
    """The members of a JSON object, or a bare array named "array"."""
    content = convert(parse(text))
    return content if isinstance(content, dict) else {"array": content}
