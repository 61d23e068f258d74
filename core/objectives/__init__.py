"""What is maximised: the named objectives, and the reading of a user's own.

Pass one as `objective=`, as in `beamee.solve(problem, objective=beamee.objectives.fair_ee())`.
"""

from beamee.objectives.named import (
    amplifier,
    fair_ee,
    least_user_ee,
    resource_efficiency,
    sum_user_ee,
)

__all__ = ["amplifier", "fair_ee", "least_user_ee", "resource_efficiency", "sum_user_ee"]
