"""General-purpose solvers on the DE problem, from the same start, given our compiled gradient.

Each takes a Problem and returns (K, M) powers. They see variables and an objective of order one.
"""

import casadi
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from beamee import Problem
from beamee.fast.compiler.jit import cached
from beamee.fast.kernels.objective import Objective, evaluate, true_objective
from beamee.fast.kernels.system import System, system_of
from beamee.model.de import equivalent
from beamee.model.inputs import Array


@cached
def _objective(system: System) -> Objective:
    return true_objective(system, np.zeros(1, np.bool_))


@cached
def _minus_ee(
    objective: Objective, x: Array, unit: float, guess: Array, rescale: bool
) -> tuple[float, Array]:
    """−EE and its gradient in x. `rescale` keeps the budget by scaling."""
    users, _, beams = objective.gain.shape
    total = x.sum() * unit
    shrink = objective.budget / total if rescale and total > objective.budget else 1.0
    point = evaluate(objective, (np.maximum(x, 0) * (unit * shrink)).reshape(users, beams), guess)
    ee = point.ratio
    gradient = (point.gradient.ravel() - objective.xi * ee) / (
        objective.xi * point.total + objective.circuit
    )
    if shrink < 1:
        gradient -= (gradient * point.power.ravel()).sum() / point.total
    return -ee, -unit * shrink * gradient


class _Function:
    def __init__(self, problem: Problem, rescale: bool) -> None:
        self.problem, self.rescale = problem, rescale
        self.objective = _objective(system_of(problem))
        self.unit = problem.default_total
        self.start = problem.default_start().ravel() / self.unit
        self.guess = np.full(problem.omega.shape[:2], np.inf)

    def __call__(self, x: Array) -> tuple[float, Array]:
        return _minus_ee(self.objective, x, self.unit, self.guess, self.rescale)

    def power(self, x: Array) -> Array:
        return _feasible(self.problem, x * self.unit)


def _feasible(problem: Problem, power: Array) -> Array:
    power = np.maximum(power, 0).reshape(problem.n_users, problem.n_beams)
    return power / max(1, power.sum() / problem.p_max)


def l_bfgs_b(problem: Problem) -> Array:
    """One run, as a user would call it. It takes only bounds, so scaling keeps the budget."""
    function = _Function(problem, rescale=True)
    found = minimize(
        function,
        function.start,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0, np.inf),
        options={"ftol": 1e-14, "gtol": 1e-8},
    )
    return function.power(found.x)


def slsqp(problem: Problem) -> Array:
    """With the budget as a linear constraint."""
    function = _Function(problem, rescale=False)
    budget = LinearConstraint(np.ones_like(function.start), ub=problem.p_max / function.unit)
    found = minimize(
        function,
        function.start,
        jac=True,
        method="SLSQP",
        bounds=Bounds(0, np.inf),
        constraints=budget,
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    return function.power(found.x)


def ipopt(problem: Problem) -> Array:
    """With exact sparse second derivatives: u and κ are variables, and the DE is a constraint.

    The time includes building the model.
    """
    users, modes, beams = problem.omega.shape
    unit = problem.default_total
    gain = problem.omega * unit / problem.noise
    x, beam_total = casadi.MX.sym("x", beams, users), casadi.MX.sym("beam_total", beams)
    log_u, log_kappa = casadi.MX.sym("u", modes, users), casadi.MX.sym("kappa", modes, users)
    rate, equations = 0, [beam_total - casadi.sum2(x)]
    for k in range(users):
        u, kappa = casadi.exp(log_u[:, k]), casadi.exp(log_kappa[:, k])
        snr = x[:, k] * casadi.mtimes(gain[k].T, u)
        rate += casadi.sum1(casadi.log1p(snr)) + casadi.sum1(kappa * u - casadi.log(kappa * u) - 1)
        equations.append((1 + casadi.mtimes(gain[k], beam_total - x[:, k])) / kappa - 1)
        equations.append(u * (kappa + casadi.mtimes(gain[k], x[:, k] / (1 + snr))) - 1)
    total = casadi.MX.sym("total")
    equations.append(total - casadi.sum1(beam_total))
    model = {
        "x": casadi.veccat(x, beam_total, log_u, log_kappa, total),
        "f": -rate / (problem.xi * unit * total / problem.circuit_power + 1),
        "g": casadi.vertcat(*equations),
    }
    options = {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-10,
        "bound_push": 1e-6,
        "bound_relax_factor": 0,
    }
    solver = casadi.nlpsol(
        "ee", "ipopt", model, {"ipopt": options, "print_time": False, "show_eval_warnings": False}
    )

    start = problem.default_start() / unit
    de = equivalent(gain, start)
    guess = [
        start.ravel(),
        start.sum(axis=0),
        np.log(de.u).ravel(),
        np.log1p(de.interference).ravel(),
    ]
    x0 = np.concatenate([*guess, [1.0]])
    lower, upper = np.full(len(x0), -np.inf), np.full(len(x0), np.inf)
    lower[: start.size], upper[-1] = 0, problem.p_max / unit
    found = solver(x0=x0, lbx=lower, ubx=upper, lbg=0, ubg=0)
    return _feasible(problem, unit * found["x"].full().ravel()[: start.size])
