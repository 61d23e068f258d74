"""The Hessian of an objective on the entries that have power or want it, as an operator.

Minus the Hessian is a diagonal plus two terms of rank K·N:

    diag(γ/(1 + γλ))²  +  Σ_k B_kᵀ U_k A_k⁻¹ U_k B_k  −  Σ_k C_kᵀ diag(1/κ_k²) C_k

C_k maps powers to user k's interference. B_k is C_k plus user k's own columns, each damped by
1/(1 + γλ)². A_k is the DE's Hessian in log u, and U_k = diag(u_k). The surrogates have no last
term, and the frozen one has B_k = C_k and A_k = I. The matrix is never formed.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.fast.compiler.jit import kernel, leaf
from beamee.fast.compiler.simd import add_scaled, dot
from beamee.fast.kernels.linalg import add_to_others, solve_factored, support_of, zero_matrix
from beamee.fast.kernels.objective import FROZEN, TRUE, Objective, Point
from beamee.model.inputs import Array, Indices


class Curvature(NamedTuple):
    """Minus the Hessian on S entries, sorted by user."""

    beam_gain: Array  # (M, K·N)
    first: Indices  # (K + 1,): user k's entries are first[k] to first[k + 1]
    beam: Indices  # (S,)
    diagonal: Array  # (S,)
    own_gain: Array  # (S, N): each entry's damped gains at its own user, the columns of B − C
    concave: Array  # (K, N, N): U A⁻¹ U
    convex: Array  # (K·N,): 1/κ²
    scale: Array  # (S,): the inverse of an estimate of the diagonal, as a preconditioner


@kernel
def mode_weights(kind: int, point: Point) -> tuple[Array, Array]:
    """The fields `concave` and `convex` of a Curvature."""
    users, modes = point.u.shape
    concave, convex = np.empty((users, modes, modes)), np.empty(users * modes)
    for k in range(users):
        for n in range(modes):
            column = concave[k, n]
            for j in range(modes):
                column[j] = point.u[k, n] if j == n else 0.0
            if kind != FROZEN:
                solve_factored(modes, point.factors[k], column)
            for j in range(modes):
                column[j] *= point.u[k, j]
            kappa = 1 + point.interference[k, n]
            convex[k * modes + n] = 1 / (kappa * kappa) if kind == TRUE else 0.0
    return concave, convex


@kernel
def _wanted(power: Array, gradient: Array, price: float) -> tuple[Indices, Indices]:
    users, beams = power.shape
    wish = np.empty((users, beams))
    for k in range(users):
        for m in range(beams):
            wish[k, m] = max(power[k, m], gradient[k, m] - price)
    return support_of(wish)


@kernel
def curvature_at(objective: Objective, point: Point, price: float) -> Curvature:
    """Prepare products with minus the Hessian of `objective` at `point`.

    It covers the entries in use, and those whose gradient exceeds `price`, which may be infinite.
    """
    users, modes = point.u.shape
    beam_gain = objective.beam_gain
    first, beam = point.first, point.beam
    if price < math.inf:
        first, beam = _wanted(point.power, point.gradient, price)
    concave, convex = mode_weights(objective.kind, point)
    diagonal, scale = np.empty(len(beam)), np.empty(len(beam))
    own_gain = np.empty((len(beam), modes))
    weight, weighted = np.empty(users * modes), np.empty(users * modes)
    for k in range(users):
        for n in range(modes):
            weight[k * modes + n] = abs(concave[k, n, n] - convex[k * modes + n])
    for k in range(users):
        for s in range(first[k], first[k + 1]):
            m = beam[s]
            slack = 1 / (1 + point.gamma[k, m] * point.power[k, m])
            own = point.gamma[k, m] * slack
            diagonal[s] = own * own
            damping = 0.0 if objective.kind == FROZEN else slack * slack
            for row in range(users * modes):
                weighted[row] = weight[row] * beam_gain[m, row]
            for n in range(modes):
                own_gain[s, n] = damping * beam_gain[m, k * modes + n]
                weighted[k * modes + n] = concave[k, n, n] * damping * own_gain[s, n]
            estimate = diagonal[s] + dot(weighted, beam_gain[m], users * modes)
            scale[s] = 1 / estimate if estimate > 1e-200 else 0.0
    return Curvature(beam_gain, first, beam, diagonal, own_gain, concave, convex, scale)


@leaf
def _forward(curvature: Curvature, vector: Array, cross: Array, own: Array, part: Array) -> None:
    """Fill `cross` with C x and `own` with (B − C) x."""
    gain, (users, modes, _) = curvature.beam_gain, curvature.concave.shape
    for row in range(len(cross)):
        cross[row] = own[row] = part[row] = 0.0
    for k in range(users):
        if curvature.first[k] == curvature.first[k + 1]:
            continue
        own_rows = own[k * modes : (k + 1) * modes]
        for s in range(np.uint64(curvature.first[k]), np.uint64(curvature.first[k + 1])):
            amount = vector[s]
            add_scaled(part, amount, gain[np.uint64(curvature.beam[s])], len(part))
            add_scaled(own_rows, amount, curvature.own_gain[s], modes)
        add_to_others(part, k * modes, modes, cross)


@leaf
def times(curvature: Curvature, vector: Array, work: Array, out: Array) -> None:
    """Fill `out` with minus the Hessian times an (S,) vector, in O(S·K·N). `work` is (4, K·N)."""
    users, modes, _ = curvature.concave.shape
    cross, own, weight, others = work[0], work[1], work[2], work[3]
    _forward(curvature, vector, cross, own, weight)
    add_scaled(own, 1.0, cross, len(own))
    for k in range(users):
        own_rows = own[k * modes :]
        for n in range(modes):
            weight[k * modes + n] = dot(curvature.concave[k, n], own_rows, modes)
    for row in range(len(own)):
        others[row] = cross[row] = weight[row] - curvature.convex[row] * cross[row]
    for k in range(users):  # back through the transposes of C and B − C
        own_rows, first_row = weight[k * modes :], k * modes
        for row in range(np.uint64(first_row), np.uint64(first_row + modes)):
            others[row] = 0.0
        for s in range(np.uint64(curvature.first[k]), np.uint64(curvature.first[k + 1])):
            column = curvature.beam_gain[np.uint64(curvature.beam[s])]
            heard = dot(curvature.own_gain[s], own_rows, modes)
            out[s] = curvature.diagonal[s] * vector[s] + heard + dot(column, others, len(others))
        for row in range(np.uint64(first_row), np.uint64(first_row + modes)):
            others[row] = cross[row]


@kernel
def on_support(curvature: Curvature, values: Array, offset: float) -> Array:
    """The (S,) entries of a (K, M) array, minus `offset`."""
    out = np.empty(len(curvature.beam))
    for k in range(len(values)):
        for s in range(curvature.first[k], curvature.first[k + 1]):
            out[s] = values[k, curvature.beam[s]] - offset
    return out


@kernel
def off_support(curvature: Curvature, values: Array) -> Array:
    """The (K, M) array with the (S,) `values` on the support and zeros elsewhere."""
    out = zero_matrix(len(curvature.concave), len(curvature.beam_gain))
    for k in range(len(out)):
        for s in range(curvature.first[k], curvature.first[k + 1]):
            out[k, curvature.beam[s]] = values[s]
    return out
