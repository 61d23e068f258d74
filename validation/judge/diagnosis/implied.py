"""What each formula comes to, if it is worked out rightly from the user's own earlier stages."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from beamee.model.de import equivalent, sum_of_others, to_beams, to_receiver
from beamee.model.inputs import Array
from beamee.model.rates import NATS_PER_BIT
from beamee.validation.judge.stages import Stages, real_modes

Values = Mapping[str, Any]  # by the names of the stages, in their units

_DE = ("k_bar", "gamma", "gamma_tilde")
_RATES = (*_DE, "r_plus", "r_minus", "rates")
# The earlier stages that each formula is made of
INPUTS = {
    "k_bar": (),
    "gamma": ("k_bar",),
    "gamma_tilde": ("k_bar", "gamma"),
    "r_plus": _DE,
    "r_minus": ("k_bar",),
    "rates": (*_DE, "r_plus", "r_minus"),
    "ee": _RATES,
    "delta": ("k_bar",),
    "gradient": (*_RATES, "ee", "delta"),
}
# Ways to write the DE rate. They agree at Algorithm 2's fixed point, and nowhere else.
FORMS = (
    "Φ̃ from Γ̃",
    "the trace from Φ",
    "the loop's Φ̃ in the trace",
    "the loop's Φ̃ in the trace and the logarithm",
)


def usable(name: str, value: Array, truth: Stages) -> bool:
    """Whether later stages can be worked out from this value at all."""
    if name == "k_bar":
        return bool(np.isfinite(value).all() and (value > 0)[real_modes(truth.problem)].all())
    return bool(np.isfinite(value).all() and (name not in _DE or (value >= 0).all()))


def kappa_of(truth: Stages, given: Values) -> Array:
    """(K, N) K̄/σ², which is 1 in the modes that only pad a user."""
    k_bar = given.get("k_bar", truth.k_bar)
    return np.where(real_modes(truth.problem), k_bar / truth.problem.noise, 1.0)


def gamma_under(truth: Stages, kappa: Array) -> Array:
    """Γ at Algorithm 2's fixed point for any K̄/σ²: each user alone, with that as its noise."""
    gain = truth.problem.gain / kappa[:, :, None]
    alone = (equivalent(g[None], p[None]) for g, p in zip(gain, truth.power, strict=True))
    return np.concatenate([de.gamma for de in alone])


def gamma_from(truth: Stages, kappa: Array, gamma_tilde: Array) -> Array:
    """Γ = Ξ(Φ̃⁻¹K̄⁻¹), with Φ̃ made from a Γ̃ in watts."""
    return to_beams(truth.problem.gain, 1 / (kappa + gamma_tilde / truth.problem.noise))


def gamma_tilde_from(truth: Stages, gamma: Array) -> Array:
    """Γ̃ = Π(Φ⁻¹Λ) in watts, with Φ made from Γ."""
    return to_receiver(truth.problem.omega, truth.power / (1 + gamma * truth.power))


def loops_phi_tilde(truth: Stages, kappa: Array, gamma: Array, guess: Array) -> Array:
    """The (K, N) Φ̃ that `gamma` was made from. Where Γ cannot tell, it stays at `guess`."""
    phi_tilde = guess.copy()
    for k, gain in enumerate(truth.problem.gain):
        terms = gain.T / (kappa[k] * guess[k])
        sums = terms.sum(axis=1)
        heard = sums > 0
        shares, missing = terms[heard] / sums[heard, None], gamma[k, heard] / sums[heard] - 1
        if heard.any() and np.isfinite(shares).all() and np.isfinite(missing).all():
            phi_tilde[k] /= 1 + np.linalg.lstsq(shares, missing)[0]
    return phi_tilde


def _rates(
    truth: Stages, kappa: Array, gamma: Array, gamma_tilde: Array, form: str, trace_weight: float
) -> Array:
    """(K,) in bits. The trace term is tr(I − Φ̃⁻¹), which equals tr(I − Φ⁻¹) at the fixed point."""
    signal = gamma * truth.power  # Φ − I
    heard = gamma_tilde / (truth.problem.noise * kappa) * real_modes(truth.problem)  # Φ̃ − I
    in_trace = signal if form == FORMS[1] else heard
    if form in FORMS[2:]:
        in_trace = loops_phi_tilde(truth, kappa, gamma, 1 + heard) - 1
        heard = in_trace if form == FORMS[3] else heard
    logarithms = np.log1p(signal).sum(axis=1) + np.log1p(heard).sum(axis=1)
    return (logarithms - trace_weight * (in_trace / (1 + in_trace)).sum(axis=1)) / NATS_PER_BIT


def completed(
    truth: Stages, given: Values, form: str = FORMS[0], trace_weight: float = 1.0
) -> dict[str, Any]:
    """Every formula: as it is `given`, or else as the stages before it imply.

    A `trace_weight` other than 1 is a known bug.
    """
    problem, power = truth.problem, truth.power
    values = dict(given)
    kappa = kappa_of(truth, given)
    values["k_bar"] = problem.noise * kappa
    if "gamma" not in given and "gamma_tilde" in given:
        values["gamma"] = gamma_from(truth, kappa, given["gamma_tilde"])
    elif "gamma" not in given:
        values["gamma"] = gamma_under(truth, kappa) if "k_bar" in given else truth.gamma
    gamma = values["gamma"]
    gamma_tilde = values.setdefault("gamma_tilde", gamma_tilde_from(truth, gamma))

    rates = _rates(truth, kappa, gamma, gamma_tilde, form, trace_weight)
    r_minus = (np.log2(values["k_bar"]) * real_modes(problem)).sum(axis=1)
    values.setdefault("r_minus", r_minus)
    values.setdefault("r_plus", rates + r_minus)
    if "r_plus" in given or "r_minus" in given:
        rates = values["r_plus"] - values["r_minus"]
    consumed = problem.xi * power.sum() + problem.circuit_power
    values.setdefault("ee", values.setdefault("rates", rates).sum() / consumed)

    values.setdefault("delta", sum_of_others(to_beams(problem.gain, 1 / kappa)))
    slope = gamma / (1 + gamma * power) + sum_of_others(gamma_from(truth, kappa, gamma_tilde))
    slope = (slope - values["delta"]) / NATS_PER_BIT
    values.setdefault("gradient", (slope - problem.xi * values["ee"]) / consumed)
    return values


def inputs_of(name: str, given: Values) -> dict[str, Any]:
    """Those of the given stages that the formula `name` is made of."""
    return {stage: given[stage] for stage in INPUTS[name] if stage in given}


def implied(truth: Stages, name: str, given: Values) -> Iterator[tuple[str, Any]]:
    """Each form of the rate, and the value of `name` that right code may have come to with it."""
    inputs = inputs_of(name, given)
    by_form = "gamma" in inputs or "gamma_tilde" in inputs
    for form in FORMS if by_form and name != "gamma_tilde" else FORMS[:1]:
        yield form, completed(truth, inputs, form)[name]
    if name == "gamma_tilde" and "gamma" in inputs:  # The loop may have updated Γ last.
        kappa, noise = kappa_of(truth, inputs), truth.problem.noise
        guess = 1 + gamma_tilde_from(truth, inputs["gamma"]) / (noise * kappa)
        yield FORMS[0], noise * kappa * (loops_phi_tilde(truth, kappa, inputs["gamma"], guess) - 1)
