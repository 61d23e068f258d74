"""The Hessian of an objective on the entries that carry power, as an operator.

Minus the Hessian is a diagonal plus two terms of rank K·N:

    diag(γ/(1 + γλ))²  +  Σ_k B_kᵀ U_k A_k⁻¹ U_k B_k  −  Σ_k C_kᵀ diag(1/κ_k²) C_k

C_k maps powers to user k's interference. B_k is C_k plus user k's own columns, each damped by
1/(1 + γλ)². A_k is the DE's Hessian in log u, and U_k = diag(u_k). The surrogates have no last
term, and the frozen one has B_k = C_k and A_k = I. The matrix is never formed.
"""

from typing import NamedTuple

import numpy as np

from beamee.fast.jit import kernel, vector_kernel
from beamee.fast.linalg import cholesky_solve
from beamee.fast.objective import FROZEN, TRUE, Objective, Point
from beamee.model.inputs import Array, Indices


class Curvature(NamedTuple):
    """Minus the Hessian on S entries, sorted by user."""

    beam_gain: Array  # (M, K·N)
    first: Indices  # (K + 1,): user k's entries are first[k] to first[k + 1]
    beam: Indices  # (S,)
    diagonal: Array  # (S,)
    damping: Array  # (S,)
    concave: Array  # (K, N, N): U A⁻¹ U
    convex: Array  # (K·N,): 1/κ²
    scale: Array  # (S,): the inverse of an estimate of the diagonal, as a preconditioner


@kernel
def _support(power: Array) -> tuple[Indices, Indices]:
    first, beam = np.empty(len(power) + 1, np.int64), np.empty(power.size, np.int64)
    size = 0
    for k in range(len(power)):
        first[k] = size
        for m in range(power.shape[1]):
            if power[k, m] > 0:
                beam[size] = m
                size += 1
    first[len(power)] = size
    return first, beam[:size]


@kernel
def _mode_weights(kind: int, point: Point) -> tuple[Array, Array]:
    users, modes = point.u.shape
    concave, convex = np.empty((users, modes, modes)), np.empty(users * modes)
    for k in range(users):
        for n in range(modes):
            column = concave[k, n]
            for j in range(modes):
                column[j] = point.u[k, n] if j == n else 0.0
            if kind != FROZEN:
                cholesky_solve(point.factors[k], column)
            for j in range(modes):
                column[j] *= point.u[k, j]
            kappa = 1 + point.interference[k, n]
            convex[k * modes + n] = 1 / (kappa * kappa) if kind == TRUE else 0.0
    return concave, convex


@vector_kernel
def curvature_at(objective: Objective, point: Point) -> Curvature:
    """Prepare products with minus the Hessian of `objective` on the support of `point`."""
    users, modes = point.u.shape
    beam_gain = objective.beam_gain
    first, beam = _support(point.power)
    concave, convex = _mode_weights(objective.kind, point)
    diagonal, damping, scale = np.empty(len(beam)), np.empty(len(beam)), np.empty(len(beam))
    weight = np.empty(users * modes)
    for k in range(users):
        for j in range(users):
            for n in range(modes):
                row = j * modes + n
                weight[row] = 0.0 if j == k else abs(concave[j, n, n] - convex[row])
        for s in range(first[k], first[k + 1]):
            m = beam[s]
            slack = 1 / (1 + point.gamma[k, m] * point.power[k, m])
            own = point.gamma[k, m] * slack
            diagonal[s] = own * own
            damping[s] = 0.0 if objective.kind == FROZEN else slack * slack
            estimate = diagonal[s]
            for row in range(users * modes):
                estimate += weight[row] * beam_gain[m, row] * beam_gain[m, row]
            scale[s] = 1 / estimate if estimate > 1e-200 else 0.0
    return Curvature(beam_gain, first, beam, diagonal, damping, concave, convex, scale)


@vector_kernel
def times(curvature: Curvature, vector: Array) -> Array:
    """Minus the Hessian times an (S,) vector, in O(S·K·N)."""
    gain, first, beam = curvature.beam_gain, curvature.first, curvature.beam
    damping, concave = curvature.damping, curvature.concave
    users, modes, _ = concave.shape
    rows = users * modes
    work = np.zeros((5, rows))
    cross, own, part, own_weight, cross_weight = work[0], work[1], work[2], work[3], work[4]
    for k in range(users):  # C x into `cross` and (B − C) x into `own`
        for s in range(first[k], first[k + 1]):
            m, amount = beam[s], vector[s]
            for row in range(rows):
                part[row] += amount * gain[m, row]
            for n in range(modes):
                own[k * modes + n] += amount * damping[s] * gain[m, k * modes + n]
        for n in range(modes):
            part[k * modes + n] = 0.0
        for row in range(rows):
            cross[row] += part[row]
            part[row] = 0.0
    for k in range(users):
        for n in range(modes):
            total = 0.0
            for j in range(modes):
                total += concave[k, n, j] * (cross[k * modes + j] + own[k * modes + j])
            row = k * modes + n
            own_weight[row] = total
            cross_weight[row] = total - curvature.convex[row] * cross[row]
    out = np.empty(len(vector))
    for k in range(users):  # and back through the transposes
        for row in range(rows):
            part[row] = cross_weight[row]
        for n in range(modes):
            part[k * modes + n] = 0.0
        for s in range(first[k], first[k + 1]):
            m, total = beam[s], curvature.diagonal[s] * vector[s]
            for row in range(rows):
                total += part[row] * gain[m, row]
            for n in range(modes):
                total += damping[s] * own_weight[k * modes + n] * gain[m, k * modes + n]
            out[s] = total
    return out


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
    out = np.zeros((len(curvature.concave), len(curvature.beam_gain)))
    for k in range(len(out)):
        for s in range(curvature.first[k], curvature.first[k + 1]):
            out[k, curvature.beam[s]] = values[s]
    return out
