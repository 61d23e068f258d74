"""Check a conic solver's claim that constraints contradict each other.

CVXPY turns them into b − Ax ∈ C, for a cone C. Take any z in the dual cone, which means that
z·s >= 0 for every s in C. If Aᵀz = 0 and b·z < 0, then z·(b − Ax) is negative for every x, and so
no x is feasible. Clarabel suggests such a z, and NumPy checks it.

Each sum is judged against its own terms, so no unit can hide an error. What is proved is that the
constraints cannot be met once each coefficient is changed by at most the share `_ROUNDING`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from beamee.model.inputs import Array
from beamee.workers.threads import aside_if

_ROUNDING = 1e-10
_MARGIN = 1e-7  # b·z must be below zero by this share of its terms.
_OPTIONS = {"tol_infeas_abs": 1e-14, "tol_infeas_rel": 1e-14, "max_threads": 1}
# The solver leaves dust on the constraints that play no part. Each of these shares of the largest
# entry of z is tried as the line between dust and proof.
_DUST = (0.0, 1e-12, 1e-9, 1e-6, 1e-3)


def contradictory(constraints: list[cp.Constraint]) -> bool:
    """Whether it can be proved that no point meets `constraints`."""
    data, chain, _ = cp.Problem(cp.Minimize(0), constraints).get_problem_data(cp.CLARABEL)
    answer = aside_if(True, chain.solver.solve_via_data, data, False, False, dict(_OPTIONS))
    return any(is_proof(data, np.array(answer.z), dust) for dust in _DUST)


def is_proof(data: dict[str, Any], suggestion: Array, dust: float = 0.0) -> bool:
    """Whether the `suggestion` for z, less its dust, proves the program in `data` infeasible."""
    if not np.isfinite(suggestion).all():
        return False
    z, first = np.zeros(len(suggestion)), 0
    least = dust * np.abs(suggestion).max()
    for size, in_dual_cone in _blocks(data["dims"]):
        block = suggestion[first : first + size]
        if np.abs(block).max() > least and in_dual_cone(block):  # Zero is in every cone.
            z[first : first + size] = block
        first += size
    matrix, b = data["A"], data["b"]
    cancels = np.abs(matrix.T @ z) <= _ROUNDING * (abs(matrix).T @ np.abs(z))
    return bool(cancels.all() and b @ z < -_MARGIN * (np.abs(b) @ np.abs(z)))


def _blocks(dims: Any) -> Iterator[tuple[int, Callable[[Array], Any]]]:
    """The size of each simple cone, in Clarabel's order, and the test for its dual cone."""
    for _ in range(dims.zero):
        yield 1, lambda z: True
    for _ in range(dims.nonneg):
        yield 1, lambda z: z[0] >= 0
    for size in dims.soc:
        yield size, lambda z: z[0] >= np.linalg.norm(z[1:])
    for rows in dims.psd:
        yield rows * (rows + 1) // 2, partial(_is_semidefinite, rows)
    for _ in range(dims.exp):
        yield 3, _in_dual_exponential_cone
    for alpha in dims.p3d:
        yield 3, partial(_in_dual_power_cone, np.array([alpha, 1 - alpha]))
    for alphas in dims.pnd:
        yield len(alphas) + 1, partial(_in_dual_power_cone, np.array(alphas))


def _is_semidefinite(rows: int, packed: Array) -> bool:
    """`packed` is one triangle, with the entries off the diagonal multiplied by √2."""
    matrix = np.zeros((rows, rows))
    matrix[np.tril_indices(rows)] = packed / np.sqrt(2)
    matrix[np.diag_indices(rows)] *= np.sqrt(2)
    return bool(np.linalg.eigvalsh(matrix, UPLO="L")[0] >= 0)


def _in_dual_exponential_cone(z: Array) -> bool:
    u, v, w = z
    return bool(u < 0 < w and np.log(-u) + v / u - 1 <= np.log(w))


def _in_dual_power_cone(alphas: Array, z: Array) -> bool:
    factors = z[:-1]
    return bool((factors >= 0).all() and np.prod((factors / alphas) ** alphas) >= abs(z[-1]))
