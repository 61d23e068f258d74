"""The multipliers of a linear program, whatever the sizes of its coefficients.

The program is: maximise gradient·step, subject to matrix·step <= slack and power + step >= 0.

HiGHS solves it, but it drops coefficients up to 1e-9, refuses those from 1e15, and cannot see a
gain below its tolerance. So the program is scaled first, and `refined` then settles each
multiplier that was too faint for HiGHS.
"""

from typing import Any, NamedTuple

import numpy as np

from beamee.model.inputs import Array, Indices
from beamee.workers.threads import aside_if, preload

_QUICK = 50_000  # coefficients; a larger program runs aside, so that Ctrl-C is heard
_LARGEST = 1e9  # of the coefficients that HiGHS is given
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_ATTEMPTS = (("highs", True), ("highs-ds", False), ("highs-ipm", True))  # method and presolve
_REPETITIONS = 2


class LinearProgram(NamedTuple):
    """A program with J rows on S variables.

    Attributes:
        matrix: sparse (J, S), by rows.
        power: (S,) the present values.
        most: (S,) the most that each variable can be. The rows must imply it.
        sizes: (J,) the natural size of each row, such as its bound.
    """

    gradient: Array
    matrix: Any
    slack: Array
    power: Array
    most: Array
    sizes: Array


def most_iterations(matrix: Any) -> int:
    """A limit for HiGHS, which can cycle for ever on a degenerate program, deaf to Ctrl-C."""
    return 1000 + 20 * int(sum(matrix.shape))


def multipliers(program: LinearProgram, scale: float) -> Array | None:
    """The (J,) multipliers, or None if HiGHS fails. `scale` is the size of the objective."""
    preload("scipy.optimize")
    from scipy import optimize, sparse

    # Each variable is a share of the most that it can be. One that cannot move is left out.
    free = np.flatnonzero(program.most > 0)
    unit = program.most[free]
    matrix = program.matrix[:, free] @ sparse.diags_array(unit)
    sizes = np.maximum(program.sizes, abs(matrix).max(axis=1).toarray().ravel() / _LARGEST)
    sizes[sizes == 0] = 1
    gains = program.gradient[free] * unit
    scale = max(scale, gains.max() / _LARGEST)

    def solve(method: str, presolve: bool) -> Any:
        return optimize.linprog(
            np.minimum(-gains / scale, _LARGEST**2),
            sparse.diags_array(1 / sizes) @ matrix,
            program.slack / sizes,
            bounds=np.column_stack([-program.power[free] / unit, np.full(len(free), np.inf)]),
            method=method,
            options=_TOLERANCES | {"presolve": presolve, "maxiter": most_iterations(matrix)},
        )

    for method, presolve in _ATTEMPTS:
        found = aside_if(matrix.nnz > _QUICK, solve, method, presolve)
        if found.success:
            return np.maximum(-found.ineqlin.marginals, 0) * scale / sizes
    return None


def refined(program: LinearProgram, found: Array, rows: Indices) -> Array:
    """`found`, with the multiplier of each of `rows` in turn made the best for the others.

    With net = gradient − matrixᵀ·multipliers, no step gains more than
    multipliers·slack − net·power + Σ max(net, 0)·most. That is convex and piecewise linear in
    one multiplier, so its least value lies where some entry's net gradient changes sign.
    """
    found, matrix = found.copy(), program.matrix
    net = program.gradient - matrix.T @ found
    # With more room than the rows allow, it is the row and not the room that holds a variable.
    room = 2 * program.most + 1e-100 * program.most.max()
    for row in np.tile(rows, _REPETITIONS):
        stretch = slice(matrix.indptr[row], matrix.indptr[row + 1])
        entries, weights = matrix.indices[stretch], matrix.data[stretch]
        turns = found[row] + net[entries] / weights
        base = program.slack[row] + float(weights @ program.power[entries])
        best = _lowest_point(turns, weights * room[entries], base)
        net[entries] -= (best - found[row]) * weights
        found[row] = best
    return found


def _lowest_point(turns: Array, slopes: Array, base: float) -> float:
    """The least y >= 0 that minimises base·y + Σ max(slopes·(turns − y), 0)."""
    ahead = turns > 0
    base -= float(slopes[~ahead & (slopes < 0)].sum())
    order = np.argsort(turns[ahead])
    turns, slopes = turns[ahead][order], slopes[ahead][order]
    # The slope just beyond 0, and beyond each turn. Subtracting from a total would lose digits.
    rising = np.append(0, np.cumsum(np.maximum(-slopes, 0)))
    falling = np.append(np.cumsum(np.maximum(slopes, 0)[::-1])[::-1], 0)
    level = np.flatnonzero(base + rising >= falling)
    return float(np.append(0, turns)[level[0] if level.size else -1])
