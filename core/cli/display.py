"""An allocation in words. Users and beams are counted from 1 here."""

import numpy as np

from beamee.cli.console import print_table
from beamee.model.ergodic import MonteCarlo
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.result import Result
from beamee.model.units import format_power, to_dbm


def _level(watts: float) -> str:
    return f"{format_power(watts)} ({to_dbm(watts):.1f} dBm)" if watts else "0 W"


def _beam_ranges(power: Array) -> str:
    beams = np.flatnonzero(power) + 1
    runs = np.split(beams, np.flatnonzero(np.diff(beams) > 1) + 1) if len(beams) else []
    return (
        ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs) or "none"
    )


def print_problem(problem: Problem) -> None:
    """Print the sizes and parameters."""
    print(f"Problem      {problem.dimensions}, budget {_level(problem.p_max)}")
    print(
        f"             noise {to_dbm(problem.noise):.1f} dBm, xi {problem.xi:g}, "
        f"Pc {format_power(problem.p_c)}, Ps {format_power(problem.p_s)}"
    )


def _print_trace(result: Result) -> None:
    """One row an iterate. η and μ are the last of the step that led to it."""
    assert result.trace is not None
    etas, mus = ([np.empty(0), *steps] for steps in (result.trace.eta, result.trace.mu))
    rows = [
        (
            str(step),
            f"{result.history[step]:.10g}",
            format_power(power.sum()),
            str(np.count_nonzero(power)),
            *(f"{inner[step][-1]:.8g}" if len(inner[step]) else "-" for inner in (etas, mus)),
        )
        for step, power in enumerate(result.trace.iterates)
    ]
    print()
    print_table(
        ("Step", "Objective", "Power", "In use", "η (bit/Hz/J)", "μ (bit/s/Hz/W)"), rows, left=()
    )


def print_result(result: Result, true: MonteCarlo) -> None:
    """Print a result, user by user, with its Monte-Carlo estimate."""
    print_problem(result.problem)
    remarks = [result.method, result.solver, "frozen DE" * (result.de == "frozen")]
    remarks.append("maximising the sum rate" * (result.objective == "sum_rate"))
    remarks.append("not polished" * (result.settings.get("polish") is False))
    print(f"Method       {', '.join(filter(None, remarks))}")
    print(
        f"Status       {result.status} after {result.iterations} iterations, "
        f"stationarity {result.stationarity:.1e}"
    )
    if result.optima is not None:
        optima = result.optima / (result.optima[0] or 1.0)
        distinct = 1 + np.count_nonzero(-np.diff(optima) > 1e-8)
        print(
            f"Search       {len(optima)} local solves met {distinct} optima; "
            f"{np.count_nonzero(optima > 1 - 1e-8)} reached the best, the median is "
            f"{1 - np.median(optima):.2%} below it and the worst {1 - optima[-1]:.2%}"
        )
    print(f"EE           {result.ee:.8g} bit/Hz/J by the deterministic equivalent (DE)")
    print(f"True EE      {true.ee:.5g} bit/Hz/J by Monte Carlo, standard error {true.ee_error:.1g}")
    print(f"Sum rate     {result.sum_rate:.8g} bit/s/Hz")
    binds = "binds" if result.budget_binds else "does not bind"
    print(f"Power used   {_level(result.total_power)}; the budget {binds}\n")
    rows = [
        (str(k), f"{rate:.4g}", format_power(power.sum()), _beam_ranges(power))
        for k, (rate, power) in enumerate(zip(result.rates, result.power, strict=True), 1)
    ]
    print_table(("User", "Rate (bit/s/Hz)", "Power", "Beams (from 1)"), rows, left=(3,))
    idle = [str(k + 1) for k in np.flatnonzero(~result.power.any(axis=1))]
    if idle:
        who = f"Users {', '.join(idle)} get" if len(idle) > 1 else f"User {idle[0]} gets"
        print(f"\n{who} no power: the objective has no fairness term.")
    if result.trace is not None:
        _print_trace(result)
    if not result.converged:
        print(f"\nNot converged. {result.message}")
    elif result.detail:
        print(f"\n{result.detail}")
