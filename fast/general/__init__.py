"""Beyond the paper: any objective, with rate floors and power limits. See docs/beyond.md.

From the top down: methods.py, runner.py, solver.py and climb.py. An objective enters as a formula,
and only through interpreter.py.
"""
