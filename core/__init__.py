"""Energy-efficient beam-domain power allocation for the massive MIMO downlink.

Powers are in watts, rates in bit/s/Hz and EE in bit/Hz/J.
"""

from beamee import startup  # noqa: F401

# isort: split
from importlib import import_module
from types import ModuleType

from beamee.batches import solve_many, sweep
from beamee.certifying import certify
from beamee.channels.estimation import estimate_omega
from beamee.channels.suburban import generate_omega
from beamee.io.stored import load, save
from beamee.model.ergodic import monte_carlo
from beamee.model.evaluation import evaluate
from beamee.model.inputs import InputError
from beamee.model.precoding import covariances, dft_basis, precoders
from beamee.model.problem import Problem
from beamee.model.result import Result, Status
from beamee.model.units import parse_power
from beamee.reading.pipeline import load_omega
from beamee.solving import search, solve
from beamee.validation.checking import check
from beamee.validation.judge.stages import stages
from beamee.workers.threads import preload


def __getattr__(name: str) -> ModuleType:
    if name == "plots":  # Loaded on first use, because Matplotlib is slow to import.
        preload("beamee.plots")
        return import_module("beamee.plots")
    raise AttributeError(f"module 'beamee' has no attribute {name!r}")


__version__ = "0.2.0"

__all__ = [
    "InputError",
    "Problem",
    "Result",
    "Status",
    "certify",
    "check",
    "covariances",
    "dft_basis",
    "estimate_omega",
    "evaluate",
    "generate_omega",
    "load",
    "load_omega",
    "monte_carlo",
    "parse_power",
    "precoders",
    "save",
    "search",
    "solve",
    "solve_many",
    "stages",
    "sweep",
]
