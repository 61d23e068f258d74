"""Bound the global optimum by branching on the interference. docs/certify.md explains it.

Rates are in nats here. `upper` changes only between rounds, so it is valid wherever Ctrl-C falls.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT
from beamee.objectives.goal import goal_of, reachable
from beamee.reference.bounds.box_bound import Boxes, Relaxation
from beamee.reference.bounds.boxes import BoxBrancher, boxed_modes
from beamee.reference.bounds.incumbent import Climb, Incumbent
from beamee.reference.bounds.roots import most_useful_power, root_bounds, slope_bound
from beamee.reference.bounds.sharing import TRIAL, next_tree
from beamee.reference.bounds.slab_bound import SlabRelaxation
from beamee.reference.bounds.tree import Brancher, Nodes, Outcome, Tree
from beamee.runs.certificate import Certificate
from beamee.workers.processes import apart
from beamee.workers.threads import in_threads, preload

_INSIDE_GAP = 0.999  # Nodes close just inside the gap, so that rounding cannot leave it open.
_BELOW_ZERO = -1e-300  # With no feasible point, only a node that is proved empty can close.
_DEFECT = 1e-9  # A bound this far below a feasible value is no rounding error.
_SECONDS_ALONE = 3.0  # Worker processes take a second to start, which a short run does not repay.
_WIDE = 1.02  # Slabs are tried only while the bounds are this factor apart,
_MOST_FOR_SLABS = 2**26  # and up to this K·N·M².
_MOST_BATCHES = (
    16  # in a round. Their number does not depend on `jobs`, so neither does the result.
)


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


def _expand(brancher: Brancher, nodes: Nodes, target: float, deadline: float) -> Outcome:
    with np.errstate(all="ignore"):  # A failed solve leaves NaN, which closes no node.
        return brancher.expand(nodes, target, deadline)


class Run:
    """The state of one certification, of the objective "ee" or "max_min"."""

    def __init__(
        self, problem: Problem, objective: str, start: Array, climb: Climb, limits: Limits
    ) -> None:
        self.objective = objective
        self.problem = problem
        self.limits = limits
        self.incumbent = Incumbent(problem, objective, start, climb)
        self.upper = slope_bound(problem, objective)
        self.nodes = 0
        self.most_power = problem.p_max
        self.trees: dict[str, Tree] = {}
        self.history: list[tuple[float, float, float, float]] = []
        self._earlier_seconds, self._earlier_nodes = 0.0, 0  # before resuming
        self._alone_until = time.monotonic() + _SECONDS_ALONE

    @property
    def target(self) -> float:
        """Nodes with a bound at or below this are closed."""
        if self.incumbent.best[0] is None:
            return _BELOW_ZERO
        return self.incumbent.value * (1 + _INSIDE_GAP * self.limits.gap)

    @property
    def spent(self) -> bool:
        """Whether the time or the nodes have run out."""
        nodes = self.nodes - self._earlier_nodes
        return time.monotonic() > self.limits.deadline or nodes >= self.limits.nodes

    def tighten(self, bound: float) -> None:
        """Take a new upper bound. One below a feasible value is a defect, not a proof."""
        value = self.incumbent.best[0]
        if value is not None:
            # An incumbent may miss a floor by rounding error, and gain a little by that.
            if bound < value * (1 - (1e-6 if self.problem.min_rates is not None else _DEFECT)):
                raise ArithmeticError(f"the upper bound {bound} is below the feasible {value}")
            bound = max(bound, value)
        self.upper = min(self.upper, bound)

    def record(self) -> tuple[float, float]:
        """Add the bounds to the history, and return them with rates in bits."""
        lower = self.incumbent.value / NATS_PER_BIT
        upper = max(self.upper / NATS_PER_BIT, lower)
        seconds = self._earlier_seconds + time.monotonic() - self.limits.began
        self.history.append((seconds, self.nodes, lower, upper))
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
        problem = self.problem
        deadline = self.limits.deadline
        self.incumbent.offer(problem.default_start())
        free = Relaxation(problem, 0, problem.p_max, self.objective)
        first = self.target
        self._bound_root(free, max(deadline, time.monotonic() + 1))
        report()
        if self.upper <= self.target or time.monotonic() > deadline:
            return
        self.incumbent.climb_from(self.incumbent.best[1])
        if self.upper > self.target > first:  # The bound settles better from near the optimum.
            self._bound_root(free, deadline)
        if self.upper > self.target and boxed_modes(problem) and time.monotonic() <= deadline:
            self.most_power = most_useful_power(free, self.incumbent.value, deadline)
            boxes = self.brancher("boxes")
            root = boxes.nodes(self._bound_root(boxes.model, deadline), np.array([self.upper]))
            self.trees["boxes"] = Tree(boxes, root, self._beyond_most_power)

    @property
    def _beyond_most_power(self) -> float:
        return self.incumbent.value if self.most_power < self.problem.p_max else -math.inf

    def brancher(self, kind: str) -> Any:
        """The brancher of "boxes" or of "slabs"."""
        if kind == "slabs":
            preload("beamee.reference.bounds.slabs")
            from beamee.reference.bounds.slabs import SlabBrancher

            return SlabBrancher(SlabRelaxation(self.problem, self.most_power, self.objective))
        model = Relaxation(self.problem, boxed_modes(self.problem), self.most_power, self.objective)
        return BoxBrancher(model, self.limits.gap)

    def _slabs_may_help(self) -> bool:
        """With one mode a user, a slab is a box."""
        omega = self.problem.omega
        boxes = self.trees.get("boxes")
        suited = omega.shape[1] > 1 and omega.size * omega.shape[2] <= _MOST_FOR_SLABS
        wide = self.upper > _WIDE * self.incumbent.value
        return suited and wide and boxes is not None and boxes.work >= TRIAL

    def branch(self, report: Callable[[], None]) -> None:
        """Work in rounds, each on one tree."""
        while self.upper > self.target and not self.spent:
            report()
            if "slabs" not in self.trees and self._slabs_may_help():
                slabs = self.brancher("slabs")
                root = slabs.root(self.trees["boxes"].progress[0][1])
                self.trees["slabs"] = Tree(slabs, root, self._beyond_most_power)
            if (tree := next_tree(self.trees, self.incumbent.value)) is None:
                return
            self._round(tree)

    def _round(self, tree: Tree) -> None:
        limits = self.limits
        target = self.target
        size = tree.brancher.batch
        count = min(2 * (tree.waiting // (8 * size)), _MOST_BATCHES) or 1
        batches = [tree.draw(size) for _ in range(count)]
        jobs = min(limits.jobs, count) if time.monotonic() > self._alone_until else 1

        def expand(keys: list[int]) -> Outcome:
            task = tree.brancher, tree.nodes(keys), target, limits.deadline
            return _expand(*task) if jobs == 1 else apart(_expand, *task)

        # Ctrl-C must not wait for a long call or for the compiler. A short call is quicker here.
        short = jobs == 1 and tree is self.trees["boxes"] and size > 1
        outcomes = list(map(expand, batches)) if short else in_threads(expand, batches, jobs)
        for keys, outcome in zip(batches, outcomes, strict=True):
            tree.settle(keys, outcome)
            self.nodes += len(keys)
        # A relaxed optimum seldom meets the floors, so with floors it must be climbed from.
        powers = [power for outcome in outcomes[:2] for power in outcome.powers]
        for power in [power for power in powers if self.incumbent.offer(power)] or powers[:1]:
            self.incumbent.climb_from(power)
        tree.fit(limits.memory / 4)  # There are two trees, and `state` copies them.
        tree.progress.append((tree.work + sum(map(len, batches)) / size, tree.upper))
        self.tighten(tree.upper)

    def state(self) -> dict[str, Any]:
        """All that `resume` needs, as the fields of a checkpoint."""
        fields = {
            "gap": self.limits.gap,
            "power": self.incumbent.best[1],
            "upper": self.upper,
            "most_power": self.most_power,
            "history": np.array(self.history),
        }
        for kind, tree in self.trees.items():
            parts = {"closed": tree.closed, "progress": np.reshape(tree.progress, (-1, 2))}
            for name, value in (tree.nodes()._asdict() | parts).items():
                fields[f"{kind}_{name}"] = value
        return fields

    def resume(self, fields: dict[str, Any]) -> None:
        """Go on from a `state` of the same problem. This empties `fields` of its nodes."""
        self.incumbent.offer(fields["power"])
        self.history = [tuple(row) for row in fields["history"].tolist()]
        self._earlier_seconds = self.history[-1][0]
        self.nodes = self._earlier_nodes = int(self.history[-1][1])
        self.most_power = float(fields["most_power"])
        self.tighten(float(fields["upper"]))
        for kind in ("boxes", "slabs"):
            if f"{kind}_bound" in fields:
                nodes = Nodes(*(fields.pop(f"{kind}_{name}") for name in Nodes._fields))
                closed = float(fields[f"{kind}_closed"])
                progress = fields[f"{kind}_progress"]
                brancher = self.brancher(kind)
                nodes = brancher.completed(nodes) if kind == "slabs" else nodes
                self.trees[kind] = Tree(brancher, nodes, closed, progress.tolist())

    def certificate(self, status: str) -> Certificate:
        """The bounds as they stand. `status` says why the run ended, if the gap is still open."""
        lower, upper = self.record()
        feasible, power = self.incumbent.best
        if feasible is None and status != "interrupted":
            status = "infeasible" if self.upper < 0 else "no_feasible_point"
        elif feasible is not None and upper <= lower * (1 + self.limits.gap):
            status = "certified"
        if self.problem.silent:
            power = np.zeros_like(power)
        return Certificate(
            self.problem,
            power,
            lower,
            upper,
            status,
            self.nodes,
            np.array(self.history),
            self.objective,
        )


def certify(
    run: Run, progress: Callable[[int, float, float], object] | None, interrupted: bool = False
) -> Certificate:
    """Bound the optimum. If already `interrupted`, give only the bound that costs nothing."""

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
