"""Why a solver stopped, and what to do about it."""

from enum import StrEnum


class Status(StrEnum):
    """Why a solver stopped. Only CONVERGED means feasible and stationary."""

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
        "No allocation that meets the constraints was found, though one may exist; this is the "
        "nearest. Try the search or another start, or ask for less."
    ),
    Status.STALLED: (
        "Rounding error stopped progress before the tolerance was met; this is the best point "
        "so far. Judge it by its stationarity, and check the units of omega and noise."
    ),
}
