"""Pictures of a solution. Each function takes Matplotlib axes and returns them."""

from beamee.plots.solution import allocation, convergence, overview, water_filling

__all__ = ["allocation", "convergence", "overview", "water_filling"]
