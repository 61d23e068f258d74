"""Factor the matrix of a model, with damping where the merit curves upwards."""

import math

from beamee.fast.compiler.jit import leaf
from beamee.fast.compiler.simd import add_scaled, dot
from beamee.fast.general.model import RIDGE
from beamee.model.inputs import Array, Mask

# This share of each entry's own curvature is added, and multiplied by the factor until the matrix
# can be factored.
_LEAST_DAMPING, _MORE_DAMPING, _MOST_DAMPING = 0.01, 3.0, 1e6


@leaf
def _cholesky(matrix: Array, own: Array, damping: float, factor: Array, stop: Mask) -> bool:
    """Fill `factor`'s lower triangle, with reciprocals on the diagonal; False if indefinite."""
    for i in range(len(factor)):
        row = factor[i]
        for j in range(i):
            row[j] = (matrix[i, j] - dot(row, factor[j], j)) * factor[j, j]
        diagonal = matrix[i, i] + damping * own[i]
        pivot = diagonal - dot(row, row, i)
        if not pivot > -RIDGE * diagonal or not diagonal > 0 or stop[0]:
            return False
        row[i] = 1 / math.sqrt(max(pivot, RIDGE * diagonal))
    return True


@leaf
def factorise(matrix: Array, own: Array, damping: float, factor: Array, stop: Mask) -> float:
    """Fill `factor`, with a little less damping than last time if possible. Returns it, or NaN."""
    damping = damping / _MORE_DAMPING if damping > _LEAST_DAMPING else 0.0
    while not _cholesky(matrix, own, damping, factor, stop):
        damping = max(damping * _MORE_DAMPING, _LEAST_DAMPING)
        if damping > _MOST_DAMPING or stop[0]:
            return math.nan
    return damping


@leaf
def solve(factor: Array, vector: Array, first: int) -> None:
    """Overwrite `vector`, which is zero before `first`, with the inverse matrix times it."""
    for i in range(first, len(vector)):
        vector[i] = (vector[i] - dot(factor[i, first:], vector[first:], i - first)) * factor[i, i]
    for back in range(len(vector)):
        i = len(vector) - 1 - back
        vector[i] *= factor[i, i]
        add_scaled(vector, -vector[i], factor[i], i)
