"""Branch on boxes of interference: a range for each receive mode of each user."""

import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.model.problem import Problem
from beamee.reference.bounds.box_bound import Boxes, Relaxation
from beamee.reference.bounds.box_multipliers import Found, improve
from beamee.reference.bounds.tree import Nodes, Outcome

_OUTWARD = 1e-12  # Every new end is moved outwards by this share, against rounding.
_MOST_BOXED_MODES = 6
_MOST_NUMBERS = 2e7  # in one box's largest array
_BATCH_NUMBERS = 1e5
_EFFORT_OF_FLOORS = 5  # With α, the search for multipliers takes this many times as long.
_NARROWEST = 1e-7  # A range this narrow has a secant error below rounding.
_AIM = 1.3  # Far from the target, aiming this factor below a box's bound lowers that bound most.


def root_box(model: Relaxation, nu: float) -> Boxes:
    """The box of every κ that the power limit allows, with first multipliers."""
    users, modes, _ = model.gain.shape
    boxed, corners = model.upper.shape
    most = model.most_power * model.load[:, : model.n_boxed].max(axis=(0, 2)).reshape(
        users, boxed, 1
    )
    high = 1 + most * (1 + _OUTWARD)
    high = np.where(most > 0, np.nextafter(high, np.inf), high)
    prices = np.concatenate([0.5 / high.ravel(), np.zeros(len(model.cost) - high.size - 1), [nu]])
    prices[model.floor_rows] = model.ceiling.first_alpha()
    return Boxes(
        np.ones_like(high), high, prices[:, None], np.full((users, modes, corners, 1), 0.5)
    )


def cut_hopeless_ends(model: Relaxation, boxes: Boxes, values: Array, excess: Array) -> Boxes:
    """Cut off the parts of each range in which the same multipliers already prove the target.

    A user's term is convex in each κ, so it lies below the chord between its best `values` on
    the two faces. Where that chord is `excess` below the user's maximum, nothing is left to find.
    """
    upper = model.upper[:, :, None]
    at_low, at_high = (
        np.where(face, values[:, None], -np.inf).max(axis=2) for face in (~upper, upper)
    )
    with np.errstate(all="ignore"):
        kept = excess / np.abs(at_low - at_high) * (1 + 1e-6) * (boxes.high - boxes.low)
        # fmin and fmax ignore the NaN of a failed solve.
        high = np.where(
            at_low > at_high, np.fmin(boxes.high, (boxes.low + kept) * (1 + _OUTWARD)), boxes.high
        )
        low = np.where(
            at_low < at_high, np.fmax(boxes.low, (boxes.high - kept) * (1 - _OUTWARD)), boxes.low
        )
    return boxes._replace(low=low, high=high)


def link_modes(model: Relaxation, boxes: Boxes) -> tuple[Boxes, Mask]:
    """Shrink each range by the user's other modes, and say which boxes are not empty.

    One user's modes hear the same interfering powers, so the ratio of their interference lies
    within the ratios of their gains.
    """
    gain = model.heard[:, : len(model.upper)]
    with np.errstate(all="ignore"):
        ratio = np.nan_to_num(gain[:, :, None] / gain[:, None], nan=0, posinf=np.inf).max(
            axis=3, initial=0
        )[..., None]
        most = np.fmin.reduce(ratio * (boxes.high - 1)[:, None], axis=2, initial=np.inf)
        least = np.fmax.reduce((boxes.low - 1)[:, :, None] / ratio, axis=1, initial=0)
    high = np.minimum(boxes.high, (1 + most) * (1 + _OUTWARD))
    low = np.maximum(boxes.low, (1 + least) * (1 - _OUTWARD))
    return boxes._replace(low=low, high=high), (low <= high).all(axis=(0, 1))


def split_scores(model: Relaxation, found: Found) -> Array:
    """(K, L, B) estimates of what the relaxation gains from each range, in nats.

    That is the secant error of log κ at the relaxed optimum, times the rate's sensitivity 1 − z.
    It is zero for a user with no power, whose ranges then need no splitting.
    """
    boxes = found.boxes
    weights = found.weights[:, None]
    upper = (weights * model.upper[:, :, None]).sum(axis=2)
    sensitivity = (weights * (1 - boxes.z[:, : len(model.upper)])).sum(axis=2)
    width = np.log(boxes.high / boxes.low)
    error = np.log1p(upper * np.expm1(width)) - upper * width
    error *= model.user_weights(boxes.prices) / model.ceiling.unit
    return np.nan_to_num(sensitivity * error) + 1e-6 * width**2


def split(boxes: Boxes, scores: Array) -> Boxes:
    """Halve each box at the geometric mean of its best-scoring range: lower halves, then upper."""
    flat = np.where(boxes.high > boxes.low, scores, -np.inf).reshape(-1, scores.shape[-1])
    chosen = (np.arange(len(flat))[:, None] == flat.argmax(axis=0)).reshape(scores.shape)
    middle = np.sqrt(boxes.low * boxes.high)
    halves = (
        boxes._replace(high=np.where(chosen, middle, boxes.high)),
        boxes._replace(low=np.where(chosen, middle, boxes.low)),
    )
    return Boxes(*(np.concatenate(pair, axis=-1) for pair in zip(*halves, strict=True)))


def boxed_modes(problem: Problem) -> int:
    """As many modes of each user as memory allows."""
    users, modes, beams = problem.omega.shape
    for boxed in range(min(modes, _MOST_BOXED_MODES) if users > 1 else 0, 0, -1):
        multipliers = users * boxed + len(problem.rows.bound)
        if users * multipliers * max(beams, modes * 2**boxed) <= _MOST_NUMBERS:
            return boxed
    return 0


class BoxBrancher:
    """Bounds and splits nodes that are boxes."""

    def __init__(self, model: Relaxation, gap: float) -> None:
        self.model = model
        self.gap = gap
        self._like = root_box(model, 1.0)
        numbers = model.gain[:, 0].size * model.upper.shape[1]
        effort = len(model.cost) / (model.n_boxed + len(model.floored) + 1)  # more with limits
        effort *= _EFFORT_OF_FLOORS if len(model.floored) else 1
        self.batch = max(1, int(_BATCH_NUMBERS / (numbers * effort)))

    def nodes(self, boxes: Boxes, bounds: Array) -> Nodes:
        """Boxes as the tree holds them."""
        low, high, prices, z = (array.reshape(array[..., 0].size, -1).T for array in boxes)
        return Nodes(bounds, low, high, np.hstack([prices, z]))

    def _boxes(self, nodes: Nodes) -> Boxes:
        parts = (nodes.low, nodes.high, *np.hsplit(nodes.warm, [len(self._like.prices)]))
        shapes = (array.shape[:-1] for array in self._like)
        return Boxes(
            *(np.ascontiguousarray(p.T).reshape(*s, -1) for p, s in zip(parts, shapes, strict=True))
        )

    def expand(self, nodes: Nodes, target: float, deadline: float) -> Outcome:
        """Bound some boxes; close each, or give its two halves."""
        model = self.model
        boxes = self._boxes(nodes)
        inherited = nodes.bound
        # With no feasible point yet, the aim is to show that a box is empty.
        aim = np.maximum(target, inherited / _AIM) if target > 0 else 0 * inherited
        excess = np.maximum(inherited - aim, self.gap * aim) * model.circuit
        found = improve(model, boxes, aim, excess, deadline)
        values = model.corner_values(found.boxes)
        offset = model.offset(found.boxes, values)
        bounds = np.minimum(inherited, model.bound(offset, found.boxes.prices))

        scores = split_scores(model, found)
        promise = np.where(
            bounds > target, bounds - scores.sum(axis=(0, 1)) / model.circuit, -np.inf
        )
        powers = [found.power[..., i] for i in sorted({promise.argmax(), bounds.argmax()})]
        done = (bounds <= target) | (boxes.high <= boxes.low * (1 + _NARROWEST)).all(axis=(0, 1))
        closed = float(bounds[done].max(initial=-np.inf))
        if done.all():
            return Outcome(nodes.take(~done), closed, powers)
        excess = (offset - model.allowance(found.boxes.prices, target))[~done]
        boxes = cut_hopeless_ends(model, found.boxes.take(~done), values[..., ~done], excess)
        halves, inhabited = link_modes(model, split(boxes, scores[..., ~done]))
        children = self.nodes(halves, np.tile(bounds[~done], 2)).take(inhabited)
        return Outcome(children, max(closed, target), powers)
