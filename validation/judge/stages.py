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
    """What `beamee.stages` returns: the quantities of the MM step from a given allocation.

    The four solutions `f6`, `p1`, `p2` and `next_power` are computed when you first use them.

    Attributes:
        k_bar: The (K, N) diagonals of K̄_k, the interference plus noise, in watts.
        gamma: The (K, M) diagonals of Γ_k, in 1/W.
        gamma_tilde: The (K, N) diagonals of Γ̃_k, in watts.
        r_plus: The (K,) terms R⁺ of the rates, in bit/s/Hz. They depend on the unit of K̄, which is
            watts here.
        r_minus: The (K,) terms R⁻ of the rates, in bit/s/Hz, also for K̄ in watts.
        rates: The (K,) rates R⁺ − R⁻, in bit/s/Hz.
        ee: The energy efficiency, in bit/Hz/J.
        delta: The (K, M) diagonals of Δ_k, in 1/W. They follow the paper's formula, which is for
            rates in nats.
        gradient: The (K, M) derivatives of `ee` with respect to the powers, in bit/Hz/J per watt.
        eta: The η at which `f6` is solved, in bit/Hz/J.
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
        """The (K, M) solution of the subproblem F6 at `eta`, in watts."""
        return _solvers().solve_f6(*self._step, self.eta * NATS_PER_BIT)

    @cached_property
    def p1(self) -> Array | None:
        """The (K, M) solution of the subproblem P1, which has no budget, in watts.

        It is None if ξ = 0, because P1 may then be unbounded.
        """
        return _solvers().solve_p1(*self._step) if self.problem.xi > 0 else None

    @cached_property
    def p2(self) -> Array:
        """The (K, M) solution of the subproblem P2, with the budget as an inequality, in watts."""
        return _solvers().solve_p2(*self._step)

    @cached_property
    def next_power(self) -> Array:
        """The (K, M) solution of the subproblem F5, which is the next MM iterate, in watts."""
        return _solvers().solve_f5(*self._step)


def stages(
    problem: Problem,
    power: ArrayLike,
    *,
    de: str = "exact",
    eta: float | None = None,
    objective: Objective = "ee",
) -> Stages:
    """Compute every intermediate quantity of one MM step, for comparison with your own code.

    The problem must be the paper's, with one noise power and without weights or further
    constraints. `beamee.validation.diagnose` makes the comparison for you. See
    `docs/guides/diagnose.md`.

    Args:
        problem: The `Problem`.
        power: The (K, M) powers at which the step begins, in watts.
        de: The variant of the step, "exact" or "frozen". The frozen variant keeps Γ and Γ̃ at their
            values for `power`. Only `f6`, `p1`, `p2` and `next_power` depend on the variant.
        eta: The η at which the subproblem F6 is solved, in bit/Hz/J. The default is the energy
            efficiency at `power`.
        objective: Only "ee" is accepted. For the sum rate, pass `problem.for_sum_rate()` as the
            problem.

    Returns:
        A `Stages` object, which has each quantity under the paper's name.

    Examples:
        One MM step from the default start raises the EE.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> step = beamee.stages(problem, problem.default_start())
        >>> round(step.ee, 2)
        0.1
        >>> round(beamee.evaluate(problem, step.next_power).ee, 2)
        0.32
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
