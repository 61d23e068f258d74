"""Energy-efficient beam-domain power allocation for the massive MIMO downlink.

Powers are in watts, rates in bit/s/Hz and EE in bit/Hz/J.
"""

from beamee.model.ergodic import monte_carlo
from beamee.model.inputs import InputError
from beamee.model.precoding import covariances, dft_basis, precoders
from beamee.model.problem import Problem
from beamee.model.rates import evaluate
from beamee.model.result import Result, Status
from beamee.model.units import parse_power
from beamee.solving import solve

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "Problem",
    "Result",
    "Status",
    "covariances",
    "dft_basis",
    "evaluate",
    "monte_carlo",
    "parse_power",
    "precoders",
    "solve",
]
