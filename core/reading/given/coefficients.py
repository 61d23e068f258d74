"""The coefficients of limits as (J, K, M), from any shape that can be read in one way."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from beamee.model.inputs import Array, InputError
from beamee.reading.given.allocations import Shape, entries_in, placed
from beamee.reading.given.amounts import amounts_of
from beamee.reading.given.cells import Question
from beamee.reading.given.columns import Column
from beamee.reading.given.labels import (
    could_number,
    item_in_key,
    item_of,
    keys_beside,
    numbers_in,
    places_of,
    require_once,
)
from beamee.reading.given.origin import Origin


def _spread(rows: Array, shape: Shape, item: str | None = None) -> tuple[Array, str] | None:
    """(J, K, M) from a row for each limit, and what the columns stand for."""
    users, beams = shape
    forms = {"beam": (1, beams), "entry": shape, "user": (users, 1)}
    for name, form in forms.items():
        if rows.shape[1] == form[0] * form[1] and item in (None, name):
            return np.broadcast_to(rows.reshape(-1, *form), (len(rows), *shape)), name
    return None


def _pages(a: Array, count: int, shape: Shape, matlab: bool) -> Array | None:
    """(J, K, M) from a stack of allocations, as beamee stores it. Axes of length 1 are spread."""
    stack = a.T if matlab else a
    stack = stack[None] if count == 1 and a.ndim < 3 else stack
    if (stack.ndim < 2 and count > 1) or stack.ndim > 3 or len(stack) != count:
        return None
    try:
        return np.array([np.broadcast_to(page, shape) for page in stack])
    except ValueError:
        return None


def _in_any_order(a: Array, count: int, shape: Shape) -> Array | None:
    """(J, K, M) from a stack whose axes can be told by their sizes."""
    a = a.reshape(a.shape + (1,) * (3 - a.ndim))
    orders = [order for order in permutations(range(3)) if a.ndim == 3]
    stacks = [stack for order in orders if (stack := a.transpose(order)).shape == (count, *shape)]
    if not all(np.array_equal(stack, stacks[0]) for stack in stacks):
        raise Question(
            f"the axes of its shape {a.shape} can be read in two ways: give each limit a row"
        )
    return next(iter(stacks), None)


def _unlabelled(
    a: Array, name: str, count: int, shape: Shape, origin: Origin, doubts: list[str]
) -> tuple[Array, str]:
    """A's rows are the limits. Any other arrangement is taken where no such reading fits."""
    matrix = np.atleast_2d(a)
    rows = _spread(matrix, shape) if matrix.ndim == 2 and len(matrix) == count else None
    pages = _pages(a, count, shape, origin.matlab)
    if rows is not None:
        if pages is not None and not np.array_equal(pages, rows[0], equal_nan=True):
            if not name.startswith("A"):
                raise Question(
                    f"its shape {a.shape} can be read with a row for each limit, or transposed. "
                    "Name it A if each row is a limit, as for linprog, or save a(M, K, J)"
                )
            doubts.append(
                f"each row of {name} is read as a limit, as linprog does. Its shape {a.shape} "
                "would also fit transposed; an array a(M, K, J) leaves no doubt"
            )
        if shape[0] == shape[1] > 1 and rows[1] == "beam":
            doubts.append(
                "as K = M, its columns are read as beams, and not as users; a column for each of "
                "the K·M entries leaves no doubt"
            )
        return rows
    if pages is not None:
        other = _pages(a, count, shape, False) if origin.by_scipy and a.ndim > 1 else None
        if other is not None and not np.array_equal(other, pages):
            doubts.append(
                "it is read as MATLAB's a(M, K, J), though Python wrote it. If it is (J, K, M), "
                "transpose it or save it as .npz"
            )
        return pages, "entry"
    columns = _spread(matrix.T, shape) if matrix.ndim == 2 and matrix.shape[1] == count else None
    if columns and (shape[0] != shape[1] or columns[1] == "entry"):
        return columns
    if (pages := _in_any_order(a, count, shape)) is not None:
        return pages, "entry"
    if a.shape == (count,) and _spread(matrix, shape) is None:  # Else it may be one limit's row.
        doubts.append(
            f"each number of {name} is read as a limit's coefficient for the total power. To "
            "limit single beams, give each limit a row"
        )
        return np.broadcast_to(a[:, None, None], (count, *shape)), "limit"
    raise InputError(
        f"it has the shape {a.shape}. With J = {count} numbers in b it needs J rows, and a column "
        f"for each of the {shape[1]} beams or of the K·M = {shape[0] * shape[1]} entries"
    )


def _labelled(
    a: Array, labels: Sequence[str], shape: Shape, doubts: list[str]
) -> tuple[Array, str] | None:
    """Rows whose columns are labelled as beams, as users, or as entries such as u1_b2."""
    if entries := entries_in(labels, shape):
        return np.array([placed(row, *entries, shape, doubts) for row in a]), "entry"
    item = item_of(labels)
    if item is None and not could_number([str(n) for n in numbers_in(labels) or [-1]], len(labels)):
        return None
    size = {"user": shape[0], "beam": shape[1], None: len(labels)}[item]
    places = places_of(labels, size, item or "beam", doubts)
    require_once(places, labels, "the column")
    rows = np.zeros((len(a), size))
    rows[:, places] = a
    return (
        _spread(rows, shape, item)
        if item
        else _unlabelled(rows, "A", len(a), shape, Origin(), doubts)
    )


def _long(
    a: Array, b: Array, keys: dict[str | None, list[str]], shape: Shape, doubts: list[str]
) -> tuple[Array, Array]:
    """From a row for each coefficient, which names its limit and its user or beam, or both."""
    limits = keys[None]
    sizes = {"user": shape[0], "beam": shape[1]}
    places = {i: places_of(keys[i], sizes[i], i, doubts) for i in sizes if i in keys}
    require_once(list(zip(limits, *places.values(), strict=True)), limits, "an entry of limit")
    names = list(dict.fromkeys(limits))
    pages, bounds = np.zeros((len(names), *shape)), np.full(len(names), np.nan)
    for row, name in enumerate(limits):
        limit = names.index(name)
        pages[(limit, *(places[i][row] if i in places else slice(None) for i in sizes))] = a[row]
        if not np.isnan(b[row]):
            if not np.isnan(bounds[limit]) and bounds[limit] != b[row]:
                raise InputError(f"limit {name} has two different bounds")
            bounds[limit] = b[row]
    return pages, bounds


def arranged(
    first: Column,
    b: Array,
    counter: Column | None,
    columns: list[Column],
    shape: Shape,
    origin: Origin,
    doubts: list[str],
) -> tuple[Array, Array, str]:
    """The coefficients as (J, K, M), the J bounds, and what the file has a coefficient for."""
    if isinstance(first.value, list):  # a cell for each limit
        if len(first.value) != len(b):
            raise InputError(f"it has {len(first.value)} cells, but b has {len(b)} numbers")
        pages = []
        for cell in first.value:
            a = amounts_of(Column("", cell), [], "ratio", doubts).values
            page = _pages(a, 1, shape, origin.matlab)
            pages.append(_unlabelled(a, "A", 1, shape, origin, doubts)[0] if page is None else page)
        return np.concatenate(pages), b, "entry"
    amounts = amounts_of(replace(first, titles=()), [], "ratio", doubts)
    keys = [key for key in keys_beside(first, columns) if first.table is not None]
    if amounts.blank.any() and not first.across:
        raise InputError("it has an empty cell, or rows of unequal length")
    if amounts.blank.any():
        doubts.append("its empty cells are taken as coefficients of 0")
    a = np.where(amounts.blank, 0.0, amounts.values)
    labels = {item_in_key(key): key.cells for key in keys[::-1]}
    if counter is not None:
        labels[None] = counter.cells
    found = None
    if "user" in labels or "beam" in labels:
        if first.is_vector and not first.across and len(b) == a.size > 1:
            if None not in labels:
                raise InputError("a row for each coefficient needs a column 'limit' as well")
            return *_long(a.ravel(), b, labels, shape, doubts), "entry"
        item = "user" if "user" in labels else "beam"
        named = [label if item_of([label]) else f"{item} {label}" for label in labels[item]]
        if a.size == len(named) * len(b):  # a column for each limit
            found = _labelled(a.reshape(len(named), -1).T, named, shape, doubts)
        if found is None:
            raise InputError(f"it has a row for each {item}, so it needs a column for each limit")
    elif first.across and len(a) == len(b):
        found = _labelled(a, first.across, shape, doubts)
    pages_and_item = found or _unlabelled(a, first.head, len(b), shape, origin, doubts)
    return pages_and_item[0], b, pages_and_item[1]
