"""Pictures of a solution. Each function takes Matplotlib axes and returns them."""

from beamee.plots.certificate import bounds
from beamee.plots.channel import beam_gains
from beamee.plots.frontier import trade_off
from beamee.plots.searching import optima
from beamee.plots.solution import (
    allocation,
    beam_powers,
    convergence,
    overview,
    rates,
    user_powers,
    water_filling,
)

__all__ = [
    "allocation",
    "beam_gains",
    "beam_powers",
    "bounds",
    "convergence",
    "optima",
    "overview",
    "rates",
    "trade_off",
    "user_powers",
    "water_filling",
]
