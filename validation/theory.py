"""Checks of the paper's theory: the DE's accuracy, what optimising it costs, and Proposition 1."""

from collections.abc import Sequence

import numpy as np

from beamee.model.ergodic import monte_carlo
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.reference.ergodic import ErgodicResult, draw_samples, solve_ergodic
from beamee.solving import solve
from beamee.validation.families import FAMILIES

Row = dict[str, float | str]


def family_omega(family: str, seed: int, index: int, size: tuple[int, int, int]) -> list[Array]:
    """One draw of a family, at the paper's −120 dB."""
    rng = np.random.default_rng([seed, index, list(FAMILIES).index(family)])
    return [1e-12 * matrix for matrix in FAMILIES[family](rng, *size)]


def de_accuracy(omegas: Sequence[Sequence[Array]], samples: int, seed: int) -> Row:
    """DE sum rate / Rayleigh sum rate − 1, at the optima for 10 mW, 1 W and 100 W."""
    errors: list[float] = []
    noise = []
    for omega in omegas:
        for p_max in (0.01, 1.0, 100.0):
            result = solve(Problem(omega, p_max=p_max))
            rayleigh = monte_carlo(result.problem, result.power, samples, seed + len(errors))
            errors.append(result.sum_rate / rayleigh.sum_rate - 1 if rayleigh.sum_rate else 0.0)
            noise.append(rayleigh.sum_rate_error / (rayleigh.sum_rate or 1))
    return {
        "lowest": min(errors),
        "median": float(np.median(errors)),
        "highest": max(errors),
        "standard_error": max(noise),
    }


def _status(*results: ErgodicResult) -> str:
    return str(next((r.status for r in results if r.status != "converged"), "converged"))


def ergodic_loss(problem: Problem, samples: int, seed: int) -> Row:
    """The share of ergodic EE that the DE optimum gives up against the F3 optimum beside it.

    On the samples that F3 was given, the loss is overstated: F3 also fits their noise. On fresh
    samples, the same for both allocations, it is understated for the same reason.
    """
    power = solve(problem, "newton").power  # With identical users, MM would stay on a saddle.
    best = solve_ergodic(problem, draw_samples(problem, samples, seed), power)
    # Monte Carlo draws only the beams in use, so both get the same ones.
    floor = 1e-30 * problem.default_total
    fresh = [monte_carlo(problem, p + floor, 100_000, seed + 1).ee for p in (power, best.power)]
    return {
        "on_its_samples": float(1 - best.history[0] / best.ee),
        "on_fresh_samples": 1 - fresh[0] / fresh[1],
        "status": _status(best),
    }


def full_covariance_gain(problem: Problem, samples: int, seed: int, symmetric: bool = True) -> Row:
    """The share of EE that full covariances gain over diagonal ones, from the same start."""
    channels = draw_samples(problem, samples, seed, symmetric)
    diagonal, full = (solve_ergodic(problem, channels, diagonal=flag) for flag in (True, False))
    off_diagonal = full.covariance * (1 - np.eye(problem.n_beams))
    return {
        "gain": full.ee / diagonal.ee - 1,
        "off_diagonal": float(np.abs(off_diagonal).sum() / full.power.sum()),
        "status": _status(diagonal, full),
    }
