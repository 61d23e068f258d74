"""Suburban-macro drops from the cluster model of 3GPP TR 38.901, sections 7.4 and 7.5.

The model is cut down to azimuth, isotropic elements and one polarisation, with half-wavelength
linear arrays at both ends. Ω is the exact mean over the rays' phases. It is not QuaDRiGa.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from beamee.channels.estimation import falling_modes
from beamee.channels.statistics import with_path_loss
from beamee.model.inputs import Array, ComplexArray, InputError, count


@dataclass(frozen=True)
class Scenario:
    """The SMa columns of tables 7.4.1-1, 7.5-2 and 7.5-6 (v19.4.0). A test checks them.

    `means`, `deviations` and `correlations` are of log10 ASD, log10 ASA, shadowing and K in dB.
    """

    means: tuple[float, float, float, float]
    deviations: tuple[float, float, float, float]
    correlations: dict[tuple[int, int], float]
    clusters: int
    delay_scaling: float
    angle_scaling: float
    cluster_spreads: tuple[float, float]  # departure and arrival, degrees


LOS = Scenario(
    (0.48, 1.43, 0, 9),
    (0.27, 0.12, 4, 7),
    {(0, 2): -0.5, (1, 2): -0.5, (1, 3): -0.2},
    15,
    2.4,
    1.211,
    (2.08, 5),
)
NLOS = Scenario((0.51, 1.63, 0, 0), (0.33, 0.26, 8, 0), {(0, 2): -0.4}, 14, 1.5, 1.19, (1.33, 10))
RAY_OFFSETS = (0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551)
CLUSTER_SHADOWING = 3.0  # dB

_GIGAHERTZ, _MAST, _HANDSET, _BUILDINGS, _STREETS = 2.0, 30.0, 1.5, 10.0, 10.0  # heights in m
_MAX_ENTRIES = 2**26


def path_loss_db(distance: float, los: bool) -> float:
    """The loss at a ground distance in metres, short of the LOS breakpoint at 1.9 km."""
    log = math.log10
    slant = math.hypot(distance, _MAST - _HANDSET)
    if los:
        free_space = 20 * log(40 * math.pi * slant * _GIGAHERTZ / 3)
        clutter = _BUILDINGS**1.72 * (0.03 * log(slant) - 0.044)
        return free_space + clutter + 0.002 * log(_BUILDINGS) * slant
    return (
        161.04
        - 7.1 * log(_STREETS)
        + 7.5 * log(_BUILDINGS)
        - (24.37 - 3.7 * (_BUILDINGS / _MAST) ** 2) * log(_MAST)
        + (43.42 - 3.1 * log(_MAST)) * (log(slant) - 3)
        + 20 * log(_GIGAHERTZ)
        - (3.2 * log(11.75 * _HANDSET) ** 2 - 4.97)
    )


def _large_scale(rng: Generator, scenario: Scenario) -> Array:
    correlation = np.eye(4)
    for (i, j), value in scenario.correlations.items():
        correlation[i, j] = correlation[j, i] = value
    normal = np.linalg.cholesky(correlation) @ rng.standard_normal(4)
    return np.array(scenario.means) + np.array(scenario.deviations) * normal


def _rays(rng: Generator, los: bool, large_scale: Array) -> tuple[Array, list[Array]]:
    """Steps 5 to 8: ray powers, and their departure and arrival angles off the direct path."""
    scenario = LOS if los else NLOS
    # The delay spread cancels between a cluster's delay and its power.
    delays = np.sort(rng.exponential(size=scenario.clusters))
    shadowing = 10 ** (rng.normal(0, CLUSTER_SHADOWING, scenario.clusters) / 10)
    powers = np.exp(-(scenario.delay_scaling - 1) * delays) * shadowing
    powers /= powers.sum()
    k_db = float(np.clip(large_scale[3], -15, 30))  # The polynomial below fails further out.
    direct = 1 / (1 + 10 ** (-k_db / 10)) if los else 0.0
    seen = (1 - direct) * powers
    seen[0] += direct
    scaling = scenario.angle_scaling
    if los:
        scaling *= 1.1035 - 0.028 * k_db - 0.002 * k_db**2 + 0.0001 * k_db**3

    offsets = np.append(RAY_OFFSETS, np.negative(RAY_OFFSETS))
    angles = []
    for spread, within in zip(
        np.minimum(10 ** large_scale[:2], 104), scenario.cluster_spreads, strict=True
    ):
        centres = 2 * spread / 1.4 * np.sqrt(np.log(seen.max() / seen)) / scaling
        centres = centres * rng.choice([-1, 1], len(seen)) + rng.normal(0, spread / 7, len(seen))
        rays = rng.permuted(np.tile(within * offsets, (len(seen), 1)), axis=1)
        angles.append(np.append(centres[:, None] - los * centres[0] + rays, 0.0))
    powers[powers < powers.max() * 10**-2.5] = 0
    scattered = np.repeat(powers / powers.sum() / len(offsets), len(offsets))
    return np.append((1 - direct) * scattered, direct), angles


def _steering(degrees: Array, antennas: int) -> ComplexArray:
    return np.exp(1j * np.pi * np.outer(np.sin(np.radians(degrees)), np.arange(antennas)))


def _user(rng: Generator, n_rx: int, beams: int, los: bool) -> Array:
    bearing, heading = rng.uniform(-60, 60), rng.uniform(-180, 180)
    distance = math.sqrt(rng.uniform(50**2, 1000**2))
    large_scale = _large_scale(rng, LOS if los else NLOS)
    powers, (departures, arrivals) = _rays(rng, los, large_scale)
    receive = _steering(heading + arrivals, n_rx)
    _, modes = falling_modes(receive.T * powers @ receive.conj())
    per_beam = np.abs(np.fft.fft(_steering(bearing + departures, beams), norm="ortho")) ** 2
    gain = 10 ** ((large_scale[2] - path_loss_db(distance, los)) / 10)
    return gain * (np.abs(receive @ modes.conj()).T ** 2 * powers) @ per_beam


def generate_omega(
    n_users: int = 8,
    n_rx: int = 4,
    n_beams: int = 128,
    *,
    los: bool = False,
    path_loss: float | None = -120.0,
    seed: int = 0,
) -> Array:
    """Generate the coupling matrices Ω of a random drop in a suburban macro cell.

    The channels follow a simplified form of the cluster model in 3GPP TR 38.901, at 2 GHz. The
    users are spread uniformly over a sector of ±60°, between 50 m and 1000 m from the base station.

    Args:
        n_users: The number of users, K.
        n_rx: The number of antennas of each user, N.
        n_beams: The number of base-station antennas, M, which is also the number of beams.
        los: Whether the users have a line of sight to the base station.
        path_loss: A gain in dB. Each user's Ω is scaled so that the mean of its entries is this
            gain, as in the paper. With None, each user keeps the path loss and shadowing of its
            position.
        seed: The seed of the drop. For a given seed, user k has the same position and the same
            clusters whatever K, N and M are.

    Returns:
        Ω as a (K, N, M) array of linear power gains.

    Examples:
        >>> import beamee
        >>> omega = beamee.generate_omega(n_users=3, n_rx=2, n_beams=16)
        >>> omega.shape
        (3, 2, 16)
        >>> print(f"{omega[0].mean():.1e}")  # the path loss of -120 dB
        1.0e-12
    """
    n_users = count("the number of users", n_users)
    n_rx = count("the number of receive antennas", n_rx)
    n_beams = count("the number of beams", n_beams)
    seed = count("seed", seed, least=0)
    if max(n_users * n_rx, 512) * n_beams > _MAX_ENTRIES or n_rx > 1024:
        raise InputError(f"K={n_users}, N={n_rx}, M={n_beams} is too large a drop to generate")
    users = [_user(np.random.default_rng([seed, k]), n_rx, n_beams, los) for k in range(n_users)]
    return np.array(users if path_loss is None else with_path_loss(users, path_loss))
