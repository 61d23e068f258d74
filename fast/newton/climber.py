"""Run the search's climbs, on threads if asked to, and file where they end.

The ends are filed in the order of the starts, so nothing depends on the number of threads.
"""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any

from beamee.fast.compiler.jit import is_quick
from beamee.fast.kernels.system import system_of
from beamee.fast.newton import solver
from beamee.fast.newton.atlas import ROUGH, Atlas, End
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.runs.run import Run
from beamee.runs.settings import Settings
from beamee.workers.threads import in_threads

Solver = Callable[[Problem, Array, Settings], Run]
_EXACT = Settings(tolerance=1e-9, max_iterations=2000)


class Climber:
    """`system` is None if `newton` is the general solver, which has no rough climbs."""

    def __init__(self, problem: Problem, newton: Solver, jobs: int) -> None:
        self.problem, self.jobs, self.atlas = problem, jobs, Atlas()
        self.expected_height = 0.0
        self.system = system_of(problem) if newton is solver.newton else None
        self.newton = partial(solver.newton, system=self.system) if self.system else newton

    def afresh(self) -> "Climber":
        """A climber with an empty atlas. Of this one's optima it knows only how high they are."""
        other = copy(self)
        other.atlas, other.expected_height = Atlas(), self.height
        return other

    @property
    def height(self) -> float:
        """The best score so far, which sets the scale of a rough climb."""
        return self.atlas.height if self.atlas.peaks else self.expected_height

    @property
    def best(self) -> Run:
        """The highest optimum so far."""
        (run,) = self.atlas.best(1).values()
        return run

    def map(self, function: Callable[[Any], Any], items: Any) -> list[Any]:
        """`function` of every item. Long calls leave this thread anyway, so all go together."""
        if self.jobs == 1 and is_quick(self.problem.omega):
            return [function(item) for item in items]
        return in_threads(function, items, self.jobs)

    def _solve(self, start: Array) -> Run:
        return self.newton(self.problem, start, _EXACT)

    def climb_fully(self, starts: Sequence[Array] | Array) -> list[End]:
        """Climb from each start to the end."""
        return [self.atlas.add(result) for result in self.map(self._solve, starts)]

    def climb(self, starts: Sequence[Array] | Array) -> list[End]:
        """The same, but stop as soon as a climb is seen to be bound for a known optimum."""
        if self.system is None:
            return self.climb_fully(starts)
        rough = partial(solver.rough_climb, self.system, least_gain=ROUGH * self.height)
        return [self.file(power, ee) for power, ee in self.map(rough, starts)]

    def file(self, power: Array, ee: float) -> End:
        """File a rough climb. It goes on to its end, unless that is a known optimum."""
        return self.atlas.recognise(power, ee) or self.atlas.add(self._solve(power))
