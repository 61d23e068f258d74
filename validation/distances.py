"""How far apart two answers are, and the limits within which they agree."""

import numpy as np

from beamee.model.inputs import Array

EE_LIMIT = 1e-8
POWER_LIMIT = 1e-5


def relative_error(value: float, reference: float) -> float:
    """|value − reference| over the larger of the two magnitudes."""
    return abs(value - reference) / (max(abs(value), abs(reference)) or 1.0)


def power_error(power: Array, reference: Array) -> float:
    """The relative L1 distance of two allocations."""
    return float(np.abs(power - reference).sum() / (reference.sum() or power.sum() or 1.0))
