"""The objective and the constraints that the samples beside this file were made with."""

import cvxpy as cp


def f(m):
    return cp.sum(cp.log(m.rates)) - 20 * cp.sum(m.power) - 5


def g(m):
    return [cp.sum(m.power[0]) <= 0.01, m.power[:, :2] <= 0.015, m.rates >= 0.1]
