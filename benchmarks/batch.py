"""The cost of `evaluate` for each drop, in a batch and in single calls.

Exits with 1 if a batch costs more for each drop than single calls do, or gives other numbers.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import beamee

SIZES = ((8, 4, 128), (4, 2, 16))
ROUNDS = 5


def mine(m: Any) -> Any:
    drawn = 5 * cp.sqrt(cp.sum(m.power) * m.problem.p_max) + m.problem.circuit_power
    return cp.sum(m.rates) / drawn


# For each case: what is added to the problems, and the objective
CASES: dict[str, tuple[dict[str, Any], Any]] = {
    "EE": ({}, "ee"),
    "EE with limits": ({"user_max": 0.3, "beam_max": 0.1}, "ee"),
    "resource_efficiency": ({}, "resource_efficiency"),
    "own objective, limits": ({"user_max": 0.3, "beam_max": 0.1}, mine),
}


def seconds(call: Callable[[], Any]) -> tuple[float, Any]:
    """The processor time of a call, and its result."""
    began = time.process_time()
    result = call()
    return time.process_time() - began, result


def one_round(
    omegas: list[Any], powers: Any, extras: dict[str, Any], objective: Any
) -> list[float]:
    """Seconds a drop: single calls, a first batch, a later one, and that with its stationarity."""
    problems = [beamee.Problem(omega, **extras) for omega in omegas]
    _ = [problem.rows for problem in problems]  # A problem keeps these, so nobody is charged.
    pairs = list(zip(problems, powers, strict=True))
    single, each = seconds(lambda: [beamee.evaluate(*pair, objective=objective) for pair in pairs])
    first, _ = seconds(lambda: beamee.evaluate(problems, powers, objective=objective))
    later, batch = seconds(lambda: beamee.evaluate(problems, powers, objective=objective))
    more, _ = seconds(lambda: batch.stationarity)
    for name in ("value", "gradient", "stationarity"):
        expected = np.array([getattr(one, name) for one in each])
        if not np.abs(getattr(batch, name) - expected).max() <= 1e-9 * np.abs(expected).max():
            sys.exit(f"the batch's {name} differs from that of single calls")
    return [spent / len(problems) for spent in (single, first, later, later + more)]


def measure(size: tuple[int, int, int], drops: int) -> bool:
    """Print one size's rows, and say whether the batch is never the dearer."""
    omegas = [beamee.generate_omega(*size, seed=seed) for seed in range(drops)]
    shares = np.random.default_rng(0).dirichlet(np.ones(size[0] * size[2]), drops)
    powers, passed = 0.5 * shares.reshape(drops, size[0], size[2]), True
    for name, (extras, objective) in CASES.items():
        rounds = [one_round(omegas, powers, extras, objective) for _ in range(ROUNDS)]
        single, _, later, _ = (
            1e6 * statistics.median(times) for times in zip(*rounds, strict=True)
        )
        ratios = [statistics.median(one[i] / one[0] for one in rounds) for i in (2, 1, 3)]
        cells = "".join(f"{ratio:>14.3f}" for ratio in ratios)
        print(f"{size!s:13}{name:23}{single:>10.0f}{later:>10.0f}{cells}", flush=True)
        passed &= max(ratios[:2]) <= 1  # The last is mostly the same linear programs on both sides.
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=32, help="in a batch")
    options = parser.parse_args()
    print("Processor time for each drop. The last three columns are ratios to a single call.")
    ratios = "".join(f"{name:>14}" for name in ("batch", "first batch", "every field"))
    print(f"{'K, N, M':13}{'case':23}{'single µs':>10}{'batch µs':>10}{ratios}")
    with threadpool_limits(1):
        passed = [measure(size, options.drops) for size in SIZES]
    sys.exit(0 if all(passed) else 1)
