"""What a solver hands back. The front door rechecks it, and makes a `Result` of it."""

from dataclasses import dataclass

from beamee.model.inputs import Array
from beamee.runs.status import Status

SAME_OPTIMUM = 1e-8  # Optima whose objectives differ by less than this share count as one.


def beats(value: float, other: float) -> bool:
    """Whether `value` is higher by more than rounding. If neither is, they are the same optimum."""
    return value - other > SAME_OPTIMUM * abs(other)


@dataclass(frozen=True, eq=False)
class Trace:
    """The path of a solve with L outer iterations, which `trace=True` records.

    Attributes:
        iterates: The (L + 1, K, M) powers in watts, beginning with the start.
        eta: For each iteration, an array of the ratios η of Dinkelbach's method, in bit/Hz/J.
        mu: For each iteration, an array of the multipliers μ that Algorithm 5 tried, in bit/s/Hz/W.
            The array is empty if Algorithm 5 did not run in that iteration.
    """

    iterates: Array
    eta: tuple[Array, ...]
    mu: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Run:
    """Where a solver ended, and how. The fields that `Result` has too mean the same there.

    Attributes:
        value: what the solver maximised, with rates in bit/s/Hz.
        floor_share: the share of the floors that was reached, if that is not all of them.
        steps_to_floors: the steps of the first phase, if there was one.
        agreement: for a search, the counts that go into the result's settings.
    """

    power: Array
    value: float
    rates: Array
    stationarity: float
    status: Status
    history: Array
    method: str
    solver: str | None = None
    detail: str = ""
    trace: Trace | None = None
    floor_share: float = 1.0
    steps_to_floors: int | None = None
    optima: Array | None = None
    restarts: int | None = None
    restarts_at_best: int | None = None
    agreement: dict[str, int] | None = None

    @property
    def converged(self) -> bool:
        """Whether the solver found the point feasible and stationary."""
        return self.status is Status.CONVERGED

    @property
    def iterations(self) -> int:
        """The number of outer iterations."""
        return len(self.history) - 1

    @property
    def total_power(self) -> float:
        """Transmit power, W."""
        return float(self.power.sum())
