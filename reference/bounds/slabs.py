"""Branch on slabs of interference: one range for each user, whatever its number of modes."""

import math
import time

import numpy as np

from beamee.model.inputs import Array
from beamee.reference.bounds.slab_bound import Multipliers, SlabRelaxation
from beamee.reference.bounds.slab_tuning import Found, SlabTuner
from beamee.reference.bounds.tree import Nodes, Outcome
from beamee.workers.threads import poll

_BATCH_NUMBERS, _BATCH = 1e7, 16  # K·N·M² and slabs in one batch, at most
_NARROWEST = 1e-3  # in log(1 + s). What is left of the gap then is the slabs' floor.
# As a share of one user's rate: what a range of unit width may hide from the typical vertex
_UNSEEN = 6e-3


class SlabBrancher:
    """Bounds and splits nodes that are slabs. A node's warm start is y/a, then log ν, α and β."""

    def __init__(self, model: SlabRelaxation) -> None:
        self.model = model
        a = model.a
        self.batch = int(np.clip(_BATCH_NUMBERS / (model.gain.size * a.shape[1]), 1, _BATCH))
        self._a = np.where(a > 0, a, 1)
        self.tuner = SlabTuner(model)

    def root(self, bound: float) -> Nodes:
        """The slab that holds every allocation, whose objective is at most `bound`."""
        model, ceiling = self.model, self.model.ceiling
        ends = model.root()
        nu = bound * (ceiling.xi + 0.1 * ceiling.circuit / ceiling.most_power)
        alpha, beta = ceiling.first_alpha(), np.zeros(model.n_limits)
        warm = self._warm(Multipliers(np.zeros_like(model.a), nu, alpha, beta))
        return Nodes(np.array([bound]), ends[None, :, 0], ends[None, :, 1], warm[None])

    def completed(self, nodes: Nodes) -> Nodes:
        """Stored nodes, with zeros for α and β if they come from a checkpoint of version 1."""
        missing = self.root(1.0).warm.shape[1] - nodes.warm.shape[1]
        return nodes._replace(warm=np.pad(nodes.warm, ((0, 0), (0, missing))))

    def _warm(self, multipliers: Multipliers) -> Array:
        y, nu, alpha, beta = multipliers
        return np.concatenate([(y / self._a).ravel(), [np.log(nu)], alpha, beta], dtype=np.float32)

    def _multipliers(self, warm: Array) -> Multipliers:
        a = self.model.a
        y, rest = warm[: a.size].reshape(a.shape), warm[a.size :].astype(float)
        first_beta = 1 + len(self.model.ceiling.priced)
        return Multipliers(y * a, float(np.exp(rest[0])), rest[1:first_beta], rest[first_beta:])

    def _loosest(self, found: Found, bound: float) -> int | None:
        """The user that gains most from mixing its two ends, rather than meeting their mean."""
        ends, multipliers, _ = found.slab
        totals = np.column_stack([ends, (found.shares * ends).sum(axis=1)])
        values = self.tuner.typical_values(totals, multipliers)[0]
        gains = np.nan_to_num((found.shares * values[:, :2]).sum(axis=1) - values[:, 2])
        if self.model.ceiling.max_min:  # A small α understates the gain: it rises after the cut.
            gains /= np.sqrt(self.tuner.stakes(multipliers, bound))
        widths = np.diff(np.log1p(ends))[:, 0]
        gains += _UNSEEN * self.tuner.rate(bound) * widths**2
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
            ends = np.column_stack([low, high])
            found = self.tuner.improve(ends, self._multipliers(warm), bound, target)
            bound = min(bound, model.bound(found.slab))
            powers = [found.power]
            if bound <= target or (user := self._loosest(found, bound)) is None:
                closed = max(closed, bound)
                continue
            warm = self._warm(found.slab.multipliers)
            cut = np.arange(len(low)) == user
            middle = np.expm1((np.log1p(low) + np.log1p(high)) / 2)
            children += [
                (bound, low, np.where(cut, middle, high), warm),
                (bound, np.where(cut, middle, low), high, warm),
            ]
        return Outcome(nodes.like(children), closed, powers)
