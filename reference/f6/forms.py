"""R⁺ in CVXPY, in three forms. Each returns it for every user of a group, in nats.

docs/cone-form.md derives the exact one.
"""

import cvxpy as cp
import numpy as np

from beamee.model.inputs import Array, InputError, choice
from beamee.model.problem import Problem
from beamee.reference.f6.group import Group, adder

FORMS = ("exp_cone", "log_det")
LOG_DET_MAX_BEAMS = 16


def require_form(form: str, problem: Problem, frozen: bool) -> None:
    """Refuse a form that does not exist for this problem and variant."""
    if choice("form", form, FORMS) != "log_det":
        return
    if not frozen:
        raise InputError("form='log_det' needs de='frozen': exact F6 has no log-det form")
    if problem.n_beams > LOG_DET_MAX_BEAMS:
        raise InputError(
            f"form='log_det' is limited to M <= {LOG_DET_MAX_BEAMS}, got "
            f"M = {problem.n_beams}; form='exp_cone' solves the same problem"
        )


def exact(group: Group) -> cp.Expression:
    """R⁺ = max over p of −Σ rel_entr(p, Wλ) − Σ p + Σ entr(1 − q) − Σ rel_entr(s, κ)."""
    log_kappa, gain = np.log(group.anchor_kappa), group.gain
    entry, mode = np.nonzero(gain)  # p_nm is left out where W_nm = 0
    if len(entry) == 0:
        return group.add_up(cp.log(group.kappa) + log_kappa, group.listener)
    p = cp.Variable(len(entry))
    q = adder(entry, len(gain)) @ p
    s = 1 - adder(group.owner[entry] * gain.shape[1] + mode, len(log_kappa)) @ p
    # log(W unit) and log κ^(ℓ) leave the cones as linear terms; with s = 1 − Σ p they merge.
    linear = cp.multiply(np.log(gain[entry, mode]) - 1, p)
    return (
        group.add_up(linear - cp.rel_entr(p, group.x[entry]), group.owner[entry])
        + group.add_up(cp.entr(1 - q), group.owner)
        + group.add_up(log_kappa - cp.rel_entr(s, group.kappa), group.listener)
    )


def _frozen_terms(group: Group) -> tuple[Array, Array, Array, Array, cp.Expression]:
    """Coefficients that write 1 + γλ and γ̃ + κ as sums of order one, and the constant left."""
    snr, u = group.snr, group.u
    heard = group.gamma_tilde * u
    constant = group.add_up(np.log1p(snr), group.owner)
    constant -= group.add_up(np.log(u) + heard, group.listener)
    return 1 / (1 + snr), snr / (1 + snr), heard, group.anchor_kappa * u, constant


def frozen(group: Group) -> cp.Expression:
    """Proposition 2's determinants of diagonal matrices, as sums of logarithms."""
    one, gamma, gamma_tilde, weight, constant = _frozen_terms(group)
    heard = cp.log(gamma_tilde + cp.multiply(weight, group.kappa))
    rates = group.add_up(heard, group.listener) + constant
    if len(group.owner) == 0:
        return rates
    own = cp.log(one + cp.multiply(gamma, group.x))
    return rates + group.add_up(own, group.owner)


def frozen_log_det(group: Group) -> cp.Expression:
    """Proposition 2 literally: log det(I + Γ_k Λ_k) + log det(Γ̃_k + K̄_k) for each user."""
    one, gamma, gamma_tilde, weight, constant = _frozen_terms(group)
    rates = []
    for k in range(len(group.users)):
        own, modes = np.flatnonzero(group.owner == k), np.flatnonzero(group.listener == k)
        k_bar = np.diag(weight[modes]) @ cp.diag(group.kappa[modes])
        rate = cp.log_det(np.diag(gamma_tilde[modes]) + k_bar)
        if len(own):
            rate += cp.log_det(np.diag(one[own]) + np.diag(gamma[own]) @ cp.diag(group.x[own]))
        rates.append(rate)
    return cp.hstack(rates) + constant
