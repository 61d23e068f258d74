"""Bound the global optimum by branching on the interference. docs/certify.md explains it.

EE is in nats/J here. `upper` changes only between rounds, so it is valid wherever Ctrl-C falls.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from beamee.model.certificate import Certificate
from beamee.model.goal import goal_of, reachable
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT
from beamee.reference.bounds.box_bound import Boxes, Relaxation
from beamee.reference.bounds.boxes import BoxBrancher, boxed_modes
from beamee.reference.bounds.incumbent import Climb, Incumbent
from beamee.reference.bounds.roots import most_useful_power, root_bounds, slope_bound
from beamee.reference.bounds.tree import Outcome, Tree
from beamee.workers.threads import in_threads

_INSIDE_GAP = 0.999  # Nodes close just inside the gap, so that rounding cannot leave it open.
_BELOW_ZERO = -1e-300  # With no feasible point, only a node that is proved empty can close.
_DEFECT = 1e-9  # A bound this far below a feasible EE is no rounding error.


@dataclass(frozen=True)
class Limits:
    """When to stop, and with what. The clock started at `began`."""

    gap: float
    began: float
    seconds: float
    nodes: float = math.inf
    jobs: int = 1
    memory: float = math.inf

    @property
    def deadline(self) -> float:
        """On the monotonic clock."""
        return self.began + self.seconds


class Run:
    """The state of one certification."""

    def __init__(self, problem: Problem, start: Array, climb: Climb, limits: Limits) -> None:
        self.problem, self.limits = problem, limits
        self.incumbent = Incumbent(problem, start, climb)
        self.upper, self.nodes, self.most_power = slope_bound(problem), 0, problem.p_max
        self.trees: dict[str, Tree] = {}
        self.history: list[tuple[float, float, float, float]] = []

    @property
    def target(self) -> float:
        """Nodes with a bound at or below this are closed."""
        if self.incumbent.best[0] is None:
            return _BELOW_ZERO
        return self.incumbent.ee * (1 + _INSIDE_GAP * self.limits.gap)

    @property
    def spent(self) -> bool:
        """Whether the time or the nodes have run out."""
        return time.monotonic() > self.limits.deadline or self.nodes >= self.limits.nodes

    def tighten(self, bound: float) -> None:
        """Take a new upper bound. One below a feasible EE is a defect, not a proof."""
        ee = self.incumbent.best[0]
        if ee is not None:
            # An incumbent may miss a floor by rounding error, and gain a little by that.
            if bound < ee * (1 - (1e-6 if self.problem.min_rates is not None else _DEFECT)):
                raise ArithmeticError(f"the upper bound {bound} is below the feasible {ee}")
            bound = max(bound, ee)
        self.upper = min(self.upper, bound)

    def record(self) -> tuple[float, float]:
        """Add the bounds to the history, and return them in bit/Hz/J."""
        lower = self.incumbent.ee / NATS_PER_BIT
        upper = max(self.upper / NATS_PER_BIT, lower)
        self.history.append((time.monotonic() - self.limits.began, self.nodes, lower, upper))
        return lower, upper

    def _bound_root(self, model: Relaxation, deadline: float) -> Boxes:
        target = self.target if self.target > 0 else self.upper / 10
        for bound, found in root_bounds(model, target, self.limits.gap, deadline):
            self.tighten(bound)
            self.incumbent.offer(found.power[..., 0])
        self.nodes += 1
        return found.boxes

    def plant(self, report: Callable[[], None]) -> None:
        """Bound the problem with no interference and, if that is not enough, start the boxes."""
        problem, deadline = self.problem, self.limits.deadline
        self.incumbent.offer(problem.default_start())
        free, first = Relaxation(problem, 0, problem.p_max), self.target
        self._bound_root(free, max(deadline, time.monotonic() + 1))
        report()
        if self.upper <= self.target or time.monotonic() > deadline:
            return
        self.incumbent.climb_from(self.incumbent.best[1])
        if self.upper > self.target > first:  # The bound settles better from near the optimum.
            self._bound_root(free, deadline)
        if self.upper > self.target and boxed_modes(problem) and time.monotonic() <= deadline:
            self.most_power = most_useful_power(free, self.incumbent.ee, deadline)
            boxes = self.brancher("boxes")
            root = boxes.nodes(self._bound_root(boxes.model, deadline), np.array([self.upper]))
            self.trees["boxes"] = Tree(boxes, root, self._beyond_most_power)

    @property
    def _beyond_most_power(self) -> float:
        return self.incumbent.ee if self.most_power < self.problem.p_max else -math.inf

    def brancher(self, kind: str) -> BoxBrancher:
        """The brancher of a tree."""
        model = Relaxation(self.problem, boxed_modes(self.problem), self.most_power)
        return BoxBrancher(model, self.limits.gap)

    def branch(self, report: Callable[[], None]) -> None:
        """Work in rounds, with one batch of nodes for each core."""
        while self.upper > self.target and not self.spent:
            report()
            tree = self.trees.get("boxes")
            if tree is None or not tree.waiting:
                return
            self._round(tree)

    def _round(self, tree: Tree) -> None:
        limits, target, size = self.limits, self.target, tree.brancher.batch

        def expand(keys: list[int]) -> Outcome:
            with np.errstate(all="ignore"):  # A failed solve leaves NaN, which closes no node.
                return tree.brancher.expand(tree.nodes(keys), target, limits.deadline)

        batches = [keys for _ in range(limits.jobs) if (keys := tree.draw(size))]
        for keys, outcome in zip(batches, in_threads(expand, batches, limits.jobs), strict=True):
            tree.settle(keys, outcome)
            self.nodes += len(keys)
            # A relaxed optimum seldom meets the floors, so with floors it must be climbed from.
            promising = [power for power in outcome.powers if self.incumbent.offer(power)]
            for power in promising or outcome.powers[:1]:
                self.incumbent.climb_from(power)
        tree.fit(limits.memory / 2)
        tree.progress.append(tree.upper)
        self.tighten(tree.upper)

    def certificate(self, status: str) -> Certificate:
        """The bounds as they stand. `status` says why the run ended, if the gap is still open."""
        lower, upper = self.record()
        feasible, power = self.incumbent.best
        if feasible is None and status != "interrupted":
            status = "infeasible" if self.upper < 0 else "no_feasible_point"
        elif feasible is not None and upper <= lower * (1 + self.limits.gap):
            status = "certified"
        power = power * (not self.problem.silent)
        return Certificate(
            self.problem, power, lower, upper, status, self.nodes, np.array(self.history)
        )


def certify(
    run: Run, progress: Callable[[int, float, float], object] | None, interrupted: bool = False
) -> Certificate:
    """Bound the global EE. If already `interrupted`, give only the bound that costs nothing."""

    def report() -> None:
        bounds = run.record()
        if progress:
            progress(run.nodes, *bounds)

    try:
        run.record()
        if goal_of(run.problem).floors[~reachable(run.problem)].any():
            run.upper = -math.inf
        elif run.upper > 0 and not interrupted:
            with np.errstate(all="ignore"), threadpool_limits(1):
                if not run.trees:
                    run.plant(report)
                run.branch(report)
    except KeyboardInterrupt:
        interrupted = True
    return run.certificate(
        "interrupted" if interrupted else "time_limit" if run.spent else "stalled"
    )
