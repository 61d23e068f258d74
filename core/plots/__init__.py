"""Pictures of a solution. Most functions take Matplotlib axes and return them."""

from beamee.plots.certificate import bounds
from beamee.plots.channel import beam_gains
from beamee.plots.explorer import explore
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
    "explore",
    "optima",
    "overview",
    "rates",
    "trade_off",
    "user_powers",
    "water_filling",
]
