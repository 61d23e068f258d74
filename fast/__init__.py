"""Algorithms 3 to 5 of the paper, compiled with Numba. Use them through `beamee.solve`."""
