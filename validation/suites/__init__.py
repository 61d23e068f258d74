"""Test our own solvers against each other. Use it through `beamee validate`."""
