"""The compiled value, slopes and curvature of a formula, against finite differences."""

import numpy as np
import pytest
from numba import njit

from beamee.fast.general.interpreter import read, slopes_of
from beamee.fast.general.tangents import subtract_curvature, tangents_of
from beamee.objectives import formula as op

RNG = np.random.default_rng(0)
POWER = RNG.uniform(0.2, 1, (2, 3))
RATES = np.array([0.7, 1.3])
MOVING = np.array([4, 0, 5, 2])  # the working set, among the flattened powers
OF_RATES = RNG.normal(size=(2, len(MOVING)))  # Here the rates are linear in those entries.
NO_ROWS = np.zeros(0)


@njit
def compiled(formula, rates, power, of_rates, place, y, penalty):
    reading = read(formula, rates, power, y, penalty)
    slopes = slopes_of(formula, reading.partial, power.shape[0], power.shape[1])
    tangents = tangents_of(formula, reading.partial, of_rates, place)
    lower = np.zeros((of_rates.shape[1], of_rates.shape[1]))
    subtract_curvature(formula, reading.value, slopes.steps, tangents, lower)
    return reading.value[-1], slopes, tangents.slots[tangents.slot[-1]], lower


def moved(change):
    power = POWER.copy()
    power.flat[MOVING] += change
    return RATES + OF_RATES @ change, power


def derivatives(formula, change, y=NO_ROWS, penalty=NO_ROWS):
    """The value, the gradient found backwards and forwards, and the Hessian."""
    place = np.full(POWER.size, -1)
    place[MOVING] = np.arange(len(MOVING))
    value, slopes, forwards, lower = compiled(formula, *moved(change), OF_RATES, place, y, penalty)
    backwards = slopes.rates @ OF_RATES + slopes.power.ravel()[MOVING]
    return value, backwards, forwards, -(lower + np.tril(lower, -1).T)


def differences(function, step):
    changes = step * np.eye(len(MOVING))
    return lambda at: np.array([function(at + d) - function(at - d) for d in changes]) / (2 * step)


def formula_with(operation, constant):
    """(f(x, z) + 3·x + a load that does not move)², so that the chain rule has work to do."""
    steps = op.Builder()
    add = steps.step
    x = add(op.SUM, [add(op.RATE, [0]), add(op.RATE, [1]), add(op.LOAD, [0, 1])], [1, 0.5, -0.2])
    z = add(op.POWER, [add(op.LOAD, [2, 3, 4], [1, 2, 3], 0.5)], [1e-30], 0.5)
    if operation in (op.PRODUCT, op.QUOTIENT, op.LEAST):
        inner = add(operation, [x, z])
    else:
        inner = add(operation, [x], [1e-30], constant)
    add(op.POWER, [add(op.SUM, [inner, x, add(op.LOAD, [3])], [1, 3, 1])], [1e-30], 2.0)
    return steps.formula()


def in_numpy(function):
    def whole(change):
        rates, power = moved(change)
        power = power.ravel()
        x = rates[0] + 0.5 * rates[1] - 0.2 * (power[0] + power[1])
        z = np.sqrt(0.5 + power[2:5] @ [1, 2, 3])
        return (function(x, z) + 3 * x + power[3]) ** 2

    return whole


SMOOTH = {
    "root": (op.POWER, 0.3, lambda x, z: x**0.3),
    "power": (op.POWER, 1.5, lambda x, z: x**1.5),
    "cube": (op.POWER, 3.0, lambda x, z: x**3),
    "reciprocal": (op.POWER, -1.0, lambda x, z: 1 / x),
    "log": (op.LOG, 0.0, lambda x, z: np.log(x)),
    "exp": (op.EXP, 0.0, lambda x, z: np.exp(x)),
    "softplus": (op.SOFTPLUS, 0.0, lambda x, z: np.log(1 + np.exp(x))),
    "product": (op.PRODUCT, 0.0, lambda x, z: x * z),
    "quotient": (op.QUOTIENT, 0.0, lambda x, z: x / z),
    "least, away from its kink": (op.LEAST, 0.0, min),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SMOOTH)
def test_value_slopes_and_curvature(name):
    operation, constant, function = SMOOTH[name]
    whole, here = in_numpy(function), np.zeros(len(MOVING))
    formula = formula_with(operation, constant)
    value, backwards, forwards, hessian = derivatives(formula, here, np.zeros(2), np.zeros(2))
    assert value == pytest.approx(whole(here), rel=1e-14)
    np.testing.assert_allclose(backwards, differences(whole, 1e-6)(here), rtol=1e-7)
    np.testing.assert_allclose(forwards, backwards, rtol=1e-12)
    expected = differences(differences(whole, 1e-4), 1e-4)(here)
    np.testing.assert_allclose(hessian, expected, atol=1e-6 * np.abs(expected).max())


def test_a_rounded_kink_has_the_slopes_of_its_own_value():
    formula, here = formula_with(op.LEAST, 0.0), np.zeros(len(MOVING))
    y, penalty = np.array([0.3, 0.7]), np.array([0.2, 0.1])
    value, backwards, forwards, _ = derivatives(formula, here, y, penalty)
    assert in_numpy(min)(here) < value < in_numpy(lambda x, z: 0.3 * x + 0.7 * z)(here)
    expected = differences(lambda change: derivatives(formula, change, y, penalty)[0], 1e-6)(here)
    np.testing.assert_allclose(backwards, expected, rtol=1e-7)
    np.testing.assert_allclose(forwards, backwards, rtol=1e-12)


@pytest.mark.parametrize("name", ["root", "reciprocal", "log"])
def test_a_negative_minorant_is_outside_the_domain(name):
    negative_rates = -10 * np.linalg.pinv(OF_RATES) @ RATES
    formula = op.Builder()
    formula.step(SMOOTH[name][0], [formula.step(op.RATE, [0])], [1e-30], SMOOTH[name][1])
    assert np.isnan(derivatives(formula.formula(), negative_rates)[0])
