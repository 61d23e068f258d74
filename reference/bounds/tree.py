"""The open nodes of a branch and bound. Rates are in nats here.

At every moment, each feasible allocation lies in an open node or has a value of at most `closed`.
Children are added before their parents are removed, so that this survives Ctrl-C.
"""

import heapq
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from beamee.model.inputs import Array

_OVERHEAD = 600  # bytes that Python needs for a node, beside its numbers


class Nodes(NamedTuple):
    """B regions of interference, each with ranges from `low` to `high`."""

    bound: Array  # (B,): on the objective within each
    low: Array  # (B, D)
    high: Array  # (B, D)
    warm: Any  # (B, W): where to start the search for multipliers. No bound rests on it.

    def take(self, chosen: Any) -> "Nodes":
        """Some of the nodes."""
        return Nodes(*(array[chosen] for array in self))

    def like(self, rows: Sequence[tuple[Any, ...]]) -> "Nodes":
        """Other nodes of the same kind, from a tuple for each."""
        return Nodes(*map(np.array, zip(*rows, strict=True))) if rows else self.take([])


class Outcome(NamedTuple):
    """What became of some nodes."""

    children: Nodes
    closed: float  # the most that the objective can be in the parts that were left out
    powers: Sequence[Array]  # allocations that may lead to a better incumbent


class Brancher(Protocol):
    """A kind of region: how to bound it and how to split it."""

    batch: int  # nodes that take about a twentieth of a second

    def expand(self, nodes: Nodes, target: float, deadline: float) -> Outcome:
        """Close the nodes that cannot beat `target`, and split the others."""


class Tree:
    """The open nodes of one brancher. `progress` has (batches done, upper bound) by round."""

    def __init__(self, brancher: Brancher, nodes: Nodes, closed: float, progress: Any = ()) -> None:
        self.brancher = brancher
        self.closed = closed
        self.progress: list[tuple[float, float]] = [(work, upper) for work, upper in progress]
        self._none = nodes.take([])
        self._bytes = _OVERHEAD + sum(
            array.itemsize * math.prod(array.shape[1:]) for array in nodes
        )
        self._open: dict[int, tuple[Any, ...]] = {}
        self._queue: list[tuple[float, int]] = []
        self._count = 0
        self._add(nodes)

    def _add(self, nodes: Nodes) -> None:
        for bound, *arrays in zip(nodes.bound.tolist(), *nodes[1:], strict=True):
            self._count += 1
            self._open[self._count] = (bound, *(array.copy() for array in arrays))
            heapq.heappush(self._queue, (-bound, self._count))

    def nodes(self, keys: Sequence[int] | None = None) -> Nodes:
        """Open nodes; by default all."""
        rows = [self._open[key] for key in (self._open if keys is None else keys)]
        return self._none.like(rows)

    @property
    def waiting(self) -> int:
        """How many open nodes are not being worked on."""
        return len(self._queue)

    @property
    def upper(self) -> float:
        """The bound on the global optimum, once all that were drawn are settled."""
        return max(-self._queue[0][0] if self._queue else -math.inf, self.closed)

    @property
    def live(self) -> bool:
        """Whether more work can lower `upper`."""
        return self.upper > self.closed

    @property
    def work(self) -> float:
        """How many batches have been done."""
        return self.progress[-1][0] if self.progress else 0.0

    def draw(self, most: int) -> list[int]:
        """The keys of the nodes with the highest bounds. They stay open until `settle`."""
        return [heapq.heappop(self._queue)[1] for _ in range(min(most, len(self._queue)))]

    def settle(self, keys: Sequence[int], outcome: Outcome) -> None:
        """Replace nodes by their children."""
        self._add(outcome.children)
        self.closed = max(self.closed, outcome.closed)
        for key in keys:
            del self._open[key]

    def fit(self, memory: float) -> None:
        """Give up the nodes with the lowest bounds, if the open ones take more bytes than this."""
        if len(self._queue) * self._bytes > memory:
            self._queue.sort()
            kept = int(0.75 * memory / self._bytes)
            self.closed = max(self.closed, -self._queue[kept][0])
            for _, key in self._queue[kept:]:
                del self._open[key]
            del self._queue[kept:]
