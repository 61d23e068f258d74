"""The compiled arithmetic that the fast solvers share: the DE, objectives, and their steps."""
