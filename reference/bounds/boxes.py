"""Make, shrink and split boxes of interference."""

import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.reference.bounds.dual_bound import Boxes, Relaxation
from beamee.reference.bounds.multipliers import Found

_OUTWARD = 1e-12  # Every new end is moved outwards by this share, against rounding.


def root_box(model: Relaxation, nu: float) -> Boxes:
    """The box of every κ that the power limit allows, with first multipliers."""
    users, modes, _ = model.gain.shape
    boxed, corners = model.upper.shape
    most = model.most_power * model.load[:, :-1].max(axis=(0, 2)).reshape(users, boxed, 1)
    high = 1 + most * (1 + _OUTWARD)
    high = np.where(most > 0, np.nextafter(high, np.inf), high)
    prices = np.append(0.5 / high.ravel(), nu)[:, None]
    return Boxes(np.ones_like(high), high, prices, np.full((users, modes, corners, 1), 0.5))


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
    gain = model.gain[:, : len(model.upper)]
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
    boxes, weights = found.boxes, found.weights[:, None]
    upper = (weights * model.upper[:, :, None]).sum(axis=2)
    sensitivity = (weights * (1 - boxes.z[:, : len(model.upper)])).sum(axis=2)
    width = np.log(boxes.high / boxes.low)
    error = np.log1p(upper * np.expm1(width)) - upper * width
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
