"""What the file readers return, and the size limit that they all keep."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from beamee.model.inputs import InputError
from beamee.model.memory import shortage

MAX_NUMBERS = 2**27
MAX_TEXT_BYTES = 2**28
MAX_NESTING = 16
# The memory to turn an array into a problem: checked copies in double precision, and the separate
# matrices of the users, who lie along the first or the last axis
_BYTES_A_NUMBER, _BYTES_A_USER = 40, 500


@dataclass(frozen=True)
class Unreadable:
    """Stands for a variable that was not loaded. It is an error only if it is the one wanted."""

    reason: str


# A reader returns a dict of values. A value is an array, a str, an Unreadable, a list of values
# (a cell array) or a dict of values (a struct).
Variables = dict[str, Any]


class Refused(InputError):
    """One variable cannot be loaded; the others may be fine."""


class Allowance:
    """Counts the numbers that a file's headers promise, before any are allocated."""

    def __init__(self) -> None:
        self.left, self._bytes = MAX_NUMBERS, 0

    def take(self, shape: Iterable[int], weight: int = 1) -> None:
        """Reserve room for an array. `weight` is an element's size, in numbers."""
        sizes = [int(size) for size in shape]
        if min(sizes, default=0) < 0:
            raise ValueError("a negative array size")
        numbers = math.prod(sizes) * weight
        if numbers > self.left:
            raise Refused(
                f"it is too large (shape {tuple(sizes)}): "
                f"the size limit is {MAX_NUMBERS:,} numbers in a file"
            )
        need = self._bytes + _BYTES_A_NUMBER * numbers
        need += _BYTES_A_USER * max(sizes[0], sizes[-1]) if len(sizes) > 2 else 0
        if reason := shortage(need):
            raise Refused(f"with its shape {tuple(sizes)}, reading it {reason}")
        self.left, self._bytes = self.left - numbers, need


def or_unreadable(load: Callable[..., Any], *arguments: Any) -> Any:
    """Load one variable, or return the reason why not."""
    try:
        return load(*arguments)
    except Refused as error:
        return Unreadable(str(error))


def cell(items: list[Any], shape: Iterable[int]) -> Any:
    """A cell array as a list. A grid of cells has no one order of users."""
    sizes = tuple(int(size) for size in shape)
    if sum(size > 1 for size in sizes) > 1:
        return Unreadable(f"it is a cell array of shape {sizes}, not one row or one column")
    return items


def flatten(variables: Variables, prefix: str = "") -> Variables:
    """Name struct fields "struct.field". A list of structs becomes a list for each field."""
    flat: Variables = {}
    for name, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            shared = [key for key in value[0] if all(key in item for item in value)]
            value = {key: [item[key] for item in value] for key in shared}
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat
