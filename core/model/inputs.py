"""Array types, and the checks that turn a caller's values into them."""

import math
import numbers
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamee.errors import InputError as InputError

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Omega = Array | list[Array]
OmegaLike = ArrayLike | Iterable[ArrayLike]


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """Return `value` as a finite float that is >= 0, or > 0 if `positive`."""
    if type(value) is float and 0 < value < math.inf:  # The tests below take microseconds.
        return value
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a real number, got {value!r}")
    result = float(value)
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, got {result}")
    if result < 0 or (positive and result == 0):
        raise InputError(
            f"{name} must be {'positive' if positive else 'zero or more'}, got {value}"
        )
    return result


def count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int that is >= `least`."""
    whole = isinstance(value, int | numbers.Integral) and not isinstance(value, bool)
    if not whole or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, got {value!r}")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"unknown {name} {value!r}: choose from {', '.join(options)}")
    return str(value)


def untracked(value: Any) -> Any:
    """A tensor that tracks gradients, or lies on a GPU, as one that NumPy can convert."""
    if isinstance(value, list | tuple):
        return [untracked(item) for item in value]
    for step in ("detach", "cpu"):
        if callable(method := getattr(value, step, None)):
            value = method()
    return value


def numeric_array(name: str, value: Any) -> NDArray[Any]:
    """Return `value` as a real or complex array."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries")
    try:
        try:
            array = np.asarray(value)
        except (RuntimeError, TypeError):  # This is how PyTorch refuses.
            array = np.asarray(untracked(value))
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array: its rows differ in length") from error
    except (RuntimeError, TypeError) as error:  # NumPy has no bfloat16, for example.
        raise InputError(f"{name} cannot be converted to a NumPy array: {error}") from error
    if array.dtype.kind not in "biufc":
        got = "None" if value is None else f"{array.dtype} data"
        raise InputError(f"{name} must hold numbers, got {got}")
    return array


def real_array(name: str, value: Any) -> Array:
    """Return a float64 copy of `value`, which may hold NaN but no complex numbers."""
    array = numeric_array(name, value)
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex, but it must hold real powers such as E|g|^2")
    result = np.array(array, dtype=np.float64, order="C")
    result += 0.0  # −0.0 becomes 0.0: dividing by it would give an infinity of the wrong sign.
    return result


def require_finite(name: str, array: NDArray[Any]) -> None:
    """Refuse NaN and infinite entries, naming the first."""
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        kind = "NaN" if np.isnan(array[where]) else "an infinite value"
        raise InputError(f"{name} holds {kind} at index {list(where)}; it must be finite")


def require_non_negative(name: str, array: Array) -> None:
    """Refuse NaN, infinite and negative entries, naming the first."""
    require_finite(name, array)
    if (array < 0).any():
        where = tuple(np.argwhere(array < 0)[0].tolist())
        raise InputError(f"{name} holds a negative value, {array[where]:g} at index {list(where)}")


def coupling_matrices(omega: Any) -> list[Array]:
    """Return K checked matrices (N_k, M) from a (K, N, M) array or K arrays."""
    expected = "omega must be a (K, N, M) array or K arrays of shape (N_k, M)"
    if isinstance(omega, str | bytes | dict) or not np.iterable(omega):
        raise InputError(f"{expected}, got {type(omega).__name__}")
    if isinstance(omega, np.ndarray) and omega.dtype != object and omega.size and omega.ndim != 3:
        hint = "; for one user pass [omega]" if omega.ndim == 2 else ""
        raise InputError(f"{expected}, got shape {omega.shape}{hint}")
    users = [real_array(f"omega[{k}]", matrix) for k, matrix in enumerate(omega)]
    if not users:
        raise InputError("omega is empty: it has no users")
    for k, matrix in enumerate(users):
        if matrix.size == 0:
            raise InputError(f"omega[{k}] is empty: its shape is {matrix.shape}")
        if matrix.ndim != 2:
            raise InputError(f"{expected}, but omega[{k}] has shape {matrix.shape}")
        if matrix.shape[1] != users[0].shape[1]:
            raise InputError(
                f"all users need the same number of beams M, but omega[0] has "
                f"{users[0].shape[1]} columns and omega[{k}] has {matrix.shape[1]}"
            )
        require_non_negative(f"omega[{k}]", matrix)
    return users


def stacked(users: list[Array]) -> Omega:
    """One (K, N, M) array if all users have the same N, else the list of K matrices."""
    matrices = coupling_matrices(users)
    return np.array(matrices) if len({len(matrix) for matrix in matrices}) == 1 else matrices


def pad_users(omega: OmegaLike) -> tuple[Array, tuple[int, ...]]:
    """The users as one new (K, max N_k, M) array, padded with zero rows, and the N_k."""
    users = coupling_matrices(omega)
    n_rx = tuple(len(matrix) for matrix in users)
    padded = np.zeros((len(users), max(n_rx), users[0].shape[1]))
    for target, matrix in zip(padded, users, strict=True):
        target[: len(matrix)] = matrix
    return padded, n_rx


def dimensions(n_rx: Sequence[int], n_beams: int) -> str:
    """K, N and M as text."""
    return f"K={len(n_rx)}, N={n_rx[0] if len(set(n_rx)) == 1 else list(n_rx)}, M={n_beams}"
