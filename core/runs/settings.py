"""What a caller can ask of an iterative solver."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from beamee.model.inputs import choice, count, number

VARIANTS = ("exact", "frozen")
Progress = Callable[[int, float, float], object]


@dataclass(frozen=True)
class Settings:
    """The options of `beamee.solve` that all methods share; see there."""

    de: str = "exact"
    tolerance: float = 1e-6
    max_iterations: int = 20_000
    ee_tolerance: float | None = None
    trace: bool = False
    progress: Progress | None = None
    enough: float = math.inf  # An MM run also ends once its objective reaches this.

    def __post_init__(self) -> None:
        choice("de", self.de, VARIANTS)
        number("tolerance", self.tolerance, positive=True)
        count("max_iterations", self.max_iterations, least=0)
        if self.ee_tolerance is not None:
            number("ee_tolerance", self.ee_tolerance)
