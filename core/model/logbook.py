"""The bookkeeping of an MM run: when to stop, the best point so far, the history and the trace.

Algorithms 1 and 3 both write their iterates here. Nothing here computes a power or a rate.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.result import Result, Status, Trace
from beamee.model.settings import Settings

# A run is given up after this many steps without a record: a higher EE or a lower stationarity,
# by more than these shares.
_PATIENCE = 40
_EE_RECORD, _STATIONARITY_RECORD = 1e-15, 1e-6
# A stationarity, or a relative fall in EE, that is no more than rounding error
_ROUNDING = 1e-12


class Iterate(NamedTuple):
    """Λ^(ℓ), and how the step to it went. Units are those of `Result` and `Trace`."""

    power: Array
    rates: Array
    ee: float  # or whatever else is being maximised
    stationarity: float
    etas: Array = np.empty(0)
    mus: Array = np.empty(0)


class Logbook:
    """Takes the iterates of one run. `status` is None for as long as the run should go on."""

    def __init__(self, problem: Problem, settings: Settings, start: Iterate) -> None:
        self.problem, self.settings = problem, settings
        self.last = self._best = start
        self._history, self._path = [start.ee], [start]
        self._least_stationarity, self._idle = start.stationarity, 0
        self._detail = ""
        self.status = self._verdict(previous_stationarity=0.0)

    def add(self, now: Iterate) -> None:
        """Record the next iterate, and decide whether to stop."""
        higher = now.ee > self._best.ee * (1 + _EE_RECORD)
        closer = now.stationarity < self._least_stationarity * (1 - _STATIONARITY_RECORD)
        self._idle = 0 if higher or closer else self._idle + 1
        self._least_stationarity = min(self._least_stationarity, now.stationarity)
        if now.ee >= self._best.ee:
            self._best = now
        previous, self.last = self.last, now
        self._history.append(now.ee)
        if self.settings.trace:
            self._path.append(now)
        if self.settings.progress:
            self.settings.progress(len(self._history) - 1, now.ee, now.stationarity)
        self.status = self._verdict(previous.stationarity)

    @property
    def gain(self) -> float:
        """The relative rise of the objective in the last step; 1 before the first."""
        return (
            1 - self._history[-2] / self.last.ee if len(self._history) > 1 and self.last.ee else 1.0
        )

    def fail(self, detail: str, status: Status = Status.SOLVER_FAILED) -> None:
        """End the run, because a step could not be taken."""
        self.status, self._detail = status, detail

    def _verdict(self, previous_stationarity: float) -> Status | None:
        """The last step of Algorithms 1 and 3: why to stop, if at all."""
        settings, now, history = self.settings, self.last, self._history
        out_of_steps = len(history) > settings.max_iterations
        if now.ee >= settings.enough:
            return Status.CONVERGED
        if now.stationarity <= settings.tolerance:
            # Beside a saddle the stationarity can be tiny but growing.
            growing = now.stationarity > max(previous_stationarity, _ROUNDING)
            return None if growing and not out_of_steps else Status.CONVERGED
        change = abs(history[-1] - history[-2]) if len(history) > 1 else math.inf
        if settings.ee_tolerance is not None and change <= settings.ee_tolerance:
            return Status.SMALL_CHANGE
        if not math.isfinite(now.ee):
            return Status.STALLED
        if self._idle >= _PATIENCE:
            fell = np.diff(history[-_PATIENCE:]).min() < -_ROUNDING * now.ee
            return Status.CYCLING if fell and settings.de == "frozen" else Status.STALLED
        return Status.ITERATION_LIMIT if out_of_steps else None

    def result(self, method: str, solver: str | None = None, note: str = "") -> Result:
        """The last iterate if the run converged, and else the best."""
        assert self.status is not None
        final = self.last if self.status is Status.CONVERGED else self._best
        return Result(
            self.problem,
            final.power,
            final.ee,
            final.rates,
            final.stationarity,
            self.status,
            np.array(self._history),
            method,
            self.settings.de,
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
