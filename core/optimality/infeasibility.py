"""Prove that rate floors cannot be met, from the rates that there would be with no interference.

Take any weights α > 0 for the users with floors, prices y > 0 for the limits, and u > 0 for the DE.
With c = Aᵀy and x = max(1, αγ/c), water-filling in closed form gives, for every allocation,

    Σ α·R <= Σ_k α_k [ Σ_m (log x − 1 + 1/x) + Σ_n (u − log u − 1) ] + y·b.

If that is below Σ α·floor, some user falls short. The search for α, y and u affects only whether
a proof is found.
"""

import numpy as np

from beamee.model.de import to_beams, to_receiver
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.objectives.goal import floor_share, goal_of, reachable, short_users
from beamee.workers.threads import preload

_MARGIN = 1e-9  # far above the rounding error of the bound
_RANGE = 60.0  # of each logarithm around its first guess


def most_share(problem: Problem) -> float:
    """An upper bound on the share of the floors that all users can reach together."""
    floors, rows = goal_of(problem).floors, problem.rows
    if floors[~reachable(problem)].any():
        return 0.0
    preload("scipy.optimize")
    from scipy.optimize import minimize

    gain = problem.gain * (rows.allowed & (floors > 0)[:, None])[:, None, :]
    users, modes, _ = gain.shape

    def log_bound(logs: Array) -> tuple[float, Array]:
        alpha, u, y = np.split(np.exp(logs), [users, users + users * modes])
        u, price = u.reshape(users, modes), rows.price(y)
        depth = np.maximum(alpha[:, None] * to_beams(gain, u) / price, 1)
        share, unused = (depth - 1) / depth, (u - 1 - np.log(u)).sum(axis=1)
        bound = alpha @ ((np.log(depth) - share).sum(axis=1) + unused) + y @ rows.bound
        bound += _MARGIN * alpha @ share.sum(axis=1)
        power, need = alpha[:, None] * share / price, alpha @ floors
        by_alpha = alpha * (np.log(depth).sum(axis=1) + unused - floors * bound / need)
        by_u = alpha[:, None] * (u * to_receiver(gain, power / depth) + u - 1)
        by_y = y * (rows.bound - rows.load(power))
        return float(np.log(bound / need)), np.concatenate([by_alpha, by_u.ravel(), by_y]) / bound

    # At the first guess, each user's best beam is just wet.
    alpha = 1 / np.maximum(gain.sum(axis=1).max(axis=1), 1e-100) + problem.p_max / users
    y = problem.p_max / np.where(rows.bound > 0, rows.bound, problem.p_max) / len(rows.bound)
    guess = np.log(
        np.concatenate([np.where(floors > 0, alpha, problem.p_max), np.ones(users * modes), y])
    )
    options = {"maxiter": 2000, "ftol": 1e-13, "gtol": 1e-9}
    bounds = np.column_stack([guess - _RANGE, guess + _RANGE])
    found = minimize(log_bound, guess, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return float(np.exp(log_bound(found.x)[0])) * (1 + _MARGIN)


def explain_shortfall(problem: Problem, rates: Array) -> tuple[str, bool]:
    """Say who falls short at these rates in bit/s/Hz, and whether someone provably must."""
    short = [str(k + 1) for k in short_users(problem, rates)]
    who = f"Users {', '.join(short)} fall" if len(short) > 1 else f"User {short[0]} falls"
    reached = 100 * floor_share(problem, rates)
    detail = f"{who} short. Every user reaches at least {reached:.6g}% of its floor."
    most = most_share(problem)
    if most == 0:
        deaf = np.flatnonzero((goal_of(problem).floors > 0) & ~reachable(problem))[0] + 1
        detail += f" No beam that user {deaf} may use reaches it."
    elif most < 1:
        detail += f" Even with no interference, at most {100 * most:.6g}% can be reached."
    return detail, most < 1
