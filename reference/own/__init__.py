"""A user's own constraints: read them, scale them for the conic solver, and check them in NumPy."""
