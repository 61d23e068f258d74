"""The minorants of weak users, each divided by its own size. docs/cone-form.md derives them.

A conic solver computes the logarithm of a number near 1 to about 1e-10, whatever the scaling. So a
rate of 1e-6 nats would have four digits. But each such term is a linear one less a divergence,

    D(a, b) = a·log(a/b) − a + b = ∫ (1 − t)·(a − b)² / (b + t·(a − b)) dt,   for t from 0 to 1.

Gauss's rule makes the integral a short sum of squares over linear terms, and those can be scaled.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import roots_sh_jacobi

from beamee.model.inputs import Array, Indices
from beamee.reference.f6.group import Group, adder

# For the weight 1 − t. While a/b is between 0.7 and 1.4, the sum is D to 1e-10 of its value.
_NODES, _WEIGHTS = roots_sh_jacobi(5, 2, 1)


class Shares(NamedTuple):
    """Concave terms, each as a share of its user's size, and the cones that they need."""

    value: cp.Expression
    cones: list[cp.Constraint]


def _less_divergence(
    group: Group, size: Array, users: Indices, b: cp.Expression | Array, difference: cp.Expression
) -> Shares:
    """(G,): −Σ D(b + difference, b) / size, for terms that belong to `users`."""
    scaled = cp.multiply(1 / np.sqrt(size[users]), difference)
    total, cones = 0.0, []
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        between = b + node * difference
        quotient = cp.Variable(len(users))  # The cone says that it is at least scaled² / between.
        cones.append(cp.SOC(quotient + between, cp.vstack([2 * scaled, quotient - between])))
        total += weight * quotient
    return Shares(-group.add_up(total, users), cones)


def _sum(*terms: Shares) -> Shares:
    return Shares(sum(term.value for term in terms), [c for term in terms for c in term.cones])


def exact(group: Group, size: Array) -> Shares:
    """The most, over p, of Σ (p − rel_entr(p, Wλ/κ^(ℓ))) − Σ D(1 − q, 1) − Σ D(s, κ/κ^(ℓ))."""
    gain = group.gain
    entry, mode = np.nonzero(gain)
    if len(entry) == 0:
        return _less_divergence(group, size, group.listener, group.kappa, 1 - group.kappa)
    owner = group.owner[entry]
    p = cp.Variable(len(entry))  # as a share of its user's size
    q = adder(entry, len(gain), size[owner]) @ p
    s = 1 - adder(owner * gain.shape[1] + mode, len(group.listener), size[owner]) @ p
    linear = cp.multiply(np.log(gain[entry, mode] / size[owner]) + 1, p)
    return _sum(
        Shares(group.add_up(linear - cp.rel_entr(p, group.x[entry]), owner), []),
        _less_divergence(group, size, group.owner, np.ones(len(gain)), -q),
        _less_divergence(group, size, group.listener, group.kappa, s - group.kappa),
    )


def frozen(group: Group, size: Array) -> Shares:
    """Proposition 2, with each log(1 + z) written as z − D(1, 1 + z)."""
    heard = group.gamma_tilde * group.u
    rise = group.kappa - 1
    # What is left of the logarithms' linear terms and constants, once the tangent of R⁻ is taken
    left = -heard - np.log1p(-heard) - cp.multiply(heard, rise)
    z = cp.multiply(1 - heard, rise)
    terms = [
        Shares(group.add_up(left, group.listener) / size, []),
        _less_divergence(group, size, group.listener, 1 + z, -z),
    ]
    if len(group.owner) > 0:
        snr = cp.multiply(group.snr, group.x)
        terms.append(Shares(group.add_up(snr, group.owner) / size, []))
        terms.append(_less_divergence(group, size, group.owner, 1 + snr, -snr))
    return _sum(*terms)
