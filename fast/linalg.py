"""Linear algebra on arrays so small that a call into BLAS would cost more than the work."""

import math

import numpy as np

from beamee.fast.jit import kernel, vector_kernel
from beamee.model.inputs import Array


@vector_kernel
def total_of(values: Array) -> float:
    """The sum of a matrix."""
    total = 0.0
    for k in range(values.shape[0]):
        for m in range(values.shape[1]):
            total += values[k, m]
    return total


@vector_kernel
def dot(left: Array, right: Array) -> float:
    """The inner product of two vectors."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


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
    out = np.empty((rows, columns))
    running = np.zeros(columns)
    for k in range(rows):
        for m in range(columns):
            out[k, m] = running[m]
            running[m] += values[k, m]
    running = np.zeros(columns)
    for k in range(rows - 1, -1, -1):
        for m in range(columns):
            out[k, m] += running[m]
            running[m] += values[k, m]
    return out


@vector_kernel
def to_receiver(gain: Array, per_beam: Array) -> Array:
    """The paper's Π_k for all users: (K, M) to (K, N)."""
    users, modes, beams = gain.shape
    out = np.empty((users, modes))
    for k in range(users):
        for n in range(modes):
            total = 0.0
            for m in range(beams):
                total += gain[k, n, m] * per_beam[k, m]
            out[k, n] = total
    return out


@kernel
def to_beams(gain: Array, per_mode: Array) -> Array:
    """The paper's Ξ_k for all users: (K, N) to (K, M)."""
    users, modes, beams = gain.shape
    out = np.zeros((users, beams))
    for k in range(users):
        for n in range(modes):
            weight = per_mode[k, n]
            for m in range(beams):
                out[k, m] += weight * gain[k, n, m]
    return out


@kernel
def cholesky(matrix: Array) -> None:
    """Factor a lower triangle in place. The diagonal holds the factor's reciprocals."""
    for i in range(len(matrix)):
        floor = 1e-15 * matrix[i, i]  # A pivot below this is rounding error.
        for j in range(i + 1):
            value = matrix[i, j]
            for p in range(j):
                value -= matrix[i, p] * matrix[j, p]
            matrix[i, j] = value * matrix[j, j] if j < i else 1 / math.sqrt(max(value, floor))


@kernel
def cholesky_solve(factor: Array, vector: Array) -> None:
    """Overwrite `vector` with the solution of the system that `cholesky` factored."""
    size = len(vector)
    for i in range(size):
        value = vector[i]
        for j in range(i):
            value -= factor[i, j] * vector[j]
        vector[i] = value * factor[i, i]
    for i in range(size - 1, -1, -1):
        value = vector[i]
        for j in range(i + 1, size):
            value -= factor[j, i] * vector[j]
        vector[i] = value * factor[i, i]
