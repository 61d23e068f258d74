"""How often `search` misses the best of a much longer search, and what its later passes cost.

Usage: python benchmarks/search.py [KIND ...]. Without a kind, it runs all, for about 15 minutes.
The search was tuned on none of these problems.
"""

import argparse
import time
from collections.abc import Callable
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import problems
from threadpoolctl import threadpool_limits

import beamee
from beamee.validation.families import FAMILIES

_MISS = 1e-4  # An answer that is further than this below the best is a miss.
_LONG_SEED = 99


class Kind(NamedTuple):
    """Problems, the seeds with which each is searched, and the effort of the long search."""

    cases: Callable[[], list[beamee.Problem]]
    seeds: int
    long_effort: float
    objective: str = "ee"


class Row(NamedTuple):
    """One search of one problem."""

    result: beamee.Result
    seconds: float
    shortfall: float


def crowded(family: str, count: int) -> list[beamee.Problem]:
    """32 users of a random family on 64 beams, at 100 W."""
    draws = [FAMILIES[family](np.random.default_rng(200 + i), 32, 4, 64) for i in range(count)]
    return [beamee.Problem(1e-12 * np.array(users), p_max=100.0) for users in draws]


def paper_size(drops: int, **changes: float) -> list[beamee.Problem]:
    cases = problems.generated(8, 128, range(200, 200 + drops))
    return [problem.replace(**changes) for problem in cases]


KINDS = {
    "paper": Kind(lambda: paper_size(50), 2, 10),
    "floors": Kind(lambda: paper_size(4, min_rates=1.5), 1, 5),
    "max-min": Kind(lambda: paper_size(4), 1, 5, "max_min"),
    "overlap": Kind(lambda: crowded("overlap", 6), 2, 5),
    "sparse": Kind(lambda: crowded("sparse", 10), 2, 5),
    "64-users": Kind(lambda: problems.generated(64, 1024, range(200, 206)), 1, 4),
}


def timed_search(problem: beamee.Problem, seed: int, objective: str) -> tuple[beamee.Result, float]:
    began = time.process_time()
    return beamee.search(problem, seed, objective=objective), time.process_time() - began


def measure(problem: beamee.Problem, kind: Kind) -> tuple[list[Row], list[Row]]:
    """For each seed, the search cut off after its first pass, and the whole search."""
    first, whole = [], []
    for seed in range(kind.seeds):
        with patch("beamee.fast.newton.search._MOST_PASSES", 1):
            first.append(timed_search(problem, seed, kind.objective))
        whole.append(timed_search(problem, seed, kind.objective))
    long = beamee.search(problem, _LONG_SEED, effort=kind.long_effort, objective=kind.objective)
    best = max(long.value, *(result.value for result, _ in whole))

    def rows(runs: list[tuple[beamee.Result, float]]) -> list[Row]:
        return [Row(result, seconds, 1 - result.value / best) for result, seconds in runs]

    return rows(first), rows(whole)


def misses(rows: list[Row]) -> str:
    shortfalls = np.array([row.shortfall for row in rows])
    return f"{(shortfalls > _MISS).sum()} of {len(rows)} miss, by {shortfalls.max(initial=0):.2%}"


def report(name: str, kind: Kind) -> None:
    beamee.search(kind.cases()[0], effort=0.01, objective=kind.objective)  # Load compiled code.
    measured = [measure(problem, kind) for problem in kind.cases()]
    first, whole = ([row for rows in side for row in rows] for side in zip(*measured, strict=True))
    before, after = (np.array([row.seconds for row in rows]) for rows in (first, whole))
    passes = [row.result.passes for row in whole]
    print(f"{name}: first pass: {misses(first)}; whole search: {misses(whole)}")
    print(f"  trials agree: {misses([row for row in whole if row.result.agreed])}")
    print(f"  too few agree: {misses([row for row in whole if not row.result.agreed])}")
    print(f"  searches with 1, 2, ... passes: {np.bincount(passes)[1:].tolist()}")
    print(
        f"  processor time: median {np.median(after):.3g} s, worst {after.max():.3g} s; over the "
        f"first pass's: in all {after.sum() / before.sum():.2f}, "
        f"median {np.median(after / before):.2f}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    names = parser.parse_args().kinds or list(KINDS)
    if unknown := set(names) - set(KINDS):
        parser.error(f"there is no kind {min(unknown)!r}; choose from {', '.join(KINDS)}")
    with threadpool_limits(1):
        for name in names:
            report(name, KINDS[name])
