"""Brute force on tiny cases, to test `certify` against."""

from itertools import combinations
from math import comb

import numpy as np
from numpy.random import Generator

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.solving import solve
from beamee.validation.families import FAMILIES

_TINY = ((2, 1, 1), (2, 2, 1), (2, 1, 2), (2, 2, 2), (3, 1, 1), (3, 2, 2), (2, 2, 3), (2, 3, 2))


def random_problem(seed: int, index: int, size: tuple[int, int, int] | None = None) -> Problem:
    """A draw of the families in turn, with a budget of 10 mW to 10 W. By default it is tiny."""
    rng = np.random.default_rng([seed, index])
    family = list(FAMILIES.values())[index % len(FAMILIES)]
    omega = [1e-12 * matrix for matrix in family(rng, *(size or _TINY[rng.integers(len(_TINY))]))]
    return Problem(omega, p_max=10 ** rng.uniform(-2, 1))


def grid_rates(problem: Problem, powers: Array) -> Array:
    """The (B, K) rates of (B, K, M) allocations, by Algorithm 2's iteration on all at once."""
    gain = problem.gain
    others = np.einsum("kj,bjm->bkm", 1 - np.eye(problem.n_users), powers)
    snr = gain * powers[:, :, None] / (1 + np.einsum("knm,bkm->bkn", gain, others))[..., None]
    z, moving = np.ones(snr.shape[:3]), np.arange(len(snr))
    while len(moving):
        own, old = snr[moving], z[moving]
        slack = 1 / (1 + np.einsum("bknm,bkn->bkm", own, old))
        z[moving] = 1 / (1 + np.einsum("bknm,bkm->bkn", own, slack))
        moving = moving[np.abs(z[moving] / old - 1).max(axis=(1, 2)) > 1e-9]
    rates = np.log1p(np.einsum("bknm,bkn->bkm", snr, z)).sum(axis=2)
    return (rates + (z - 1 - np.log(z)).sum(axis=2)) / np.log(2)


def best_on_grid(problem: Problem, points: int = 20_000) -> float:
    """The highest EE on the finest lattice of feasible allocations with at most `points` points."""
    entries, steps = problem.n_users * problem.n_beams, 1
    while comb(steps + 1 + entries, entries) <= points:
        steps += 1
    bars = np.array(list(combinations(range(steps + entries), entries)))
    shares = (np.diff(bars, axis=1, prepend=-1) - 1) / steps
    powers = problem.p_max * shares.reshape(len(shares), problem.n_users, -1)
    consumed = problem.xi * powers.sum(axis=(1, 2)) + problem.circuit_power
    return float((grid_rates(problem, powers).sum(axis=1) / consumed).max())


def local_optima(problem: Problem, rng: Generator, starts: int = 200) -> list[tuple[float, Array]]:
    """The EE and powers at the end of many restarts, lowest first."""
    shape = (problem.n_users, problem.n_beams)
    weights = (rng.exponential(size=shape) ** 4 for _ in range(starts))
    results = [
        solve(problem, "newton", w * (problem.p_max * rng.random() / w.sum())) for w in weights
    ]
    return sorted(((result.ee, result.power) for result in results), key=lambda pair: pair[0])
