"""Bound the global optimum by branching on the interference κ. docs/certify.md explains it.

Between batches, each feasible allocation lies in an open box or has EE at most `discarded`.
`upper` changes only then, so it is valid wherever an interrupt falls.
"""

import heapq
import itertools
import math
import time
from collections.abc import Callable

import numpy as np

from beamee.model.certificate import Certificate
from beamee.model.evaluation import evaluate
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import NATS_PER_BIT
from beamee.reference.bounds.boxes import (
    cut_hopeless_ends,
    link_modes,
    root_box,
    split,
    split_scores,
)
from beamee.reference.bounds.dual_bound import Boxes, Relaxation
from beamee.reference.bounds.multipliers import Found, improve
from beamee.reference.f6.polish import polish
from beamee.reference.f6.surrogate import Surrogate
from beamee.workers.threads import aside_if

Progress = Callable[[int, float, float], object]
_MOST_BOXED_MODES = 6
_MOST_NUMBERS = 2e7  # in one box's largest array
_BATCH_NUMBERS = 1e5
_NARROWEST = 1e-7  # A range this narrow has a secant error below rounding.
_MOST_POLISHED = 400  # entries
_QUICK = 2**20  # Beyond this K²·N·M, one NumPy call can keep Ctrl-C waiting.
_AIM = 1.3  # Far from the target, aiming this factor below a box's bound lowers that bound most.
_INSIDE_GAP = 0.999  # Boxes close just inside the gap, so that rounding cannot leave it open.


def _boxed_modes(problem: Problem) -> int:
    """As many modes of each user as memory allows."""
    users, modes, beams = problem.omega.shape
    for boxed in range(min(modes, _MOST_BOXED_MODES) if users > 1 else 0, 0, -1):
        if users * (users * boxed + 1) * max(beams, modes * 2**boxed) <= _MOST_NUMBERS:
            return boxed
    return 0


class _Tree:
    """All EE values here are in nats/J."""

    def __init__(self, problem: Problem, gap: float, deadline: float) -> None:
        self.problem, self.gap, self.deadline = problem, gap, deadline
        self.large = problem.n_users * problem.omega.size > _QUICK
        self.incumbent = 0.0, problem.default_start()
        # The rate is at most its slope at zero power times the power.
        slope, most = float(problem.omega.sum(axis=1).max()) / problem.noise, problem.p_max
        self.upper = slope * most / (problem.xi * most + problem.circuit_power) * (1 + 1e-12)
        self.discarded, self.nodes = 0.0, 0
        self.open: list[tuple[float, int, Array]] = []
        self.order = itertools.count()

    @property
    def target(self) -> float:
        """Boxes with a bound at or below this are closed."""
        return self.incumbent[0] * (1 + _INSIDE_GAP * self.gap)

    def tighten(self, bound: float) -> None:
        """Take a new upper bound. One below a feasible EE is a defect, not a proof."""
        if bound < self.incumbent[0] * (1 - 1e-9):
            raise ArithmeticError(
                f"the upper bound {bound} is below the feasible {self.incumbent[0]}"
            )
        self.upper = min(self.upper, max(bound, self.incumbent[0]))

    def offer(self, power: Array) -> bool:
        """Take an allocation as the incumbent if it is better, after scaling it into the budget."""
        if not np.isfinite(power).all():
            return False
        power = power / max(1.0, power.sum() / self.problem.p_max)
        ee = evaluate(self.problem, power).ee * NATS_PER_BIT
        if ee <= self.incumbent[0] * (1 + 1e-13):
            return False
        self.incumbent = ee, power
        return True

    def climb(self) -> None:
        """Improve the incumbent by MM steps, each solved by Newton's method."""
        for _ in range(300):
            ee, power = self.incumbent
            surrogate = Surrogate(self.problem, power)
            sample, level = surrogate.at(power), self.problem.xi * ee
            entries = (power > 0) | (sample.gradient > level)
            if time.monotonic() > self.deadline or entries.sum() > _MOST_POLISHED:
                return
            try:
                better = polish(surrogate, sample, level, self.problem.p_max, entries).power
            except (ArithmeticError, np.linalg.LinAlgError):
                return
            if not self.offer(better) or self.incumbent[0] < ee * (1 + 1e-3 * self.gap):
                return

    def _solve_root(
        self, model: Relaxation, box: Boxes, target: float, deadline: float
    ) -> tuple[Found, Array]:
        excess = np.array([target * model.circuit])
        found = aside_if(
            self.large, improve, model, box, np.array([target]), excess, deadline, True
        )
        return found, model.corner_values(found.boxes).max(axis=1).sum(axis=0)

    def bound_root(self, model: Relaxation, deadline: float) -> Boxes:
        """Bound everything at once, with Dinkelbach's method on the relaxation."""
        target = self.target
        box = root_box(model, 1 / model.most_power)
        for _ in range(30):
            found, offset = self._solve_root(model, box, target, deadline)
            box, nu, total = found.boxes, found.boxes.prices[-1], found.power.sum()
            bound = float(model.efficiency(offset, nu)[0])
            self.tighten(bound)
            self.offer(found.power[..., 0])
            previous, target = (
                target,
                float(offset[0] + nu[0] * total) / (model.xi * total + model.circuit),
            )
            if (
                not target > previous * (1 + 0.01 * self.gap)
                or bound < previous * (1 + 1e-9)
                or time.monotonic() > deadline
            ):
                break
        self.nodes += 1
        return box

    def most_useful_power(self, free: Relaxation) -> float:
        """A total power beyond which EE is below the incumbent's, even with no interference."""
        ee = self.incumbent[0]
        found, offset = self._solve_root(free, root_box(free, free.xi * ee), ee / 2, self.deadline)
        steeper = free.xi * ee - found.boxes.prices[-1, 0]
        limit = float(offset[0] - ee * free.circuit) / steeper if steeper > 0 else math.inf
        return min(limit * (1 + 1e-9), free.most_power) if limit > 0 else free.most_power

    def push(self, boxes: Boxes, bounds: Array) -> None:
        rows = np.concatenate([array.reshape(-1, len(bounds)) for array in boxes]).T
        for bound, row in zip(bounds.tolist(), rows, strict=True):
            heapq.heappush(self.open, (-bound, next(self.order), row.copy()))

    def pop(self, like: Boxes, count: int) -> tuple[Boxes, Array]:
        """The open boxes with the highest bounds."""
        taken = [heapq.heappop(self.open) for _ in range(min(count, len(self.open)))]
        columns = np.array([row for _, _, row in taken]).T
        parts = np.split(columns, np.cumsum([array.size for array in like])[:-1])
        arrays = (
            np.ascontiguousarray(part).reshape(*array.shape[:-1], -1)
            for part, array in zip(parts, like, strict=True)
        )
        return Boxes(*arrays), -np.array([key for key, _, _ in taken])

    def expand(self, model: Relaxation, boxes: Boxes, inherited: Array) -> None:
        """Bound some boxes; close each, or put its two halves back."""
        aim = np.maximum(self.target, inherited / _AIM)
        excess = np.maximum(inherited - aim, self.gap * aim) * model.circuit
        found = aside_if(self.large, improve, model, boxes, aim, excess, self.deadline)
        values = model.corner_values(found.boxes)
        offset, nu = values.max(axis=1).sum(axis=0), found.boxes.prices[-1]
        bounds = np.minimum(inherited, model.efficiency(offset, nu))
        self.nodes += len(bounds)

        scores = split_scores(model, found)
        promise = np.where(
            bounds > self.target, bounds - scores.sum(axis=(0, 1)) / model.circuit, -np.inf
        )
        if any([self.offer(found.power[..., i]) for i in {promise.argmax(), bounds.argmax()}]):  # noqa: C419
            self.climb()

        target = self.target
        narrow = (boxes.high <= boxes.low * (1 + _NARROWEST)).all(axis=(0, 1))
        done = (bounds <= target) | narrow
        self.discarded = max(self.discarded, bounds[done].max(initial=0))
        if done.all():
            return
        self.discarded = max(self.discarded, target)
        excess = (offset - model.allowance(nu, target))[~done]
        boxes = cut_hopeless_ends(model, found.boxes.take(~done), values[..., ~done], excess)
        halves, inhabited = link_modes(model, split(boxes, scores[..., ~done]))
        if inhabited.any():
            self.push(halves.take(inhabited), np.tile(bounds[~done], 2)[inhabited])

    def run(self, max_nodes: float, report: Callable[[], None]) -> None:
        problem = self.problem
        free = Relaxation(problem, 0, problem.p_max)
        self.bound_root(free, max(self.deadline, time.monotonic() + 1))
        report()
        first = self.target
        self.climb()
        if self.upper > self.target > first:  # The bound settles better from near the optimum.
            self.bound_root(free, self.deadline)
        boxed = _boxed_modes(problem)
        if self.upper <= self.target or boxed == 0 or time.monotonic() > self.deadline:
            return
        self.discarded = self.incumbent[0]
        model = Relaxation(problem, boxed, self.most_useful_power(free))
        root = self.bound_root(model, self.deadline)
        self.push(root, np.array([self.upper]))
        batch = max(1, int(_BATCH_NUMBERS / (model.gain[:, 0].size * 2**boxed)))
        while self.open and self.upper > self.target and time.monotonic() <= self.deadline:
            report()
            if self.nodes >= max_nodes:
                return
            self.expand(model, *self.pop(root, batch))
            highest = -self.open[0][0] if self.open else 0.0
            self.tighten(max(highest, self.discarded))


def certify(
    problem: Problem,
    start: Array,
    gap: float,
    time_limit: float,
    max_nodes: float,
    began: float,
    progress: Progress | None,
    interrupted: bool = False,
) -> Certificate:
    """Bound the global EE, from a feasible incumbent. The clock started at `began`.

    If already `interrupted`, only the bound that costs nothing is given.
    """
    tree = _Tree(problem, gap, began + time_limit)
    history: list[tuple[float, float, float, float]] = []

    def record() -> tuple[float, float]:
        lower = tree.incumbent[0] / NATS_PER_BIT
        upper = max(tree.upper / NATS_PER_BIT, lower)
        history.append((time.monotonic() - began, tree.nodes, lower, upper))
        return lower, upper

    def report() -> None:
        bounds = record()
        if progress:
            progress(tree.nodes, *bounds)

    tree.offer(start)
    status = "interrupted" if interrupted else "stalled"
    try:
        record()
        if not (problem.silent or interrupted):
            tree.offer(problem.default_start())
            with np.errstate(all="ignore"):  # A failed solve leaves NaN, which closes no box.
                tree.run(max_nodes, report)
            if time.monotonic() > tree.deadline or tree.nodes >= max_nodes:
                status = "time_limit"
    except KeyboardInterrupt:
        status = "interrupted"
    lower, upper = record()
    status = "certified" if upper <= lower * (1 + gap) else status
    return Certificate(
        problem,
        tree.incumbent[1] * (not problem.silent),
        lower,
        upper,
        status,
        tree.nodes,
        np.array(history),
    )
