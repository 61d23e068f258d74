"""What the forms of a minorant are written in: the powers and the interference of some users.

The variable is x = λ/unit on a set of entries, with units that make every coefficient at most one,
as does dividing each κ by the anchor's. Given raw gains near 1e-12, conic solvers return wrong
answers.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from beamee.model.inputs import Array, Indices, Mask
from beamee.reference.f6.surrogate import Surrogate


def adder(groups: Indices, size: int, weights: Array | float = 1.0) -> sparse.csr_array:
    """The matrix that adds a weighted vector up by group."""
    count = len(groups)
    return sparse.csr_array((weights * np.ones(count), (groups, np.arange(count))), (size, count))


class Group:
    """The G users in the (K,) mask `members`, numbered from 0, with their S entries and G·N modes.

    `x` and `unit` cover all of the (K, M) mask `entries`, since the other users interfere.

    Attributes:
        owner, listener: the user of each entry, and of each mode.
        x: (S,) the users' own powers, each in its unit.
        gain: (S, N) the power that one unit of an entry brings to each mode of its own user.
        kappa: (G·N,) the interference plus noise. Both it and `gain` are over the anchor's κ.
        anchor_kappa, u, gamma_tilde: (G·N,) at the anchor.
        snr: (S,) γ at the anchor, times the entry's unit.
    """

    def __init__(
        self, surrogate: Surrogate, members: Mask, entries: Mask, x: cp.Variable, unit: Array
    ) -> None:
        self.users = np.flatnonzero(members)
        senders, beams = np.nonzero(entries)
        own = np.flatnonzero(members[senders])
        kappa, de = surrogate.kappa[members], surrogate.de
        self.owner = np.searchsorted(self.users, senders[own])
        self.listener = np.indices(kappa.shape)[0].ravel()
        self.anchor_kappa = kappa.ravel()

        received = surrogate.gain[members][:, :, beams] * unit / kappa[:, :, None]
        others = self.users[:, None, None] != senders
        coupling = (received * others).reshape(kappa.size, -1)
        self.kappa = 1 / self.anchor_kappa + sparse.csr_array(coupling) @ x
        self.gain = received[self.owner, :, own]
        self.x = x[own] if own.size else np.empty(0)

        self.u = de.u[members].ravel()
        self.gamma_tilde = de.gamma_tilde[members].ravel()
        self.snr = (de.gamma[entries] * unit)[own]

    def add_up(self, terms: cp.Expression | Array, users: Indices) -> cp.Expression:
        """(G,): add up terms, each of which belongs to one of `users`."""
        return adder(users, len(self.users)) @ terms
