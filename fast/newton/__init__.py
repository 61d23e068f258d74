"""Beyond the paper: a second-order local solver, and a search for the best local optimum."""
