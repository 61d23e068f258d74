"""Why a solver stopped, and what to do about it."""

from enum import StrEnum


class Status(StrEnum):
    """The reason why a solver stopped. Each member is also a string, such as "converged".

    Only `CONVERGED` means that the allocation is a solution. For any other status, `result.message`
    gives advice. `docs/algorithms.md` says which allocation is returned with each status.

    Attributes:
        CONVERGED: The allocation is feasible and stationary.
        ITERATION_LIMIT: The solver reached `max_iterations` first.
        SMALL_CHANGE: A step changed the objective by at most `ee_tolerance`, but the allocation is
            not stationary.
        CYCLING: The iteration with `de="frozen"` oscillates.
        SOLVER_FAILED: No answer of the conic solver passed its residual checks.
        STALLED: Rounding error stopped the progress before the tolerance was met.
        INFEASIBLE: It is proved that no allocation meets the constraints.
        NO_FEASIBLE_POINT: No allocation was found that meets the constraints, though one may exist.

    Examples:
        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> beamee.solve(problem).status == beamee.Status.CONVERGED
        True
        >>> print(beamee.solve(problem, max_iterations=2).status)
        iteration_limit
    """

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    SMALL_CHANGE = "small_change"
    CYCLING = "cycling"
    SOLVER_FAILED = "solver_failed"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    NO_FEASIBLE_POINT = "no_feasible_point"

    @property
    def advice(self) -> str:
        """What the status means and what to do about it."""
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "It is feasible and stationary, though perhaps only locally best.",
    Status.ITERATION_LIMIT: (
        "The iteration limit came first; this is the best point so far. "
        "Raise max_iterations, or solve again with this allocation as the start."
    ),
    Status.SMALL_CHANGE: (
        "The objective changed by less than ee_tolerance, but the point is not stationary and "
        "may be a plateau. Leave ee_tolerance out to go on."
    ),
    Status.CYCLING: (
        "The frozen-DE iteration oscillates; this is the best point it visited. "
        "Use de='exact', which never lowers the objective."
    ),
    Status.SOLVER_FAILED: (
        "No conic answer passed its residual checks; this is the best point before that. "
        "Try another solver or method='waterfill', and check the units of omega and noise."
    ),
    Status.INFEASIBLE: "It is proved that no allocation meets the constraints.",
    Status.NO_FEASIBLE_POINT: (
        "No allocation that meets the constraints was found, though one may exist. The result "
        "holds the allocation that came nearest to meeting them. Try the search or another start, "
        "or relax the constraints."
    ),
    Status.STALLED: (
        "Rounding error stopped progress before the tolerance was met; this is the best point "
        "so far. Judge it by its stationarity, and check the units of omega and noise."
    ),
}
