"""Judge other people's solvers. Use it through `beamee.validation`."""
