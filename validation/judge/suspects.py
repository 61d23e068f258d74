"""The usual bugs, each with the value that it would give a stage."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from beamee.model.de import Equivalent, interference_at, to_beams, to_receiver
from beamee.model.inputs import Array
from beamee.model.rates import NATS_PER_BIT
from beamee.optimality.evaluation import evaluate
from beamee.reference.f6.surrogate import Surrogate
from beamee.runs.settings import READINGS
from beamee.validation.judge.stages import SOLUTIONS, Stages, printed_formulas, stages

_MOST_EARLY_STEPS = 60
_LN2 = "bits and nats are mixed"
_XI = "ξ is dropped"


class Suspect(NamedTuple):
    """A cause, and the value that it leads to. A `harmless` one is a convention, not a bug."""

    cause: str
    value: Any
    harmless: bool = False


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


def _fixed_point(truth: Stages, interference: Array) -> Equivalent:
    """The DE under another interference."""
    steps = _algorithm2(truth, interference)
    for _, before, after in zip(range(100_000), steps, steps, strict=False):
        if np.abs(after.u / before.u - 1).max() < 1e-10:
            break
    return after


def _formulas(truth: Stages, name: str) -> Iterator[Suspect]:
    problem = truth.problem
    power = truth.power
    gain = problem.gain
    right = getattr(truth, name)
    interference = interference_at(gain, power)
    if name in ("r_plus", "r_minus"):
        offset = np.array(problem.n_rx) * np.log2(problem.noise)
        yield Suspect("K̄ is taken over σ², which cancels in the rate", right - offset, True)
        yield Suspect(
            f"it is in nats, and K̄ is taken over σ²: {_LN2}", (right - offset) * NATS_PER_BIT
        )
    if name in ("ee", "gradient") and problem.xi != 1:
        yield Suspect(_XI, getattr(evaluate(problem.replace(xi=1.0), power), name))
    if name == "gradient":
        rate_gradient = evaluate(problem.for_sum_rate(), power).gradient
        consumed = evaluate(problem, power).consumed_power
        yield Suspect("it is the gradient of the sum rate, not of EE", rate_gradient)
        yield Suspect(
            "it is the gradient of the sum rate in nats, not of EE", rate_gradient * NATS_PER_BIT
        )
        yield Suspect(f"{_XI} from the price of power", (rate_gradient - truth.ee) / consumed)
        yield Suspect(
            f"{_LN2}: the rate's slope is in nats",
            (rate_gradient * NATS_PER_BIT - problem.xi * truth.ee) / consumed,
        )
        return
    if name == "k_bar":
        yield Suspect("the noise is left out", right - problem.noise)
    if name == "delta":
        terms = to_beams(gain, 1 / (1 + interference))
        yield Suspect("the sum over the other users includes the user itself", right + terms)

    def under(de: Equivalent, trace_weight: float = 1.0) -> Any:
        return printed_formulas(problem, power, de, trace_weight)[name]

    everyone = interference + to_receiver(gain, power)
    yield Suspect("own power is counted as interference", under(_fixed_point(truth, everyone)))
    yield Suspect("the interference is left out", under(_fixed_point(truth, 0 * interference)))
    de = _fixed_point(truth, interference)
    if name == "gamma":
        yield Suspect("K̄⁻¹ is left out of Γ", to_beams(gain, de.u * (1 + interference)))
    yield Suspect(
        f"{_LN2}: the logarithms are in bits, but the trace term in nats", under(de, NATS_PER_BIT)
    )
    yield Suspect("the trace term of the DE is left out", under(de, 0.0))
    yield Suspect("the trace term of the DE has the wrong sign", under(de, -1.0))
    for jacobi in (False, True):
        early = zip(
            range(2 * _MOST_EARLY_STEPS), _algorithm2(truth, interference, jacobi), strict=False
        )
        for half_steps, de in early:
            cause = "Algorithm 2 stopped early"
            if half_steps == 0:
                cause += " or never ran"
            yield Suspect(cause, under(de))


def _solutions(truth: Stages, name: str, given: Array) -> Iterator[Suspect]:
    problem = truth.problem
    power = truth.power
    readings = [stages(problem, power, de=de, eta=truth.eta) for de in READINGS]
    note = "it follows the frozen reading, which is no fault"
    yield Suspect(note, getattr(readings[1], name), True)
    for reading in readings:
        frozen = reading.de == "frozen"
        if name == "f6":
            yield Suspect("it has η = 0, as the paper's first F6 does", reading.p2, True)
        if name == "next_power":
            yield Suspect("the budget is ignored: it is P1's solution", reading.p1)
            yield Suspect("it is P2's solution, though P1's is within the budget", reading.p2)
        if name == "p2" or problem.xi == 0 or not (given >= 0).all():
            continue
        if name != "f6":
            yield Suspect("Dinkelbach's method stopped after one step", reading.f6)
        # Dinkelbach's method ends where η is the surrogate's EE, so the answer tells its η.
        surrogate = Surrogate(problem, power, frozen)
        eta = surrogate.at(given).value / surrogate.consumed(given) / NATS_PER_BIT
        eta = truth.eta if name == "f6" else max(eta, 0.0)
        posed = (
            problem.replace(p_max=1e6 * max(given.sum(), problem.p_max))
            if name == "p1"
            else problem
        )
        for cause, factor in (
            (f"{_LN2}: the water level has η in bits, but Γ and Δ are in nats", 1 / NATS_PER_BIT),
            (f"{_LN2}: the water level is off by ln 2", NATS_PER_BIT),
            (f"{_XI} from the water level", 1 / problem.xi),
        ):
            yield Suspect(cause, stages(posed, power, de=reading.de, eta=eta * factor).f6)
        yield Suspect(_XI, getattr(stages(problem.replace(xi=1.0), power, de=reading.de), name))


def _factors(truth: Stages, right: Any) -> Iterator[Suspect]:
    noise = truth.problem.noise
    for cause, factor in (
        (f"ln 2: {_LN2}", NATS_PER_BIT),
        ("σ²: the noise is not in watts here", noise),
        ("1000: watts and milliwatts are mixed", 1e-3),
        ("log10(2): the logarithm has base 10", np.log10(2)),
        ("2, as between real and complex signals", 0.5),
    ):
        for value in (right * factor, right / factor):
            yield Suspect(f"it is off by a factor of {cause}", value)


def suspects(truth: Stages, name: str, given: Array) -> Iterator[Suspect]:
    """What a stage would be under each usual bug, the simplest first."""
    right = getattr(truth, name)
    yield from _factors(truth, right)
    if np.ndim(right) == 2:
        cause = "the axes are transposed: the entries are right, but in the other order"
        yield Suspect(cause, right.T.reshape(right.shape))
        yield Suspect(cause, right.reshape(right.shape[::-1]).T)
    yield from _solutions(truth, name, given) if name in SOLUTIONS else _formulas(truth, name)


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
