"""Every method on every row of a constrained.json, beside the folder of drops that it names.

Usage: python benchmarks/constrained.py FOLDER [METHOD ...]. Exits with 1 if any row misses a limit.
"""

import json
import sys
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits
from timing import timed

import beamee


def main(folder: Path, methods: list[str]) -> int:
    beamee.search(beamee.Problem([[[1e-12]]], weights=1.0))  # Compile before the clock runs.
    times: dict[str, list[float]] = {method: [] for method in methods}
    misses, apart, below = 0, 0.0, -1.0
    for row in json.loads((folder.parent / "constrained.json").read_text()):
        name, best, objective = row.pop("file"), row.pop("best_known"), row.pop("objective", "ee")
        problem, values, passed = beamee.Problem(np.load(folder / name)["omega"], **row), {}, True
        for method in methods:
            run = beamee.search if method == "search" else partial(beamee.solve, method=method)
            seconds, result = timed(partial(run, problem, objective=objective), 0.1)
            times[method].append(seconds)
            values[method] = result.value
            passed &= (
                result.converged and beamee.check(problem, result.power, objective=objective).ok
            )
        if {"reference", "waterfill"} <= values.keys():
            apart = max(apart, abs(values["reference"] / values["waterfill"] - 1))
        below = max(below, 1 - values.get("search", best) / best)
        misses += not passed
        cells = (f"{m} {times[m][-1]:.3g} s {values[m] / best - 1:+.1e};" for m in methods)
        print(name, objective, *problem.extras, *cells, "" if passed else "MISS", flush=True)
    print("Medians:", *(f"{method} {median(times[method]):.3g} s;" for method in methods))
    print(
        f"{misses} rows missed; the MM methods differ by {apart:.1e}; "
        f"search is at worst {below:.1e} below"
    )
    return 1 if misses or apart > 1e-6 or below > 1e-3 else 0


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(
            main(Path(sys.argv[1]), sys.argv[2:] or ["newton", "waterfill", "search", "reference"])
        )
