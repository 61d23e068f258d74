"""Algorithm 1 on CVXPY with weights, floors, limits and the user's own constraints."""
