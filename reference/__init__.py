"""Algorithm 1 of the paper on CVXPY. Use it through `beamee.solve(method="reference")`."""
