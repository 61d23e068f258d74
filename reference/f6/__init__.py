"""The subproblem F6 in CVXPY: its forms and parts, its working set, and the checks on answers."""
