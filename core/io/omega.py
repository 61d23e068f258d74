"""From a file's variables to coupling matrices: axes, decibels and unused parameters."""

import re
from typing import Any

import numpy as np

from beamee.io.files import Contents
from beamee.io.stored import unpadded
from beamee.model.inputs import Array, InputError, real_array

_PARAMETER = re.compile(
    r"p_?(max|c|s|t|tx|total)(_?(dbm|w))?|noise\w*|sigma\w*|n0|xi|snr\w*|path_?loss\w*"
)


def parse_axes(axes: str) -> str:
    """An axis order such as "n,m,k" as "NMK"."""
    order = re.sub(r"[\s,()]", "", axes).upper() if isinstance(axes, str) else ""
    if "".join(sorted(order)) not in ("KMN", "MN", "KM"):
        raise InputError(
            f"axes must be an order of K, N and M, such as NMK, MN or KM, got {axes!r}"
        )
    return order


def _oriented(array: Array, order: str, matlab: bool) -> Array:
    """`array` as (K, N, M)."""
    if array.ndim > len(order):
        raise InputError(f"its shape {array.shape} has more axes than ({', '.join(order)})")
    if array.ndim < 2:
        return array.reshape(1, 1, -1)
    if array.ndim < len(order) and not matlab:
        order = order.replace("K", "")
    # MATLAB drops trailing axes of length 1, and an axis that is not named has length 1.
    order += "".join(axis for axis in "KNM" if axis not in order)
    return array.reshape(array.shape + (1,) * (3 - array.ndim)).transpose(
        [order.index(axis) for axis in "KNM"]
    )


def matrices_of(contents: Contents, name: str, axes: str | None) -> list[Array]:
    """The matrices (N_k, M) in a variable, with their values as the file has them."""
    value: Any = contents.get(name)
    order = parse_axes(axes) if axes is not None else "NMK" if contents.matlab else "KNM"
    try:
        if isinstance(value, list):
            own = order.replace("K", "") if "N" in order else "NM"
            return [
                _oriented(real_array(f"cell {k}", item), own, False)[0]
                for k, item in enumerate(value, 1)
            ]
        omega = _oriented(real_array("it", value), order, contents.matlab)
    except InputError as error:
        raise InputError(f"{contents.path}: cannot use {name!r}: {error}") from None
    sizes = contents.variables.get("n_rx")
    if isinstance(sizes, np.ndarray) and sizes.size == len(omega) > 1 and sizes.dtype.kind in "iuf":
        return unpadded(omega, sizes.ravel(), contents.path)
    return list(omega)


def require_plausible_axes(users: list[Array], source: str, remedy: str) -> None:
    """Refuse more receive than transmit antennas, which far more often means swapped axes."""
    for matrix in users:
        if matrix.size and matrix.shape[0] > matrix.shape[1]:
            raise InputError(
                f"{source} reads as K={len(users)}, N={matrix.shape[0]}, M={matrix.shape[1]}. "
                f"With N > M it is probably transposed: {remedy}"
            )


def linear_gains(users: list[Array], db: bool, source: str) -> list[Array]:
    """Convert from decibels if `db`; otherwise refuse values that look like them."""
    if db:
        with np.errstate(over="ignore"):
            return [10 ** (matrix / 10) for matrix in users]
    lowest = min((matrix[matrix < 0].min(initial=0) for matrix in users), default=0)
    if lowest < 0:
        raise InputError(
            f"{source} holds negative values, down to {lowest:g}, but gains cannot be negative; "
            "if they are in decibels, pass --db (db=True)"
        )
    return users


def unused_parameters(contents: Contents) -> list[str]:
    """The variables that look like system parameters, or are scalars beside the matrices."""
    return [
        name
        for name, value in contents.variables.items()
        if _PARAMETER.fullmatch(leaf := name.lower().rpartition(".")[2])
        or (
            isinstance(value, np.ndarray)
            and value.size == 1
            and leaf not in ("k", "n", "m", "n_rx")
        )
    ]
