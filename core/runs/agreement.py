"""When a search may stop: once independent trials agree on its best, or at a limit.

A search works in passes. Each makes its own random restarts, and improves on the best of them
without a look at the other passes. So every restart is a trial, and so is every pass as a whole.
"""

from collections.abc import Iterable

ENOUGH = 3  # trials that must reach the best
CLOSE = 1e-4  # A trial has reached it if it ends within this share of it.

# Where a climb ended: the kind of end, such as within the floors or short of them, and its score
Height = tuple[int, float]


def _reaches(end: Height, best: Height) -> bool:
    (kind, score), (best_kind, best_score) = end, best
    return kind == best_kind and abs(best_score - score) <= CLOSE * abs(best_score)


class Agreement:
    """The ends of a search's trials. An `effort` below 1 allows that share of `most_passes`."""

    def __init__(self, most_passes: int, effort: float) -> None:
        self.most_passes = max(1, int(most_passes * min(effort, 1)))
        self._passes: list[tuple[list[Height], Height]] = []

    @property
    def passes(self) -> int:
        """The number of passes so far."""
        return len(self._passes)

    def add_pass(self, restarts: Iterable[Height], top: Height) -> None:
        """Note where the restarts of a pass ended, and the best that the whole pass found."""
        self._passes.append((list(restarts), top))

    def trials_at(self, best: Height) -> int:
        """The trials that reached `best`. A pass counts only if none of its own restarts does."""
        return sum(
            sum(_reaches(end, best) for end in restarts) or _reaches(top, best)
            for restarts, top in self._passes
        )

    def wants_a_pass(self, best: Height) -> bool:
        """Whether too few trials agree on `best`, and the limit allows another pass."""
        return self.trials_at(best) < ENOUGH and self.passes < self.most_passes

    def counts(self, best: Height) -> dict[str, int]:
        """What a result keeps of this, in its settings."""
        return {"passes": self.passes, "trials_at_best": self.trials_at(best)}


def doubt(trials: int) -> str:
    """What to tell the user of an answer that only so many trials reached."""
    return (
        f"Too few of the search's independent trials agree: only {trials} reached this answer, "
        f"and {ENOUGH} should. A better optimum may exist. Search again with three times the "
        "effort, or with other seeds, and keep the best."
    )
