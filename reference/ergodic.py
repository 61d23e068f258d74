"""The ergodic problems F3 and F4 on fixed channel samples, with true log det terms.

Each sample of each user is one semidefinite cone, so this is for small sizes. Complex matrices
enter through their real embedding, because CVXPY's complex log_det can evaluate to −inf.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from beamee.convex.backends import Backend
from beamee.model.de import interference_at, sum_of_others, to_beams
from beamee.model.ergodic import rayleigh
from beamee.model.inputs import (
    Array,
    ComplexArray,
    InputError,
    count,
    numeric_array,
    require_finite,
)
from beamee.model.problem import Problem, feasible_start
from beamee.model.rates import NATS_PER_BIT
from beamee.runs.status import Status

MAX_BEAMS = 16
MAX_CONES = 2000
_TOLERANCE = 1e-4  # Semidefinite programs give few digits; the error in EE is about its square.
_MAX_ITERATIONS = 500


@dataclass(frozen=True, eq=False)
class ErgodicResult:
    """What `solve_ergodic` returns: a local optimum of the EE, with rates averaged over samples.

    Attributes:
        covariance: The complex (K, M, M) covariance matrices Vᴴ Q_k V in the beam domain, in watts.
        ee: The energy efficiency of these matrices over the samples, in bit/Hz/J.
        stationarity: The KKT residual, which is zero at a stationary point.
        status: The `Status`, which says why the solver stopped.
        history: The energy efficiency at the start, and then after each MM iteration.
        detail: A text that reports a change of conic solver during the run, if there was one.
    """

    covariance: ComplexArray
    ee: float
    stationarity: float
    status: Status
    history: Array
    detail: str = ""

    @property
    def power(self) -> Array:
        """The (K, M) diagonals of the covariance matrices, in watts."""
        return _diagonals(self.covariance)


def draw_samples(
    problem: Problem, samples: int, seed: int = 0, symmetric: bool = False
) -> ComplexArray:
    """Draw Rayleigh-fading channels G_k in the beam domain, for `solve_ergodic`.

    The samples are scaled so that the mean of their squared magnitudes is exactly Ω.

    Args:
        problem: The `Problem` whose Ω gives the variances.
        samples: The number of channels to draw for each user.
        seed: The seed from which they are drawn.
        symmetric: Whether each channel is repeated 2^(M−1) times, once for each way to choose the
            signs of its columns relative to each other. The proof of the paper's Proposition 1
            rests on this symmetry.

    Returns:
        A complex (K, S, N, M) array. S equals `samples`, or 2^(M−1) times that number if
        `symmetric` is true.

    Examples:
        >>> import beamee
        >>> from beamee.reference.ergodic import draw_samples
        >>> samples = draw_samples(beamee.Problem([[[4e-12, 1e-12]]]), 5)
        >>> samples.shape
        (1, 5, 1, 2)
        >>> print((abs(samples) ** 2).mean(axis=1))
        [[[4.e-12 1.e-12]]]
    """
    rng = np.random.default_rng(count("seed", seed, least=0))
    draws = rayleigh(np.ones(problem.omega.shape), count("samples", samples), rng)
    draws *= np.sqrt(problem.omega / np.mean(np.abs(draws) ** 2, axis=0))
    if symmetric:
        _require_small(problem, samples * 2 ** (problem.n_beams - 1))
        patterns = np.arange(2 ** (problem.n_beams - 1))[:, None] >> np.arange(problem.n_beams)
        draws = np.concatenate([draws * signs for signs in 1 - 2 * (patterns & 1)])
    return draws.swapaxes(0, 1)


def _require_small(problem: Problem, samples: int) -> None:
    if problem.n_beams > MAX_BEAMS or problem.n_users * samples > MAX_CONES:
        raise InputError(
            f"the ergodic problem is limited to M <= {MAX_BEAMS} and K × samples <= {MAX_CONES}, "
            f"got M = {problem.n_beams} and {problem.n_users} × {samples}"
        )


def _diagonals(matrices: ComplexArray) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1).real


def _embed(matrix: ComplexArray) -> Array:
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


class _SampleAverage:
    """F2 on samples, in NumPy and in nats. Powers are in units of the default start's total."""

    def __init__(self, problem: Problem, samples: ComplexArray, diagonal: bool) -> None:
        unit = problem.default_total
        self.channels: Any = samples * np.sqrt(unit / np.reshape(problem.noise, (-1, 1, 1, 1)))
        self.gain = problem.gain * unit
        self.budget = problem.p_max / unit
        self.xi = problem.xi * unit
        self.circuit = problem.circuit_power
        self.diagonal = diagonal

    def consumed(self, covariance: ComplexArray) -> float:
        return self.xi * float(_diagonals(covariance).sum()) + self.circuit

    def kappa(self, covariance: ComplexArray) -> Array:
        return 1 + interference_at(self.gain, _diagonals(covariance))

    def numerator(self, covariance: ComplexArray, anchor: Array) -> tuple[float, ComplexArray]:
        """F3's numerator with R⁻ linearised at κ = `anchor`, and its (K, M, M) gradient."""
        kappa = self.kappa(covariance)
        adjoint = self.channels.conj().swapaxes(2, 3)
        received = self.channels @ covariance[:, None] @ adjoint
        received += kappa[:, None, :, None] * np.eye(kappa.shape[1])
        value = np.linalg.slogdet(received)[1].mean(axis=1).sum()
        value -= (np.log(anchor) + kappa / anchor - 1).sum()
        inverse = np.linalg.inv(received)
        harm = sum_of_others(to_beams(self.gain, 1 / anchor - _diagonals(inverse).mean(axis=1)))
        identity = np.eye(harm.shape[1])
        gradient = (adjoint @ inverse @ self.channels).mean(axis=1) - harm[:, :, None] * identity
        return float(value), gradient * identity if self.diagonal else gradient

    def residual(self, covariance: ComplexArray, anchor: Array, eta: float) -> float:
        """The stationarity measure of F4, with an eigenvalue in place of the largest entry."""
        value, gradient = self.numerator(covariance, anchor)
        net = gradient - self.xi * eta * np.eye(gradient.shape[1])
        reach = min(self.budget, 2 * _diagonals(covariance).sum())
        gap = reach * max(0, np.linalg.eigvalsh(net).max()) - np.vdot(net, covariance).real
        return max(0.0, float(gap)) / value if value > 0 else np.inf


class _F4:
    """F4 in CVXPY, compiled once: the anchor and η enter only through the price."""

    def __init__(self, model: _SampleAverage) -> None:
        self.model = model
        users, _, beams = model.gain.shape
        self.power = cp.Variable((users, beams), nonneg=True)
        self.price = cp.Parameter((users, beams))
        constraints = [cp.sum(self.power) / model.budget <= 1]
        self.embedded: list[Any] = []
        rate = 0
        for k in range(users):
            matrix = cp.diag(cp.hstack([self.power[k], self.power[k]]))
            if not model.diagonal:
                above = [
                    cp.vec_to_upper_tri(cp.Variable(beams * (beams - 1) // 2), strict=True)
                    for _ in range(2)
                ]
                real, imaginary = above[0] + above[0].T, above[1] - above[1].T
                matrix = matrix + cp.bmat([[real, -imaginary], [imaginary, real]])
                constraints.append(matrix >> 0)
            self.embedded.append(matrix)
            kappa = 1 + model.gain[k] @ ((np.arange(users) != k).astype(float) @ self.power)
            k_bar = cp.diag(cp.hstack([kappa, kappa]))
            scale = 1 + model.gain[k].mean() * beams / users  # Keeps the matrices of order one.
            terms = [
                cp.log_det((k_bar + g @ matrix @ g.T) / scale)
                for g in map(_embed, model.channels[k])
            ]
            rate += cp.sum(cp.hstack(terms)) / (2 * len(terms))  # The embedding squares det.
        objective = cp.Maximize(rate - cp.sum(cp.multiply(self.price, self.power)))
        self.problem = cp.Problem(objective, constraints)

    def solve(self, anchor: Array, eta: float, backend: Backend) -> ComplexArray | None:
        """The optimum, or None if no answer passes its residual check."""
        model = self.model
        beams = self.power.shape[1]
        self.price.value = sum_of_others(to_beams(model.gain, 1 / anchor)) + model.xi * eta
        for options in backend.attempts():
            if not backend.run(self.problem, options):
                continue
            blocks = np.array([matrix.value for matrix in self.embedded])
            levels, vectors = np.linalg.eigh(
                blocks[:, :beams, :beams] + 1j * blocks[:, beams:, :beams]
            )
            levels = np.maximum(levels, 0)
            levels /= max(1, levels.sum() / model.budget)
            covariance = vectors * levels[:, None, :] @ vectors.conj().swapaxes(1, 2)
            if model.residual(covariance, anchor, eta) <= 0.8 * _TOLERANCE:
                return covariance
            backend.complaint = "its point is not stationary"
        return None


def _solve_f3(
    f4: _F4, covariance: ComplexArray, eta: float, backend: Backend
) -> ComplexArray | None:
    """Dinkelbach's method, from the anchor `covariance` and its EE."""
    anchor = f4.model.kappa(covariance)
    for _ in range(50):
        found = f4.solve(anchor, eta, backend)
        if found is None:
            break
        previous = eta
        eta = f4.model.numerator(found, anchor)[0] / f4.model.consumed(found)
        if eta <= previous * (1 + 1e-5):
            return found
    return None


def solve_ergodic(
    problem: Problem,
    samples: ArrayLike,
    start: ArrayLike | None = None,
    *,
    diagonal: bool = True,
    solver: str | None = None,
) -> ErgodicResult:
    """Maximise the energy efficiency with rates that are averaged over given channel samples.

    This solves the paper's problems F3 and F4, by MM and Dinkelbach's method, without the
    deterministic equivalent. Each sample adds a matrix constraint to the convex subproblem, so the
    size is limited to M ≤ 16 and K·S ≤ 2000, where S is the number of samples for each user. The
    run counts as converged once its stationarity is at most 1e-4.

    Args:
        problem: The `Problem`, which must have no weights, floors, caps or limits.
        samples: The complex (K, S, N, M) channels in the beam domain, with S samples for each user.
            `draw_samples` makes such an array.
        start: Feasible (K, M) powers to start from, in watts. The default is
            `problem.default_start()`.
        diagonal: Whether the beam-domain covariance matrices must be diagonal. With False, the full
            matrices are optimised, as in the paper's problem F.
        solver: The conic solver, "clarabel", "scs" or "mosek", as for `beamee.solve`.

    Returns:
        An `ErgodicResult` with the powers, the covariance matrices and the status.

    Examples:
        A single sample is a channel without fading. Only its stronger beam gets power.

        >>> import beamee
        >>> from beamee.reference.ergodic import draw_samples, solve_ergodic
        >>> problem = beamee.Problem([[[4e-12, 1e-12]]], p_max=0.1)
        >>> result = solve_ergodic(problem, draw_samples(problem, 1))
        >>> print(result.status, result.power.round(2))
        converged [[0.1 0. ]]
    """
    if problem.constrained:
        raise InputError("the ergodic problem takes no weights, floors or limits")
    channels = numeric_array("samples", samples).astype(complex)
    if channels.ndim != 4 or channels.size == 0 or channels[:, 0].shape != problem.omega.shape:
        raise InputError(
            f"samples must be (K, samples, N, M) for {problem.dimensions}, got {channels.shape}"
        )
    require_finite("samples", channels)
    _require_small(problem, channels.shape[1])
    backend = Backend(solver)
    unit = problem.default_total
    model = _SampleAverage(problem, channels, diagonal or problem.n_beams == 1)
    f4 = _F4(model)
    power = feasible_start(problem, start) / unit
    covariance = (power[:, :, None] * np.eye(problem.n_beams)).astype(np.complex128)
    history: list[float] = []
    while True:
        anchor = model.kappa(covariance)
        history.append(model.numerator(covariance, anchor)[0] / model.consumed(covariance))
        residual = model.residual(covariance, anchor, history[-1])
        if residual <= _TOLERANCE or len(history) > _MAX_ITERATIONS:
            status = Status.CONVERGED if residual <= _TOLERANCE else Status.ITERATION_LIMIT
            break
        found = _solve_f3(f4, covariance, history[-1], backend)
        if found is None:
            status = Status.SOLVER_FAILED
            break
        covariance = found
    ees = np.array(history) / NATS_PER_BIT
    return ErgodicResult(covariance * unit, float(ees[-1]), residual, status, ees, backend.note)
