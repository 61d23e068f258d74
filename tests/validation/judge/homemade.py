"""Solvers as a user would write them: from the paper, in plain NumPy, sharing no code with ours.

`bug` plants one classic mistake.
"""

import numpy as np

LN2 = np.log(2)


def formulas(problem, power, bug=None):
    """The paper's quantities in watts, by Algorithm 2 as printed."""
    omega = problem.omega
    others = power.sum(axis=0) - (0 if bug == "own power" else power)
    k_bar = problem.noise * (bug != "no noise") + np.einsum(
        "knm,km->kn", omega, np.maximum(others, 0) + 0 * power
    )
    phi_tilde = np.ones_like(k_bar) * (3 if bug == "early, other start" else 1)
    for _ in range(3 if bug in ("early", "early, other start") else 100_000):
        gamma = np.einsum("knm,kn->km", omega, 1 / (phi_tilde * k_bar))
        gamma_tilde = np.einsum(
            "knm,km->kn", omega, power / (1 + gamma * power * (bug != "no phi"))
        )
        previous, phi_tilde = phi_tilde, 1 + gamma_tilde / k_bar
        if np.abs(phi_tilde / previous - 1).max() < 1e-11:
            break
    real = np.arange(omega.shape[1]) < np.array(problem.n_rx)[:, None]
    trace = (1 - 1 / phi_tilde).sum(axis=1) * {"log2": LN2, "no trace": 0}.get(bug, 1)
    r_minus = (np.log2(k_bar) * real).sum(axis=1)
    r_plus = np.log2(1 + gamma * power).sum(axis=1) - trace / LN2
    r_plus += (np.log2(gamma_tilde + k_bar) * real).sum(axis=1)
    xi = 1 if bug == "no xi" else problem.xi
    consumed = xi * power.sum() + problem.circuit_power
    ee = (r_plus - r_minus).sum() / consumed
    seen = np.einsum("knm,kn->km", omega, 1 / k_bar)
    delta = seen.sum(axis=0) - seen * (bug != "own delta")
    heard = np.einsum("knm,kn->km", omega, 1 / (k_bar + gamma_tilde))
    slope = gamma / (1 + gamma * power) + heard.sum(axis=0) - heard - delta
    return {
        "k_bar": k_bar,
        "gamma": gamma,
        "gamma_tilde": gamma_tilde / (problem.noise if bug == "over noise" else 1),
        "r_plus": r_plus,
        "r_minus": r_minus,
        "rates": r_plus - r_minus,
        "ee": ee,
        "delta": delta / (LN2 if bug == "delta in bits" else 1),
        "gradient": (slope / LN2 - xi * ee) / consumed,
    }


def _project(power, budget):
    if np.maximum(power, 0).sum() <= budget:
        return np.maximum(power, 0)
    falling = np.sort(power.ravel())[::-1]
    shift = ((np.cumsum(falling) - budget) / np.arange(1, power.size + 1)).max()
    return np.maximum(power - shift, 0)


def projected_gradient(problem):
    power = problem.default_start()
    now = formulas(problem, power)
    step = power.sum() / np.abs(now["gradient"]).max()
    for _ in range(3000):
        trial = _project(power + step * now["gradient"], problem.p_max)
        then = formulas(problem, trial)
        if then["ee"] <= now["ee"]:
            step /= 2
            if np.abs(trial - power).sum() < 1e-9 * power.sum():
                break
            continue
        gain, power, now, step = then["ee"] / now["ee"] - 1, trial, then, 1.5 * step
        if gain < 1e-9:
            break
    return power


def frozen_step(problem, anchor, bug=None, accuracy=1e-14):
    """F5 with Γ and Γ̃ held, by Dinkelbach's method around SciPy's SLSQP."""
    from scipy.optimize import minimize

    at, omega, unit = formulas(problem, anchor, bug), problem.omega, problem.default_total
    base = at["k_bar"] + at["gamma_tilde"]

    def numerator(power):
        rise = np.einsum("knm,km->kn", omega, (power - anchor).sum(axis=0) - (power - anchor))
        value = np.log((1 + at["gamma"] * power) / (1 + at["gamma"] * anchor)).sum()
        value += np.log1p(rise / base).sum() - np.vdot(at["delta"], power - anchor)
        heard = np.einsum("knm,kn->km", omega, 1 / (base + rise))
        slope = at["gamma"] / (1 + at["gamma"] * power) + heard.sum(axis=0) - heard - at["delta"]
        return value + at["rates"].sum() * LN2, slope

    def minus_f6(x):
        value, slope = numerator(unit * x.reshape(anchor.shape))
        return price * unit * x.sum() - value, unit * (price - slope.ravel())

    factor = {"bits for nats": 1 / LN2, "no xi in level": 1 / (problem.xi or 1)}.get(bug, 1)
    budget = (1e3 if bug == "no budget" else 1) * problem.p_max / unit
    power, eta = anchor, at["ee"] * LN2
    for _ in range(50):
        price = problem.xi * eta * factor
        x = minimize(
            minus_f6,
            power.ravel() / unit,
            jac=True,
            method="SLSQP",
            bounds=[(0, budget)] * power.size,
            constraints={
                "type": "ineq",
                "fun": lambda x: budget - x.sum(),
                "jac": lambda x: -np.ones(len(x)),
            },
            options={"ftol": accuracy, "maxiter": 500},
        ).x
        power = unit * np.maximum(x, 0).reshape(anchor.shape) / max(1, x.sum() / budget)
        previous, eta = (
            eta,
            numerator(power)[0] / (problem.xi * power.sum() + problem.circuit_power),
        )
        if abs(eta - previous) <= 1e3 * accuracy * eta:
            break
    return power


def frozen_mm(problem, bug=None):
    """Algorithm 1 in the frozen variant, with the paper's rule for stopping."""
    power = problem.default_start()
    ee = formulas(problem, power)["ee"]
    for _ in range(40):
        power = frozen_step(problem, power, bug, accuracy=1e-9)
        previous, ee = ee, formulas(problem, power)["ee"]
        if abs(ee - previous) <= 1e-4 * ee:
            break
    return power
