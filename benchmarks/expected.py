"""Run Algorithm 1 both ways on every row of an expected.json that has `ee_algorithm1`.

Usage: python benchmarks/expected.py FOLDER. Exits with 1 if any row misses a limit.
"""

import json
import resource
import statistics
import sys
import time
from pathlib import Path

import numpy as np

import beamee

# Relative errors: of either method against the table, then of one method against the other.
LIMITS = {"start": 1e-10, "first step": 1e-6, "final": 1e-8}
LIMITS |= {"first gap": 1e-8, "EE gap": 1e-8, "power gap": 1e-5}


def measure(problem: beamee.Problem, row: dict) -> tuple[dict[str, float], bool, float, int]:
    """A row's errors, whether both converged, and the reference's seconds and iterations."""
    fast = beamee.solve(problem)
    began = time.perf_counter()
    reference = beamee.solve(problem, "reference")
    seconds = time.perf_counter() - began

    def error(index: int, key: str) -> float:
        return max(abs(result.history[index] / row[key] - 1) for result in (fast, reference))

    errors = {
        "start": error(0, "ee_start"),
        "first step": error(1, "ee_after_one_mm_step"),
        "final": error(-1, "ee_algorithm1"),
        "first gap": abs(fast.history[1] / reference.history[1] - 1),
        "EE gap": abs(fast.ee / reference.ee - 1),
        "power gap": np.abs(fast.power - reference.power).sum() / reference.total_power,
    }
    return errors, fast.converged and reference.converged, seconds, reference.iterations


def main(folder: Path) -> int:
    rows = [
        row for row in json.loads((folder / "expected.json").read_text()) if "ee_algorithm1" in row
    ]
    print(f"{'file':30}{'Pmax':>6}{'steps':>6}{'ref s':>7}", *(f"{name:>10}" for name in LIMITS))
    times, worst, misses = [], dict.fromkeys(LIMITS, 0.0), 0
    for row in rows:
        problem = beamee.Problem(np.load(folder / row["file"])["omega"], p_max=row["p_max"])
        errors, converged, seconds, steps = measure(problem, row)
        cells = [f"{value:10.1e}" for value in errors.values()]
        passed = converged and all(errors[name] <= LIMITS[name] for name in errors)
        misses += not passed
        times.append(seconds)
        worst |= {name: max(worst[name], errors[name]) for name in errors}
        label = f"{row['file']:30}{row['p_max']:6g}{steps:6}{seconds:7.2f}"
        print(label, *cells, "" if passed else "MISS", flush=True)
    print(f"{'worst':49}", *(f"{value:10.1e}" for value in worst.values()))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 1e6 if sys.platform == "darwin" else 1e3
    print(f"{len(rows)} rows: {misses} missed")
    print(f"peak memory {peak:.0f} MB")
    print(f"reference: median {statistics.median(times):.2f} s, longest {max(times):.2f} s")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
