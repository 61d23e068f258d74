"""Branch on slabs of interference: one range for each user, whatever its number of modes."""

import math
import time
from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.reference.bounds.slab_bound import Slab, SlabRelaxation
from beamee.reference.bounds.slab_multipliers import descend, sweep
from beamee.reference.bounds.tree import Nodes, Outcome
from beamee.workers.threads import poll

_BATCH_NUMBERS, _BATCH = 1e7, 16  # K·N·M² and slabs in one batch, at most
_NARROWEST = 1e-3  # in log(1 + s). What is left of the gap then is the slabs' floor.
_BFGS_STEPS = 25
# As shares of one user's rate: the rounding of maxima, the gain that is worth a further BFGS step,
# and the accuracy of a vertex.
_WIDTH = 6e-3
_ENOUGH = 2e-4
_ACCURACY = 3e-4
_UNSEEN = 6e-3  # likewise: what a range of unit width may hide from the typical vertex


class Found(NamedTuple):
    """Multipliers, and the relaxed optimum that goes with them."""

    slab: Slab
    power: Array  # (K, M)
    shares: Array  # (K, 2): of each end


class SlabBrancher:
    """Bounds and splits nodes that are slabs. A node's warm start is y/a, then log ν."""

    def __init__(self, model: SlabRelaxation) -> None:
        self.model = model
        a = model.a
        self.batch = int(np.clip(_BATCH_NUMBERS / (model.gain.size * a.shape[1]), 1, _BATCH))
        self._reached = a > 0
        self._a = np.where(a > 0, a, 1)
        # (K, N): the signature of interference that is spread evenly over the beams
        self._typical = (model.signature * a[:, :, None]).sum(axis=1) / self._a.sum(axis=1)[:, None]

    def root(self, bound: float) -> Nodes:
        """The slab that holds every allocation, whose EE is at most `bound`."""
        model = self.model
        ends = self.model.root()
        nu = bound * (model.xi + 0.1 * model.circuit / model.most_power)
        warm = self._warm(np.zeros_like(model.a), nu)
        return Nodes(np.array([bound]), ends[None, :, 0], ends[None, :, 1], warm[None])

    def _warm(self, y: Array, nu: float) -> Array:
        return np.append(y / self._a, math.log(nu)).astype(np.float32)

    def _rate(self, ee: float) -> float:
        """Roughly one user's rate at this EE, as a scale for what is small."""
        model = self.model
        return ee * (model.circuit + min(model.xi * model.most_power, model.circuit)) / len(model.a)

    def _typical_values(self, totals: Array, y: Array, nu: float) -> tuple[Array, Array]:
        """What each user's typical vertex is worth at each of its `totals`, and its z."""
        model = self.model
        typical = self._typical[:, None].copy()
        z = np.full((*totals.shape, 1, model.gain.shape[1]), 0.5)
        values = sweep(model.gain, model.weights, typical, totals, y, nu, z, True, 1e-7)
        return values[:, :, 0], z[:, :, 0].copy()

    def improve(self, ends: Array, y: Array, nu: float, bound: float) -> Found:
        """Search for a slab's multipliers, from those of a parent whose EE is at most `bound`."""
        model = self.model
        users, modes, beams = self.model.gain.shape
        rate = self._rate(bound)
        z = np.full((users, 2, beams, modes), 0.5)
        accuracy = _ACCURACY * rate / model.weights.max()
        vertices = model.gain, model.weights, model.signature, ends
        typical, z_typical = self._typical_values(ends, y, nu)
        above = sweep(*vertices, y, nu, z, False, accuracy) - typical[:, :, None]
        new = y.copy()
        power = np.zeros((users, beams))
        shares = np.zeros((users, 2))
        fixed = (
            *(model.gain, model.weights, model.a, self._typical, ends, above),
            *(model.xi, model.circuit, model.most_power, _WIDTH * rate),
            *(z_typical, new, power, shares),
        )
        scales = np.append(rate * ends / np.maximum(ends[:, 1:], 1e-300), 1 / rate)
        # Start from the levels of the parent's y. Should a price not be positive, leave out y < 0.
        for start in (y, np.maximum(y, 0)):
            values = above + ends[:, :, None] * (start / self._a)[:, None]
            levels = values.max(axis=2, where=self._reached[:, None], initial=-1e9)
            point = np.append(np.where(ends > 0, levels + _WIDTH * rate, 0.0), math.log(nu))
            if (
                descend(point, np.diag(0.03 * scales), _BFGS_STEPS, _ENOUGH * rate, fixed)
                < math.inf
            ):
                y = new
                nu = math.exp(point[-1])
                break
        sweep(*vertices, y, nu, z, True, accuracy)
        return Found(Slab(ends, y, nu, z), power, shares)

    def _loosest(self, found: Found, bound: float) -> int | None:
        """The user that gains most from mixing its two ends, rather than meeting their mean."""
        ends, y, nu, _ = found.slab
        totals = np.column_stack([ends, (found.shares * ends).sum(axis=1)])
        values = self._typical_values(totals, y, nu)[0]
        gains = np.nan_to_num((found.shares * values[:, :2]).sum(axis=1) - values[:, 2])
        widths = np.diff(np.log1p(ends))[:, 0]
        gains += _UNSEEN * self._rate(bound) * widths**2
        scores = np.where(widths > _NARROWEST, gains, -np.inf)
        return int(scores.argmax()) if widths.max() > _NARROWEST else None

    def expand(self, nodes: Nodes, target: float, deadline: float) -> Outcome:
        """Bound some slabs; close each, or give its two halves."""
        model = self.model
        children = []
        closed = -math.inf
        powers = []
        for bound, low, high, warm in zip(*nodes, strict=True):
            poll()
            if time.monotonic() > deadline:
                children.append((bound, low, high, warm))
                continue
            y = warm[:-1].reshape(model.a.shape) * model.a
            nu = math.exp(warm[-1])
            found = self.improve(np.column_stack([low, high]), y, nu, bound)
            bound = min(bound, model.bound(found.slab))
            powers = [found.power]
            if bound <= target or (user := self._loosest(found, bound)) is None:
                closed = max(closed, bound)
                continue
            warm = self._warm(found.slab.y, found.slab.nu)
            cut = np.arange(len(low)) == user
            middle = np.expm1((np.log1p(low) + np.log1p(high)) / 2)
            children += [
                (bound, low, np.where(cut, middle, high), warm),
                (bound, np.where(cut, middle, low), high, warm),
            ]
        return Outcome(nodes.like(children), closed, powers)
