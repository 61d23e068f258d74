"""The two figures of a result that `trade_off` weighs against each other."""

from beamee.runs.result import Result


def weighted_rate(result: Result) -> float:
    """The sum rate with the problem's weights, whatever was maximised; bit/s/Hz."""
    weights = result.problem.weights
    return result.sum_rate if weights is None else float(weights @ result.rates)


def weighted_ee(result: Result) -> float:
    """The EE with the problem's weights, whatever was maximised; bit/Hz/J."""
    problem = result.problem
    return weighted_rate(result) / (problem.xi * result.total_power + problem.circuit_power)
