"""Every intermediate quantity of one MM step, under the paper's names and in physical units."""

from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.de import Equivalent, equivalent, sum_of_others, to_beams
from beamee.model.inputs import Array, InputError, choice, number
from beamee.model.problem import Problem, allocation, require_problem
from beamee.model.rates import NATS_PER_BIT
from beamee.objectives.named import Objective
from beamee.objectives.only_ee import require_ee
from beamee.optimality.evaluation import evaluate
from beamee.runs.settings import VARIANTS
from beamee.workers.threads import preload

FORMULAS = (
    "k_bar",
    "gamma",
    "gamma_tilde",
    "r_plus",
    "r_minus",
    "rates",
    "ee",
    "delta",
    "gradient",
)
SOLUTIONS = ("f6", "p1", "p2", "next_power")
STAGES = FORMULAS + SOLUTIONS  # in the order in which a solver computes them


def real_modes(problem: Problem) -> Any:
    """(K, N): false where a user with fewer antennas is only padded."""
    return np.arange(problem.omega.shape[1]) < np.array(problem.n_rx)[:, None]


def printed_formulas(problem: Problem, power: Array, de: Equivalent) -> dict[str, Any]:
    """The paper's formulas from K̄ to Δ, at the DE `de`."""
    noise = problem.noise
    kappa = 1 + de.interference
    real = real_modes(problem)
    r_minus = (np.log(noise * kappa) * real).sum(axis=1)
    rates = np.log1p(de.gamma * power).sum(axis=1) + np.log1p(de.gamma_tilde / kappa).sum(axis=1)
    rates -= (de.gamma_tilde / (kappa + de.gamma_tilde)).sum(axis=1)  # tr(I − Φ̃⁻¹)
    return {
        "k_bar": noise * kappa,
        "gamma": de.gamma,
        "gamma_tilde": noise * de.gamma_tilde,
        "r_plus": (rates + r_minus) / NATS_PER_BIT,
        "r_minus": r_minus / NATS_PER_BIT,
        "rates": rates / NATS_PER_BIT,
        "ee": float(
            rates.sum() / NATS_PER_BIT / (problem.xi * power.sum() + problem.circuit_power)
        ),
        "delta": sum_of_others(to_beams(problem.omega / noise, 1 / kappa)),
    }


def _solvers() -> ModuleType:
    preload("numba")
    from beamee.validation import subproblems

    return subproblems


class Stages:
    """The quantities at an allocation Λ^(ℓ). The four solutions are computed when first used.

    Attributes:
        k_bar: (K, N) diag K̄_k, the interference plus noise, W.
        gamma: (K, M) diag Γ_k, 1/W.
        gamma_tilde: (K, N) diag Γ̃_k, W.
        r_plus, r_minus: (K,) R⁺ and R⁻ in bit/s/Hz, with K̄ in watts.
        rates: (K,) their difference.
        ee: bit/Hz/J.
        delta: (K, M) diag Δ_k by the paper's formula, which is in nats: 1/W.
        gradient: (K, M) derivative of `ee` by the powers, bit/Hz/J per W.
        eta: the η of `f6`, bit/Hz/J.
    """

    k_bar: Array
    gamma: Array
    gamma_tilde: Array
    r_plus: Array
    r_minus: Array
    rates: Array
    ee: float
    delta: Array

    def __init__(self, problem: Problem, power: Array, de: str, eta: float | None) -> None:
        self.problem = problem
        self.power = power
        self.de = de
        fixed_point = equivalent(problem.gain, power)
        vars(self).update(printed_formulas(problem, power, fixed_point))
        self.gradient = evaluate(problem, power).gradient
        self.eta = self.ee if eta is None else eta
        self._step = problem, power, de == "frozen"

    def __repr__(self) -> str:
        return f"Stages({self.problem.dimensions}, de={self.de!r}: {', '.join(STAGES)})"

    @cached_property
    def f6(self) -> Array:
        """(K, M) solution of F6 at `eta`, W."""
        return _solvers().solve_f6(*self._step, self.eta * NATS_PER_BIT)

    @cached_property
    def p1(self) -> Array | None:
        """(K, M) solution of P1, which has no budget, W. None if ξ = 0: it may be unbounded."""
        return _solvers().solve_p1(*self._step) if self.problem.xi > 0 else None

    @cached_property
    def p2(self) -> Array:
        """(K, M) solution of P2, with the budget as an inequality, W."""
        return _solvers().solve_p2(*self._step)

    @cached_property
    def next_power(self) -> Array:
        """(K, M) solution of F5: the next MM iterate, W."""
        return _solvers().solve_f5(*self._step)


def stages(
    problem: Problem,
    power: ArrayLike,
    *,
    de: str = "exact",
    eta: float | None = None,
    objective: Objective = "ee",
) -> Stages:
    """Every intermediate quantity of the MM step from (K, M) `power`; see `Stages`.

    Args:
        de: "exact", or "frozen" to keep Γ and Γ̃ at `power`. Only the four solutions differ.
        eta: the η of F6, in bit/Hz/J. Default: the EE at `power`.
        objective: only "ee" is taken. For the sum rate, pass `problem.for_sum_rate()`.
    """
    require_problem(problem)
    require_ee("stages", objective)
    if not problem.as_in_paper:
        raise InputError(
            "the stages are the paper's: one noise power, and no weights or constraints"
        )
    eta = None if eta is None else number("eta", eta)
    return Stages(problem, allocation(problem, power), choice("de", de, VARIANTS), eta)


def probe_point(problem: Problem) -> Array:
    """A fixed allocation with different power on every entry, so that no term can hide."""
    index = np.arange(problem.n_users * problem.n_beams).reshape(problem.n_users, -1)
    weights = 0.2 + (index + 1) * (5**0.5 - 1) / 2 % 1  # The golden ratio never repeats.
    return weights * (0.8 * problem.default_total / weights.sum())


def probe_fields(problem: Problem) -> dict[str, Any]:
    """The stages at the probe point, as the fields of a stored case."""
    exact, frozen = (stages(problem, probe_point(problem), de=de) for de in VARIANTS)
    fields = {f"probe_{name}": getattr(exact, name) for name in ("power", *STAGES)}
    return fields | {f"probe_frozen_{name}": getattr(frozen, name) for name in SOLUTIONS}
