"""Bounds on the global optimum. Use them through `beamee.certify`."""
