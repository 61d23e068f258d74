"""Energy-efficient beam-domain power allocation for the massive MIMO downlink.

Powers are in watts, rates in bit/s/Hz and EE in bit/Hz/J.
"""

from beamee import startup  # noqa: F401

# isort: split
from importlib import import_module
from typing import TYPE_CHECKING, Any

from beamee import objectives
from beamee.batches import solve_many, sweep
from beamee.certifying import certify
from beamee.channels.estimation import estimate_omega
from beamee.channels.suburban import generate_omega
from beamee.frontier import trade_off
from beamee.io.stored import load, save
from beamee.model.ergodic import monte_carlo
from beamee.model.inputs import InputError
from beamee.model.precoding import covariances, dft_basis, precoders
from beamee.model.problem import Problem
from beamee.model.units import parse_power
from beamee.optimality.evaluation import evaluate
from beamee.reading.drops import load_drops
from beamee.reading.pipeline import load_omega
from beamee.runs.result import Result
from beamee.runs.status import Status
from beamee.solving import search, solve
from beamee.workers.threads import preload

if TYPE_CHECKING:
    from beamee.validation.checking import check
    from beamee.validation.judge.stages import stages

# These are loaded on first use, as they are slow to import and a solve does not need them.
_PACKAGES = ("plots", "validation")
_FUNCTIONS = {"check": "validation.checking", "stages": "validation.judge.stages"}


def __getattr__(name: str) -> Any:
    if name not in (*_PACKAGES, *_FUNCTIONS):
        raise AttributeError(f"module 'beamee' has no attribute {name!r}")
    module = f"beamee.{_FUNCTIONS.get(name, name)}"
    preload(module)
    return import_module(module) if name in _PACKAGES else getattr(import_module(module), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_PACKAGES, *_FUNCTIONS})


__version__ = "0.3.0"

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
    "load_drops",
    "load_omega",
    "monte_carlo",
    "objectives",
    "parse_power",
    "precoders",
    "save",
    "search",
    "solve",
    "solve_many",
    "stages",
    "sweep",
    "trade_off",
]
