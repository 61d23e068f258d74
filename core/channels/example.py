"""The built-in example."""

import numpy as np

from beamee.model.inputs import Array, count


def example_omega(seed: int = 0) -> Array:
    """A seeded (8, 4, 128) channel of three beam clusters a user, at the paper's −120 dB."""
    rng = np.random.default_rng(count("seed", seed, least=0))
    centres = rng.uniform(10, 118, (8, 1, 1)) + rng.normal(0, 6, (8, 3, 1))
    omega = rng.exponential(size=(8, 4, 3)) @ np.exp(-np.abs(np.arange(128) - centres) / 3)
    return 1e-12 * omega / omega.mean(axis=(1, 2), keepdims=True)
