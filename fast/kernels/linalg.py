"""Linear algebra on arrays so small that a call into BLAS would cost more than the work."""

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf, unrolled
from beamee.fast.compiler.simd import add_scaled, dot
from beamee.model.inputs import Array, Indices

_LEAST_PIVOT = 1e-15  # relative to the diagonal; a smaller one is rounding error


@kernel
def zero_vector(size: int) -> Array:
    """np.zeros(size), which takes Numba longer to compile."""
    out = np.empty(size)
    for i in range(size):
        out[i] = 0.0
    return out


@kernel
def zero_matrix(rows: int, columns: int) -> Array:
    """np.zeros((rows, columns))."""
    out = np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            out[i, j] = 0.0
    return out


@kernel
def support_of(power: Array) -> tuple[Indices, Indices]:
    """`first` and `beam`: user k has power on the beams beam[first[k] : first[k + 1]]."""
    first, beam = np.empty(len(power) + 1, np.int64), np.empty(power.size + 1, np.int64)
    size = 0
    for k in range(len(power)):
        first[k] = size
        for m in range(power.shape[1]):
            beam[np.uint64(size)] = m
            size += power[k, m] > 0
    first[len(power)] = size
    return first, beam[:size]


@leaf
def copy_vector(out: Array, source: Array) -> None:
    """Copy `source` to the start of `out`. Slice assignment takes seconds to compile."""
    for i in range(len(source)):
        out[i] = source[i]


@leaf
def copy_matrix(out: Array, source: Array) -> None:
    """out[:] = source."""
    for k in range(len(source)):
        copy_vector(out[k], source[k])


@kernel
def blend(start: Array, end: Array, start_weight: float, end_weight: float) -> Array:
    """start_weight * start + end_weight * end, for matrices."""
    out = np.empty(start.shape)
    for k in range(start.shape[0]):
        for m in range(start.shape[1]):
            out[k, m] = start_weight * start[k, m] + end_weight * end[k, m]
    return out


@kernel
def sum_of_others(values: Array) -> Array:
    """For each row, the sum of the other rows, with no subtraction to lose digits in."""
    rows, columns = values.shape
    out, after = np.empty((rows, columns)), zero_vector(columns)
    copy_vector(out[0], after)
    for k in range(1, rows):
        for m in range(columns):
            out[k, m] = out[k - 1, m] + values[k - 1, m]
    for k in range(rows - 1, 0, -1):
        add_scaled(after, 1.0, values[k], columns)
        add_scaled(out[k - 1], 1.0, after, columns)
    return out


@kernel
def interference_at(
    gain: Array, beam_gain: Array, power: Array, first: Indices, beam: Indices
) -> Array:
    """(K, N) sums Π_k(the other users' power): by beams, or by the entries in use if fewer."""
    users, modes, beams = gain.shape
    by_user = np.empty((users, modes))
    if len(beam) > 2 * beams:
        others = sum_of_others(power)
        for k in range(users):
            for n in range(modes):
                by_user[k, n] = dot(gain[k, n], others[k], beams)
        return by_user
    out, part = zero_vector(users * modes), zero_vector(users * modes)
    for k in range(users):
        for m in beam[first[k] : first[k + 1]]:
            add_scaled(part, power[k, m], beam_gain[np.uint64(m)], len(part))
        if first[k] < first[k + 1]:
            add_to_others(part, k * modes, modes, out)
    for k in range(users):  # Numba's reshape is slow to compile.
        copy_vector(by_user[k], out[k * modes : (k + 1) * modes])
    return by_user


@leaf
def add_to_others(part: Array, own_row: int, modes: int, out: Array) -> None:
    """Add `part` to `out` except in one user's rows, and clear `part`."""
    for n in range(modes):
        part[own_row + n] = 0.0
    add_scaled(out, 1.0, part, len(out))
    add_scaled(part, -1.0, part, len(out))


@kernel
def to_beams(gain: Array, per_mode: Array) -> Array:
    """The paper's Ξ_k for all users: (K, N) to (K, M)."""
    users, modes, beams = gain.shape
    out = zero_matrix(users, beams)
    for k in range(users):
        for n in range(modes):
            if per_mode[k, n] != 0:  # Many users get no power, and so cannot be harmed.
                add_scaled(out[k], per_mode[k, n], gain[k, n], beams)
    return out


@unrolled
def factorise(size: int, matrix: Array) -> None:
    """Factor a positive definite lower triangle in place as L D Lᵀ, with 1/D on the diagonal."""
    for i in range(size):
        pivot = matrix[i, i]
        for j in range(i):
            value = matrix[i, j]
            for p in range(j):
                value -= matrix[p, i] * matrix[j, p]
            matrix[j, i], matrix[i, j] = value, value * matrix[j, j]  # L D goes above the diagonal.
            pivot -= value * matrix[i, j]
        matrix[i, i] = 1 / max(pivot, _LEAST_PIVOT * matrix[i, i])


@unrolled
def solve_factored(size: int, factor: Array, vector: Array) -> None:
    """Overwrite `vector` with the solution of the system that `factorise` prepared."""
    for i in range(size):
        value = vector[i]
        for j in range(i):
            value -= factor[i, j] * vector[j]
        vector[i] = value
    for back in range(size):
        i = size - 1 - back
        value = vector[i] * factor[i, i]
        for j in range(i + 1, size):
            value -= factor[j, i] * vector[j]
        vector[i] = value
