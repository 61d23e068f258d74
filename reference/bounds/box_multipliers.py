"""Find good multipliers for many boxes at once. Nothing here affects the validity of a bound.

The dual problem is convex and small: minimise Σ_k max over corners of h(y, ν) + ν·Pmax over
y >= 0 and ν >= ξ·target. Each h is itself a minimum over z, which a few Newton steps keep track
of. A primal-dual interior-point method handles the maxima; its weights θ on the corners describe
the relaxed optimum, which guides the branching.
For max-min, each step also keeps a sum of the α fixed: see `Ceiling.sharing`.
"""

import time
from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array
from beamee.reference.bounds.box_bound import Boxes, Relaxation, per_user
from beamee.workers.threads import poll

_CENTRING = 0.2  # Each step aims at this share of the duality gap.
_TO_BOUNDARY = 0.9  # A step goes at most this far towards a bound, so as to stay inside.
_STEPS = 15
_THOROUGH_STEPS = 60
_OVERSHOOT = 4.0  # After a rise of this many gaps,
_RETREAT = 0.7  # go so far back to the best.
_OPTIMISM = 1.5  # A box is given up if this many times the foreseen fall would not close it.


class Found(NamedTuple):
    """Boxes with their best multipliers, and the relaxed optimum in each."""

    boxes: Boxes
    weights: Array  # (K, V, B): θ
    power: Array  # (K, M, B)


class _Local(NamedTuple):
    """Each corner's water-filling at the present multipliers."""

    gamma: Array  # (K, M, V, B)
    share: Array  # (K, M, V, B): γλ/(1 + γλ)
    hessian: Array  # (K, N, N, V, B): in log z
    gradient: Array  # (K, N, V, B): in log z


def _solve_small(matrix: Array, right: Array) -> Array:
    """Solve (K, N, N, V, B) positive definite systems for (K, N, R, V, B), all at once."""
    modes = matrix.shape[1]
    both = np.concatenate([matrix, right], axis=2)
    for n in range(modes):
        row = both[:, n, n + 1 :]
        row *= 1 / both[:, n, n, None]
        for other in range(modes):
            if other != n:
                both[:, other, n + 1 :] -= both[:, other, n, None] * row
    return both[:, :, modes:]


def _water_fill(model: Relaxation, price: Array, kappa: Array, z: Array) -> _Local:
    users, modes, _ = model.gain.shape
    u = z / kappa
    gamma = np.maximum(model.gamma(u), price)  # A dry beam acts as one exactly at the level.
    inverse = 1 / gamma
    share = (gamma - price) * inverse
    pulled = u * per_user(model.gain, share * inverse)
    wet = np.where(share > 0, 1.0, 0.0)
    hessian = per_user(model.pairs, (wet - 2 * share) * inverse * inverse)
    hessian = hessian.reshape(users, modes, *z.shape[1:]) * u[:, :, None] * u[:, None]
    pulled += z
    for n in range(modes):
        hessian[:, n, n] += pulled[:, n]
    return _Local(gamma, share, hessian, pulled - 1)


def _moved(z: Array, step: Array) -> Array:
    """z after a damped step in log z. At its optimum z is at most 1."""
    size = np.abs(step).max(axis=1, keepdims=True)
    return np.minimum(z * np.exp(step / (1 + 0.5 * size)), 1)


def _settle(
    model: Relaxation, price: Array, kappa: Array, z: Array, steps: int
) -> tuple[Array, _Local]:
    for _ in range(steps):
        poll()
        local = _water_fill(model, price, kappa, z)
        z = _moved(z, -_solve_small(local.hessian, local.gradient[:, :, None])[:, :, 0])
    return z, _water_fill(model, price, kappa, z)


def _gram(left: Array, right: Array) -> Array:
    """Σ over the middle axes of outer products of (D, ..., B) arrays, as (B, D, D)."""
    flat = [
        np.ascontiguousarray(a.reshape(len(a), -1, a.shape[-1]).transpose(2, 0, 1))
        for a in (left, right)
    ]
    return flat[0] @ flat[1].transpose(0, 2, 1)


class _Derivatives(NamedTuple):
    values: Array  # (K, V, B): h
    slopes: Array  # (D, K, V, B): ∂h/∂prices
    curvature: Array  # (B, D, D): Σ θ ∂²h/∂prices²
    response: Array  # (K, N, D + 1, V, B): of log z to each price, then its own Newton step
    power: Array  # (K, M, B): Σ θ λ


def _values(model: Relaxation, boxes: Boxes, kappa: Array, price: Array, local: _Local) -> Array:
    filled = (np.log(local.gamma / price) - local.share).sum(axis=1)
    own = filled + (boxes.z - 1 - np.log(boxes.z)).sum(axis=1)
    return model.user_weights(boxes.prices) * own + model.credit(boxes, kappa)


def _derivatives(
    model: Relaxation,
    boxes: Boxes,
    kappa: Array,
    price: Array,
    local: _Local,
    values: Array,
    weights: Array,
) -> _Derivatives:
    users, modes, _ = model.gain.shape
    boxed = len(model.upper)
    wet = local.share > 0
    power = local.share / price
    slopes = -per_user(model.load, power)
    for k in range(users):
        slopes[k, k * boxed : (k + 1) * boxed] += kappa[k, :boxed] - 1
    bend = wet / (local.gamma * local.gamma)
    mixed = np.stack(
        [per_user(model.load * model.gain[:, n, None], bend) for n in range(modes)], axis=1
    )
    mixed *= (boxes.z / kappa)[:, :, None]  # −∂²h/∂log z ∂prices
    # A floor's multiplier raises its user's weight, which acts as all its prices falling alike.
    weight = model.user_weights(boxes.prices)
    credit = model.credit(boxes, kappa)
    for k, row in zip(model.floored.tolist(), model.floor_rows, strict=True):
        slopes[k, row] = (values[k] - credit[k]) / weight[k] + local.share[k].sum(axis=0)
        mixed[k, :, row] = -(mixed[k] * boxes.prices[:, None]).sum(axis=1) / weight[k]
    pushes = [mixed / weight[:, None, None], -local.gradient[:, :, None]]
    response = _solve_small(local.hessian, np.concatenate(pushes, axis=2))
    price = price[:, :, 0]
    direct = (wet * weights[:, None]).sum(axis=2) / (price * price * weight)  # (K, M, B)
    load = model.load.transpose(1, 0, 2).reshape(len(boxes.prices), -1)
    curvature = (load * direct.reshape(load.shape[1], -1).T[:, None]) @ load.T
    for k, row in zip(model.floored.tolist(), model.floor_rows, strict=True):
        curvature[:, row] = curvature[:, :, row] = -(model.load[k] @ (direct[k] * price[k])).T
        curvature[:, row, row] = (direct[k] * price[k] ** 2).sum(axis=0)
    pair = mixed * weights[:, None, None], response[:, :, :-1]
    curvature -= _gram(*(array.transpose(2, 0, 1, 3, 4) for array in pair))
    slopes -= (mixed * response[:, :, -1:]).sum(axis=1)
    return _Derivatives(
        values, slopes.swapaxes(0, 1), curvature, response, (power * weights[:, None]).sum(axis=2)
    )


class _Interior(NamedTuple):
    """The interior-point variables beside the prices."""

    weights: Array  # (K, V, B): θ
    slack: Array  # (K, V, B): how far each corner lies below its user's maximum
    spare: Array  # (D, B): the multipliers of the prices' lower bounds

    def gap(self, room: Array) -> Array:
        return (self.weights * self.slack).sum(axis=(0, 1)) + (self.spare * room).sum(axis=0)


def _length(*pairs: tuple[Array, Array]) -> Array:
    """For each box, the longest step up to 1 that keeps a tenth of every value."""
    shrink = [(-step / value).reshape(-1, value.shape[-1]).max(axis=0) for value, step in pairs]
    return _TO_BOUNDARY / np.maximum(np.max(shrink, axis=0), _TO_BOUNDARY)


def _newton(
    state: _Interior, room: Array, cost: Array, held: Array | None, h: _Derivatives
) -> tuple[Array, _Interior, Array]:
    """One primal-dual step: the move of the prices, the new state, and the fall it foresees.

    The move is at right angles to `held`, if that is given.
    """
    weights, slack, spare = state
    tau = _CENTRING * state.gap(room) / (weights[..., 0].size + len(room))
    stiffness = weights / slack
    total = stiffness.sum(axis=1, keepdims=True)
    centred = h.slopes - (stiffness * h.slopes).sum(axis=2, keepdims=True) / total
    below = h.values - h.values.max(axis=1, keepdims=True)
    top = (tau / slack + stiffness * below).sum(axis=1, keepdims=True) / total
    aimed = tau / slack + weights + stiffness * (below - top)
    right = tau / room - cost - (aimed * h.slopes).sum(axis=(1, 2))
    matrix = h.curvature + _gram(centred * stiffness, centred)
    np.einsum("bii->bi", matrix)[:] += (spare / room).T
    scale = 1 / np.sqrt(np.abs(np.diagonal(matrix, axis1=1, axis2=2)))[:, :, None]
    matrix = matrix * scale * scale.transpose(0, 2, 1)
    matrix = np.where(np.isfinite(matrix), matrix, 0) + 1e-12 * np.eye(len(room))

    def solved(vector: Array) -> Array:
        return (scale * np.linalg.solve(matrix, scale * vector.T[:, :, None]))[:, :, 0].T

    move = solved(right)
    if held is not None:
        across = solved(held)
        move -= across * (held * move).sum(axis=0) / (held * across).sum(axis=0)

    change = (centred * move[:, None, None]).sum(axis=0)
    steps = (
        aimed + stiffness * change - weights,
        top - below - change - slack,
        (tau - spare * move) / room - spare,
    )
    primal = _length((slack, steps[1]), (room, move))
    dual = _length((weights, steps[0]), (spare, steps[2]))
    new = _Interior(weights + dual * steps[0], slack + primal * steps[1], spare + dual * steps[2])
    return primal * move, new, (right * move).sum(axis=0)


def improve(
    model: Relaxation,
    boxes: Boxes,
    target: Array,
    excess: Array,
    deadline: float,
    thorough: bool = False,
) -> Found:
    """Lower each box's bound towards the (B,) `target`, starting from the box's multipliers.

    `excess` guesses how many nats the bound is too high. Unless `thorough`, work on a box ends
    once it is below the target or plainly cannot get there.
    """
    count = len(target)
    users, _, beams = model.gain.shape
    best = Found(
        Boxes(*(array.copy() for array in boxes)),
        np.zeros(boxes.z[:, 0].shape),
        np.zeros((users, beams, count)),
    )
    lowest = np.full(count, np.inf)
    active = np.arange(count)
    floor = np.zeros(boxes.prices.shape)
    cost = np.repeat(model.cost[:, None], count, axis=1)
    cost[model.floor_rows] = -model.ceiling.needs(target)
    max_min = model.ceiling.max_min
    floor[-1] = model.xi * target
    tau = excess / (best.weights[..., 0].size + len(floor))
    # Start clear of the lower bounds, by as much as costs about τ.
    ranges = np.abs(cost)
    ranges[: model.n_boxed] = (boxes.high - 1).reshape(-1, count)
    room = np.maximum(boxes.prices - floor, 0.1 * tau / np.maximum(ranges, 1e-9))
    state = None
    patient = len(model.floored) > 0
    if thorough:
        steps = _THOROUGH_STEPS
    elif patient:
        steps = 2 * _STEPS
    else:
        steps = _STEPS
    settling = 6 if thorough else 1
    for iteration in range(steps):
        poll()
        boxes = boxes._replace(prices=floor + room)
        kappa = model.corners(boxes)
        price = model.beam_prices(boxes.prices)
        rounds = settling + 1 if iteration == 0 else settling
        z, local = _settle(model, price, kappa, boxes.z, rounds)
        boxes = boxes._replace(z=z)
        values = _values(model, boxes, kappa, price, local)
        if state is None:
            slack = values.max(axis=1, keepdims=True) - values + tau * values.shape[1] ** 0.5
            state = _Interior(1 / slack / (1 / slack).sum(axis=1, keepdims=True), slack, tau / room)
        h = _derivatives(model, boxes, kappa, price, local, values, state.weights)
        over = values.max(axis=1).sum(axis=0) + (cost * room).sum(axis=0)
        if not max_min:  # There, the target is among the costs.
            over -= target * model.circuit
        better = over < lowest[active]
        lowest[active[better]] = over[better]
        best.boxes.prices[:, active[better]] = boxes.prices[:, better]
        best.boxes.z[..., active[better]] = z[..., better]
        best.weights[..., active] = state.weights
        best.power[..., active] = h.power

        gap = state.gap(room)
        held = None
        if max_min:
            held = np.zeros_like(cost)
            held[model.floor_rows] = cost[model.floor_rows] * model.ceiling.sharing(target)
        move, moved, fall = _newton(state, room, cost, held, h)
        # A floor's multiplier meets no curvature while its user is dry, and so can overshoot.
        lost = (over > lowest[active] + _OVERSHOOT * gap) & patient
        state = _Interior(
            *(np.where(lost, old, new) for old, new in zip(state, moved, strict=True))
        )
        move = np.where(lost, (best.boxes.prices[:, active] - boxes.prices) * _RETREAT, move)
        room = room + move
        step = (h.response[:, :, :-1] * move[:, None]).sum(axis=2) + h.response[:, :, -1]
        boxes = boxes._replace(z=np.where(lost, best.boxes.z[..., active], _moved(z, step)))
        reachable = lowest[active] < _OPTIMISM * (gap + fall)
        going = (
            gap + fall > 1e-11 * target * model.circuit
            if thorough
            else (over > 0) & (reachable | (iteration < (10 if patient else 2)))
        )
        going &= np.isfinite(room).all(axis=0)
        if not going.any() or time.monotonic() > deadline:
            break
        if going.all():
            continue
        boxes = boxes.take(going)
        active = active[going]
        target = target[going]
        floor = floor[:, going]
        cost = cost[:, going]
        room = room[:, going]
        state = _Interior(*(array[..., going] for array in state))
    return best
