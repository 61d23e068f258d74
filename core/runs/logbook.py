"""The bookkeeping of an MM run: when to stop, the best point so far, the history and the trace.

Algorithms 1 and 3 both write their iterates here. Nothing here computes a power or a rate.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.runs.run import Run, Trace
from beamee.runs.settings import Settings
from beamee.runs.status import Status

# A run is given up after this many steps without a record: a higher value or a lower stationarity,
# by more than these shares.
_PATIENCE = 40
_VALUE_RECORD, _STATIONARITY_RECORD = 1e-15, 1e-6
# A stationarity, or a relative fall in the value, that is no more than rounding error
_ROUNDING = 1e-12


class Iterate(NamedTuple):
    """Λ^(ℓ), and how the step to it went. Units are those of `Result` and `Trace`."""

    power: Array
    rates: Array
    value: float  # of what is being maximised
    stationarity: float
    etas: Array = np.empty(0)
    mus: Array = np.empty(0)
    feasible: bool = True  # Only the frozen variant can leave a floor.


class Logbook:
    """Takes the iterates of one run. `status` is None for as long as the run should go on."""

    def __init__(self, settings: Settings, start: Iterate) -> None:
        self.settings = settings
        self.last = self._best = start
        self._history, self._path = [start.value], [start]
        self._least_stationarity, self._idle = start.stationarity, 0
        self._detail = ""
        self.status = self._verdict(previous_stationarity=0.0)

    def add(self, now: Iterate) -> None:
        """Record the next iterate, and decide whether to stop."""
        higher = now.value - self._best.value > _VALUE_RECORD * abs(self._best.value)
        closer = now.stationarity < self._least_stationarity * (1 - _STATIONARITY_RECORD)
        self._idle = 0 if higher or closer else self._idle + 1
        self._least_stationarity = min(self._least_stationarity, now.stationarity)
        if now.feasible and now.value >= self._best.value:
            self._best = now
        previous, self.last = self.last, now
        self._history.append(now.value)
        if self.settings.trace:
            self._path.append(now)
        if self.settings.progress:
            self.settings.progress(len(self._history) - 1, now.value, now.stationarity)
        self.status = self._verdict(previous.stationarity)

    @property
    def gain(self) -> float:
        """The relative rise of the objective in the last step; 1 before the first."""
        if len(self._history) == 1 or self.last.value == 0:
            return 1.0
        return (self.last.value - self._history[-2]) / abs(self.last.value)

    def fail(self, detail: str, status: Status = Status.SOLVER_FAILED) -> None:
        """End the run, because a step could not be taken."""
        self.status, self._detail = status, detail

    def _verdict(self, previous_stationarity: float) -> Status | None:
        """The last step of Algorithms 1 and 3: why to stop, if at all."""
        settings, now, history = self.settings, self.last, self._history
        out_of_steps = len(history) > settings.max_iterations
        if now.value >= settings.enough:
            return Status.CONVERGED
        if now.stationarity <= settings.tolerance:
            # Beside a saddle the stationarity can be tiny but growing.
            growing = now.stationarity > max(previous_stationarity, _ROUNDING)
            return None if growing and not out_of_steps else Status.CONVERGED
        change = abs(history[-1] - history[-2]) if len(history) > 1 else math.inf
        if settings.ee_tolerance is not None and change <= settings.ee_tolerance:
            return Status.SMALL_CHANGE
        if not math.isfinite(now.value):
            return Status.STALLED
        if self._idle >= _PATIENCE:
            fell = np.diff(history[-_PATIENCE:]).min() < -_ROUNDING * abs(now.value)
            return Status.CYCLING if fell and settings.de == "frozen" else Status.STALLED
        return Status.ITERATION_LIMIT if out_of_steps else None

    def run(self, method: str, solver: str | None = None, note: str = "") -> Run:
        """The last iterate if the run converged, and else the best."""
        assert self.status is not None
        final = self.last if self.status is Status.CONVERGED else self._best
        return Run(
            final.power,
            final.value,
            final.rates,
            final.stationarity,
            self.status,
            np.array(self._history),
            method,
            solver=solver,
            detail=f"{note} {self._detail}".strip(),
            trace=self._trace() if self.settings.trace else None,
        )

    def _trace(self) -> Trace:
        steps = self._path[1:]
        return Trace(
            np.array([step.power for step in self._path]),
            tuple(step.etas for step in steps),
            tuple(step.mus for step in steps),
        )
