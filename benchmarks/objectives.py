"""Every method on every row of an objectives.json, with each objective as a user's function.

Usage: python benchmarks/objectives.py FOLDER [METHOD ...]. Exits with 1 if a target is missed.
"""

import json
import resource
import sys
import time
from pathlib import Path
from statistics import median

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import beamee

_NEAR, _FAR, _MOST_NOT_NEAR = 1e-3, 2e-2, 2  # how far `search` may be below the best known
_LEAST_SPEED_UP, _MOST_SECONDS, _MOST_BYTES = 20, 10, 1e9  # at M = 128


def consumed(m, drawn=None):
    drawn = m.problem.xi * cp.sum(m.power) if drawn is None else drawn
    return drawn + m.problem.circuit_power


def resource_efficiency(m):
    rate = cp.sum(m.rates)
    return rate / consumed(m) + rate / consumed(m, m.problem.xi * m.problem.p_max)


def fair(m):
    return cp.geo_mean(m.rates) / consumed(m)


def user_ee(m):
    share = m.problem.circuit_power / m.problem.n_users
    return cp.sum(m.rates / (m.problem.xi * cp.sum(m.power, axis=1) + share))


def root_amplifier(m):
    return cp.sum(m.rates) / consumed(m, m.problem.xi * cp.sqrt(cp.sum(m.power) * m.problem.p_max))


def two_amplifiers(m):
    xi = np.where(np.arange(m.problem.n_beams) < m.problem.n_beams // 2, 3.0, 8.0)
    return cp.sum(m.rates) / consumed(m, cp.sum(m.power @ xi))


FUNCTIONS = {f.__name__: f for f in (fair, user_ee, root_amplifier, two_amplifiers)}
FUNCTIONS["resource"] = resource_efficiency


def run(problem, method, objective):
    """The processor time, and the result."""
    began = time.process_time()
    if method == "search":
        result = beamee.search(problem, objective=objective)
    else:
        result = beamee.solve(problem, method, objective=objective)
    return time.process_time() - began, result


def main(folder: Path, methods: list[str]) -> int:
    beamee.search(beamee.Problem([[[1e-12]]]), objective=fair)  # Compile before the clock runs.
    large: dict[str, list[float]] = {method: [] for method in methods}
    below, failures, apart, fall = [], 0, 0.0, 0.0
    for row in json.loads((folder.parent / "objectives.json").read_text()):
        problem = beamee.Problem(np.load(folder / row["file"])["omega"], row["p_max"])
        objective, results, cells = FUNCTIONS[row["objective"]], {}, []
        for method in methods:
            seconds, result = run(problem, method, objective)
            results[method] = result
            if problem.n_beams == 128:
                large[method].append(seconds)
            passed = result.converged and beamee.check(problem, result.power, objective=objective)
            failures += not passed
            above = result.value / row["best_known"] - 1
            cells.append(f"{method} {seconds:.3g} s {above:+.1e}{'' if passed else ' MISS'};")
        if "search" in results:
            below.append(1 - results["search"].value / row["best_known"])
        if {"reference", "waterfill"} <= results.keys():
            apart = max(apart, abs(results["reference"].value / results["waterfill"].value - 1))
        if "reference" in results:
            history = results["reference"].history
            fall = max(fall, -np.diff(history).min() / history[-1])
        print(row["file"], row["objective"], f"{row['p_max']:g} W", *cells, flush=True)

    print("Medians at M = 128:", *(f"{name} {median(large[name]):.3g} s;" for name in methods))
    print(f"{failures} solves did not converge; the MM methods differ by {apart:.1e}")
    print(f"The reference's largest fall in a step is {fall:.1e}")
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"The process peaked at {peak / 1e6:.0f} MB")
    missed = failures > 0 or apart > 1e-6 or peak > _MOST_BYTES
    if below:
        not_near = sum(share > _NEAR for share in below)
        print(f"search is over 0.1% below on {not_near} rows, and at worst {max(below):.1e} below")
        missed |= not_near > _MOST_NOT_NEAR or max(below) > _FAR
        missed |= median(large["search"]) > _MOST_SECONDS
    if {"reference", "newton"} <= large.keys():
        speed_up = median(np.divide(large["reference"], large["newton"]))
        print(f"newton is a median of {speed_up:.0f} times faster than the reference")
        missed |= speed_up < _LEAST_SPEED_UP
    return 1 if missed else 0


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(
            main(Path(sys.argv[1]), sys.argv[2:] or ["newton", "waterfill", "search", "reference"])
        )
