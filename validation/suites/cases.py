"""Random test cases. A seed and an index fix one, whatever else is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.objectives.named import Objective
from beamee.validation.families import FAMILIES

# Each size's share of the cases, and its ranges of K, N and M.
SIZES = {
    "tiny": (0.50, (1, 4), (1, 2), (1, 6)),
    "small": (0.40, (2, 4), (1, 4), (8, 16)),
    "medium": (0.08, (4, 8), (2, 4), (24, 48)),
    "paper": (0.02, (8, 8), (4, 4), (128, 128)),
}
_PATH_GAIN = 1e-12


@dataclass(frozen=True, eq=False)
class Case:
    """A problem and a feasible (K, M) start."""

    family: str
    problem: Problem
    start: Array
    objective: Objective = "ee"


def _draw_size(rng: Generator, largest: str) -> list[int]:
    sizes = list(SIZES.values())[: list(SIZES).index(largest) + 1]
    shares = np.array([size[0] for size in sizes])
    _, *ranges = sizes[rng.choice(len(sizes), p=shares / shares.sum())]
    return [int(rng.integers(low, high + 1)) for low, high in ranges]


def _draw_problem(rng: Generator, omega: Sequence[Array]) -> Problem:
    problem = Problem(
        omega,
        p_max=10 ** rng.uniform(-3, 2),  # EE saturates at a few watts.
        xi=rng.uniform(1, 8),
        p_c=10 ** rng.uniform(-2, 0),
    )
    twist = rng.random()
    if twist < 0.05:
        return problem.replace(p_max=10 ** rng.uniform(-3, 0.5)).for_sum_rate()
    return problem.replace(p_max=rng.choice([1e-6, 1e6])) if twist < 0.10 else problem


def _draw_start(rng: Generator, problem: Problem) -> Array:
    start = problem.default_start()
    kind = rng.choice(["default", "random", "sparse", "zero"], p=[0.5, 0.3, 0.15, 0.05])
    if kind == "default":
        return start
    weights = rng.exponential(size=start.shape) * rng.exponential(size=(len(start), 1))
    weights *= rng.random(start.shape) < {"random": 1.0, "sparse": 0.3, "zero": 0.0}[kind]
    return weights * (start.sum() * rng.uniform(0.05, 1) / max(weights.sum(), 1e-300))


def draw_case(
    seed: int,
    index: int,
    largest: str = "paper",
    channels: Sequence[tuple[str, Sequence[Array]]] = (),
) -> Case:
    """Draw a case. Families take turns, or the named `channels` do if there are any."""
    rng = np.random.default_rng([seed, index])
    if channels:
        family, omega = channels[index % len(channels)]
    else:
        family = list(FAMILIES)[index % len(FAMILIES)]
        omega = [_PATH_GAIN * matrix for matrix in FAMILIES[family](rng, *_draw_size(rng, largest))]
    problem = _draw_problem(rng, omega)
    return Case(family, problem, _draw_start(rng, problem))


def has_tied_users(problem: Problem) -> bool:
    """Whether two users have the same channel, up to rounding, so that rounding picks a winner."""
    omega = problem.omega
    return any(
        omega[k].any() and np.allclose(omega[k], omega[j], rtol=1e-12, atol=0)
        for k in range(len(omega))
        for j in range(k)
    )
