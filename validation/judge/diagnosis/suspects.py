"""The usual bugs, each with the value that it would give a stage."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from beamee.model.de import Equivalent, to_beams, to_receiver
from beamee.model.inputs import Array
from beamee.model.rates import NATS_PER_BIT
from beamee.validation.judge.diagnosis import departures
from beamee.validation.judge.diagnosis.departures import Cause, Departure
from beamee.validation.judge.diagnosis.implied import FORMS, Values, completed, kappa_of
from beamee.validation.judge.diagnosis.measures import error
from beamee.validation.judge.stages import Stages, printed_formulas

EARLY = "Algorithm 2 stopped early"
_MOST_EARLY_STEPS = 60
_LN2 = "bits and nats are mixed"
_XI = "ξ is dropped"


class Suspect(NamedTuple):
    """A cause, and the value that it leads to."""

    cause: str
    value: Any
    departures: tuple[Departure, ...] = ()


def _algorithm2(truth: Stages, interference: Array, jacobi: bool = False) -> Iterator[Equivalent]:
    """The iterates of Algorithm 2 from Φ = Φ̃ = I, as they stand after each of its two updates."""
    gain = truth.problem.gain
    power = truth.power
    u = 1 / (1 + interference)
    phi = np.ones_like(power)
    while True:
        gamma = to_beams(gain, u)
        previous, phi = phi, 1 + gamma * power
        gamma_tilde = to_receiver(gain, power / (previous if jacobi else phi))
        yield Equivalent(interference, u, gamma, gamma_tilde)
        u = 1 / (1 + interference + gamma_tilde)
        yield Equivalent(interference, u, to_beams(gain, u), gamma_tilde)


def _factors(truth: Stages, right: Any) -> Iterator[Suspect]:
    noise = truth.problem.noise
    for cause, factor in (
        (f"ln 2: {_LN2}", NATS_PER_BIT),
        ("σ²: the value is divided or multiplied by the noise power", noise),
        ("1000: watts and milliwatts are mixed", 1e-3),
        ("log10(2): the logarithm has base 10", np.log10(2)),
        ("2, as when a formula for real signals is used for complex ones", 0.5),
    ):
        for value in (right * factor, right / factor):
            yield Suspect(f"the stage is off by a factor of {cause}", value)


def of_any_stage(truth: Stages, right: Any) -> Iterator[Suspect]:
    """Wrong units and wrong axes."""
    yield from _factors(truth, right)
    if np.ndim(right) == 2:
        cause = "the axes are transposed: the entries are right, but in the other order"
        yield Suspect(cause, right.T.reshape(right.shape))
        yield Suspect(cause, right.reshape(right.shape[::-1]).T)


def _of_gradient(truth: Stages, values: Values, consumed: float) -> Iterator[Suspect]:
    xi, ee = truth.problem.xi, values["ee"]
    of_rate = values["gradient"] * consumed + xi * ee
    without_xi = truth.power.sum() + truth.problem.circuit_power
    yield Suspect(_XI, (of_rate - ee * consumed / without_xi) / without_xi)
    yield Suspect("this is the gradient of the sum rate, not of EE", of_rate)
    yield Suspect("this is the gradient of the sum rate in nats, not of EE", of_rate * NATS_PER_BIT)
    yield Suspect(f"{_XI} from the price of power", (of_rate - ee) / consumed)
    in_nats = (of_rate * NATS_PER_BIT - xi * ee) / consumed
    yield Suspect(f"{_LN2}: the rate's slope is in nats", in_nats, (departures.BITS,))


def _of_trace(truth: Stages, name: str, inputs: Values) -> Iterator[Suspect]:
    mixed = f"{_LN2}: the logarithms are in bits, but the trace term is in nats"
    for form in FORMS if "gamma" in inputs or "gamma_tilde" in inputs else FORMS[:1]:
        for cause, weight, entries in (
            (mixed, NATS_PER_BIT, (departures.BITS,)),
            ("the trace term of the DE is left out", 0.0, ()),
            ("the trace term of the DE has the wrong sign", -1.0, ()),
        ):
            yield Suspect(cause, completed(truth, inputs, form, weight)[name], entries)


def _of_earlier_stages(truth: Stages, name: str, inputs: Values) -> Iterator[Suspect]:
    """Bugs in K̄ and in Algorithm 2, which show only later if those stages were not given."""
    problem, power = truth.problem, truth.power
    if not inputs:
        for cause, k_bar in (
            (
                "own power is counted as interference",
                truth.k_bar + to_receiver(problem.omega, power),
            ),
            ("the interference is left out", np.full_like(truth.k_bar, problem.noise)),
        ):
            yield Suspect(cause, completed(truth, {"k_bar": k_bar})[name])
    if name in ("k_bar", "r_minus", "delta", "gradient"):
        return
    for jacobi in (False, True):
        steps = _algorithm2(truth, kappa_of(truth, inputs) - 1, jacobi)
        for half_steps, de in zip(range(2 * _MOST_EARLY_STEPS), steps, strict=False):
            cause = EARLY if half_steps else f"{EARLY} or never ran"
            yield Suspect(cause, printed_formulas(problem, power, de)[name])


def of_formula(truth: Stages, name: str, inputs: Values) -> Iterator[Suspect]:
    """What a formula would be under each usual bug, from these `inputs`. The simplest are first."""
    problem, values = truth.problem, completed(truth, inputs)
    right, kappa = values[name], kappa_of(truth, inputs)
    consumed = problem.xi * truth.power.sum() + problem.circuit_power
    yield from of_any_stage(truth, right)
    if name == "k_bar":
        yield Suspect("the noise is left out", right - problem.noise)
    if name == "gamma":
        u = 1 / (kappa + values["gamma_tilde"] / problem.noise)
        yield Suspect("K̄⁻¹ is left out of Γ", to_beams(problem.gain, u * kappa))
    if name in ("r_plus", "r_minus"):
        in_nats = (right - noise_offset(truth)) * NATS_PER_BIT
        yield Suspect(f"{_LN2}: the stage is in nats, and K̄ is divided by σ²", in_nats)
    if name in ("r_plus", "rates", "ee"):
        yield from _of_trace(truth, name, inputs)
    if name == "ee":
        yield Suspect(_XI, right * consumed / (truth.power.sum() + problem.circuit_power))
    if name == "delta":
        cause = "the sum over the other users includes the user itself"
        yield Suspect(cause, right + to_beams(problem.gain, 1 / kappa))
    if name == "gradient":
        yield from _of_gradient(truth, values, consumed)
    if name == "gamma_tilde" or set(inputs) <= {"k_bar"}:
        yield from _of_earlier_stages(truth, name, inputs)


def noise_offset(truth: Stages) -> Array:
    """(K,) what R⁺ and R⁻ both lack, if K̄ is taken over σ²."""
    return np.array(truth.problem.n_rx) * np.log2(truth.problem.noise)


def of_solution(name: str, variants: list[Stages]) -> Iterator[Suspect]:
    """Another subproblem's solution, taken for this one's."""
    for variant in variants:
        if name == "next_power" and variant.p1 is not None:
            yield Suspect("the budget is ignored: these powers solve P1", variant.p1)
            yield Suspect(
                "P2's solution was taken, although the true solution of P1 is within the budget. "
                "This happens if Dinkelbach's method ends after its first F6, which has η = 0. It "
                "also happens if your P1 spends too much, which the stage p1 would show",
                variant.p2,
                (departures.F_IS_ZERO,),
            )
        if name in ("p1", "next_power"):
            yield Suspect(
                "Dinkelbach's method stopped after one step. This happens if the residual F is "
                "tested at the new η, where it is always zero",
                variant.f6,
                (departures.F_IS_ZERO,),
            )


def named(
    truth: Stages, name: str, given: Array, suspects: Iterator[Suspect], limit: float
) -> Cause:
    """The first of the suspects whose value is within `limit` of the given one, if any."""
    fitting = (s for s in suspects if error(truth, name, given, s.value) <= limit)
    return next((Cause(s.cause, s.departures) for s in fitting), Cause())


def constant_factor(given: Array, right: Any) -> Iterator[Suspect]:
    """The multiple of `right` that is nearest, unless a single entry makes any value fit."""
    if np.count_nonzero(right) > 1:
        factor = np.vdot(given, right) / np.vdot(right, right)
        if factor != 0:
            yield Suspect(f"the stage is off by a constant factor of {factor:.6g}", factor * right)


def unsettled_gamma(truth: Stages, gamma: Array) -> bool:
    """Whether `gamma` is Ξ(x) for an x near, but not at, the fixed point, from whatever start."""
    for matrix, given, right in zip(truth.problem.users, gamma, truth.gamma, strict=True):
        heard = right > 0
        if heard.sum() <= len(matrix):  # Any values would fit.
            return False
        scaled = matrix.T[heard] / right[heard, None]
        ratio = given[heard] / right[heard]
        fitted = scaled @ np.linalg.lstsq(scaled, ratio)[0]
        if not (np.abs(fitted - ratio).max() < 1e-6 and np.abs(ratio - 1).max() < 0.5):
            return False
    return True
