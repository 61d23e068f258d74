"""Run Algorithm 3 over drops, starts and budgets, and keep what the figures need."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, product
from typing import NamedTuple

import numpy as np

from beamee.experiments.drops import Drop, Drops
from beamee.model.ergodic import monte_carlo
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.units import from_db
from beamee.solving import solve
from beamee.workers.threads import in_threads

MM_STEPS = 20
ETA_STEPS = 8
LOW_P_C = 0.01  # 10 dBm
_FADING_DRAWS = 20_000  # over all beams in use: with few beams, one sample says little


class Design(NamedTuple):
    """One curve's setting."""

    beams: int
    objective: str = "ee"
    p_c: float = 1.0


@dataclass(frozen=True, eq=False)
class Runs:
    """`data[design][quantity]` has the axes (budget, drop and start), and steps for histories."""

    dbm: Array
    main: Design
    data: dict[Design, dict[str, Array]]

    def mean(self, design: Design, quantity: str) -> Array:
        """The average over drops and starts."""
        return self.data[design][quantity].mean(axis=1)


def _held(values: Array, steps: int) -> Array:
    """The first steps of a sequence, continued at its last value."""
    return values[np.minimum(np.arange(steps + 1), len(values) - 1)]


def _run(
    drop: Drop, design: Design, dbm: float, key: list[int], detailed: bool
) -> dict[str, Array | float]:
    problem = Problem(drop, p_max=from_db(dbm - 30), p_c=design.p_c)
    rng = np.random.default_rng(key)
    start = None
    if key[-1]:  # Start 0 is the default; the others are uniform among those with its total.
        weights = rng.exponential(size=(problem.n_users, problem.n_beams))
        start = weights * (problem.default_total / weights.sum())
    result = solve(problem, start=start, objective=design.objective)
    found: dict[str, Array | float] = {
        name: float(getattr(result, name))
        for name in ("ee", "sum_rate", "total_power", "iterations", "converged")
    }
    if detailed:
        samples = max(400, _FADING_DRAWS // max(1, int(np.count_nonzero(result.power))))
        rayleigh = monte_carlo(problem, result.power, samples, int(rng.integers(2**32)))
        found |= {"rayleigh_ee": rayleigh.ee, "rayleigh_sum_rate": rayleigh.sum_rate}
    if detailed and design.objective == "ee":
        trace = solve(problem, start=start, max_iterations=1, trace=True).trace
        assert trace is not None
        etas = trace.eta[0] if trace.eta else result.history
        found |= {"history": _held(result.history, MM_STEPS), "eta": _held(etas, ETA_STEPS)}
    return found


def run_all(
    drops: Drops,
    dbm: Array,
    starts: int,
    seed: int,
    jobs: int,
    progress: Callable[[int, int], object],
) -> Runs:
    """Solve for every design that some figure shows."""
    main = Design(drops.main)
    detailed = [main, main._replace(objective="sum_rate")]
    designs = dict.fromkeys([*detailed, main._replace(p_c=LOW_P_C), *map(Design, drops.by_size)])
    tasks = [
        (drop, design, budget, [seed, index, start], design in detailed)
        for design in designs
        for budget, (index, drop), start in product(
            dbm, enumerate(drops.by_size[design.beams]), range(starts)
        )
    ]
    found: dict[Design, list[dict[str, Array | float]]] = {design: [] for design in designs}
    done = count(1)
    rows = in_threads(
        lambda task: _run(*task), tasks, jobs, lambda _: progress(next(done), len(tasks))
    )
    for (_, design, *_), row in zip(tasks, rows, strict=True):
        found[design].append(row)
    data = {
        design: {
            name: np.array(np.split(np.array([row[name] for row in rows]), len(dbm)))
            for name in rows[0]
        }
        for design, rows in found.items()
    }
    return Runs(dbm, main, data)
