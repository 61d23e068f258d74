"""The problem, its result, and the rates of an allocation in plain NumPy."""
