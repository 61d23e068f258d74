"""Working with CVXPY: the conic solvers, and reading, scaling and evaluating users' expressions."""
