"""Families of random coupling matrices. Each returns K matrices (N_k, M) with entries near one."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from beamee.model.inputs import Array

Family = Callable[[Generator, int, int, int], list[Array]]


def _unit_mean(matrix: Array) -> Array:
    return matrix / matrix.mean()


def _lobe(rng: Generator, beams: int, width: float, centre: float | None = None) -> Array:
    """A Laplacian power profile over the beams, `width` beams wide."""
    centre = rng.uniform(0, beams - 1) if centre is None else centre
    return np.exp(-np.abs(np.arange(beams) - centre) / width) + 1e-4


def _clusters(rng: Generator, modes: int, beams: int) -> Array:
    lobes = [_lobe(rng, beams, 0.3 + beams * rng.uniform(0.005, 0.04)) for _ in range(3)]
    mixture = rng.exponential(size=(modes, 3)) @ np.array(lobes)
    return _unit_mean(mixture * rng.gamma(8.0, size=(modes, beams)))


def _iid(rng: Generator, users: int, modes: int, beams: int) -> list[Array]:
    return list(rng.exponential(size=(users, modes, beams)))


def _kronecker(rng: Generator, users: int, modes: int, beams: int) -> list[Array]:
    return [
        _unit_mean(
            np.outer(rng.uniform(0.1, 0.9) ** np.arange(modes), rng.lognormal(0, 1.5, beams))
        )
        for _ in range(users)
    ]


def _clustered(rng: Generator, users: int, modes: int, beams: int) -> list[Array]:
    return [_clusters(rng, modes, beams) for _ in range(users)]


def _sparse(rng: Generator, users: int, modes: int, beams: int) -> list[Array]:
    density = rng.uniform(0.1, 0.5)
    omega = rng.exponential(1 / density, (users, modes, beams))
    kept = rng.random(omega.shape) < density
    kept.flat[rng.integers(kept.size)] = True
    return list(omega * kept)


def _line_of_sight(rng: Generator, users: int, modes: int, beams: int) -> list[Array]:
    matrices = _clustered(rng, users, modes, beams)
    for matrix in matrices:
        matrix[0, rng.integers(beams)] += matrix.size * 10 ** rng.uniform(0.5, 2)
    return [_unit_mean(matrix) for matrix in matrices]


def _overlap(rng: Generator, users: int, modes: int, beams: int) -> list[Array]:
    shared = _lobe(rng, beams, 0.5 + 0.05 * beams)
    return [_unit_mean(shared * rng.lognormal(0, 0.3, (modes, beams))) for _ in range(users)]


def _near_far(rng: Generator, users: int, modes: int, beams: int) -> list[Array]:
    spread = min(80.0, rng.uniform(20, 100))
    position = rng.permutation(np.append([0.0, 1.0], rng.random(users))[:users])
    decibels = spread * (rng.uniform(0, 0.5) - position)
    return [10 ** (level / 10) * _clusters(rng, modes, beams) for level in decibels]


def _unequal(rng: Generator, users: int, modes: int, beams: int) -> list[Array]:
    sizes = rng.permutation(
        np.append([max(modes, 2), 1], rng.integers(1, modes + 1, users))[:users]
    )
    return [_clusters(rng, int(size), beams) for size in sizes]


def _identical(rng: Generator, users: int, modes: int, beams: int) -> list[Array]:
    matrices = _clustered(rng, max(users, 2), modes, beams)
    copies = int(rng.integers(2, len(matrices) + 1))
    return [matrices[0]] * copies + matrices[copies:]


FAMILIES: dict[str, Family] = {
    "iid": _iid,
    "kronecker": _kronecker,
    "clustered": _clustered,
    "sparse": _sparse,
    "line_of_sight": _line_of_sight,
    "overlap": _overlap,
    "near_far": _near_far,
    "unequal": _unequal,
    "identical": _identical,
}
