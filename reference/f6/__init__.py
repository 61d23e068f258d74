"""The subproblem F6 in CVXPY: its forms, its working set, and the checks on every answer."""
