"""Coupling matrices from channel samples, from correlation matrices, or from a cluster model."""

from beamee.channels.estimation import Estimate, estimate
from beamee.channels.statistics import concentration

__all__ = ["Estimate", "concentration", "estimate"]
