"""What the file readers return, and the size limit that they all keep."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from beamee.model.inputs import InputError
from beamee.workers.memory import shortage

MAX_NUMBERS = 2**27
MAX_TEXT_BYTES = 2**28
MAX_NESTING = 16
# The memory to turn an array into a problem: checked copies in double precision, and the separate
# matrices of the users, who lie along the first or the last axis
_BYTES_A_NUMBER = 40
_BYTES_A_USER = 500
_BYTES_UNASKED = 2**20  # Asking the system takes too long to do it for each of many small cells.
_BYTES_A_STACKED_NUMBER = 16  # Our own stacks are taken apart drop by drop, and not copied.


@dataclass(frozen=True)
class Unreadable:
    """Stands for a variable that was not loaded. It is an error only if it is the one wanted.

    A list with text in it is no array of numbers, but may be labels: `cells` keeps its items.
    """

    reason: str
    cells: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """A cell array with several rows and columns, which has no one order of users."""

    cells: np.ndarray


# A reader returns a tree: a dict of values. A value is an array, a str, an Unreadable, a list or a
# Grid of values (a cell array), or a dict of values (a struct).
Variables = dict[str, Any]


class Refused(InputError):
    """One variable cannot be loaded; the others may be fine."""


class Allowance:
    """Counts the numbers that a file's headers promise, before any are allocated."""

    def __init__(self) -> None:
        self.left = MAX_NUMBERS
        self._bytes = 0
        self._bytes_asked_for = 0
        self._bytes_a_number = _BYTES_A_NUMBER

    def note_format(self, name: Any) -> None:
        """Take the file's field `format` into account, if that has been read by now."""
        if isinstance(name, str) and name in ("beamee.drops", "beamee.labels"):
            self._bytes_a_number = _BYTES_A_STACKED_NUMBER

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
        need = self._bytes + self._bytes_a_number * numbers
        need += _BYTES_A_USER * max(sizes[0], sizes[-1]) if len(sizes) > 2 else 0
        if need - self._bytes_asked_for > _BYTES_UNASKED:
            if reason := shortage(need):
                raise Refused(f"with its shape {tuple(sizes)}, reading it {reason}")
            self._bytes_asked_for = need
        self.left -= numbers
        self._bytes = need


def or_unreadable(load: Callable[..., Any], *arguments: Any) -> Any:
    """Load one variable, or return the reason why not."""
    try:
        return load(*arguments)
    except Refused as error:
        return Unreadable(str(error))


def cell(items: list[Any], shape: Iterable[int], order: Literal["C", "F"] = "C") -> Any:
    """A cell array: a list if it is one row or column, and else a Grid."""
    sizes = tuple(int(size) for size in shape)
    if sum(size > 1 for size in sizes) <= 1:
        return items
    cells = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        cells[index] = item
    return Grid(cells.reshape(sizes, order=order))
