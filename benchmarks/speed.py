"""Every figure of docs/performance.md, measured in one run.

Usage: python benchmarks/speed.py [FOLDER] [--only PART ...]. FOLDER holds QuaDRiGa drops and
their expected.json; without it, generated drops are used.
"""

import argparse
import json
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np
import rivals
from threadpoolctl import threadpool_limits
from timing import process, timed

import beamee

Rows = list[tuple[beamee.Problem, float | None]]  # with the best known EE, if there is one
SLOW = ("reference", "IPOPT", "SLSQP")

# Prints the peak memory of a whole process, in MB.
PEAK = """
import beamee
beamee.solve(beamee.Problem(beamee.generate_omega(64, 4, 1024)), "newton")
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1000)
"""


def load_rows(folder: Path | None) -> Rows:
    if folder is None or not (folder / "expected.json").exists():
        print("No QuaDRiGa folder: using generated drops.\n")
        drops = [beamee.generate_omega(seed=seed, los=seed == 0) for seed in range(6)]
        return [(beamee.Problem(omega, p_max), None) for omega in drops for p_max in (1.0, 100.0)]
    return [
        (beamee.Problem(np.load(folder / row["file"])["omega"], row["p_max"]), row["ee_best_known"])
        for row in json.loads((folder / "expected.json").read_text())
    ]


def paper_size(rows: Rows) -> list[beamee.Problem]:
    return [p for p, _ in rows if (p.n_users, p.n_beams) == (8, 128) and p.p_max >= 1]


def side_by_side(rows: Rows) -> None:
    def ours(method: str) -> Callable[[beamee.Problem], np.ndarray]:
        return lambda problem: beamee.solve(problem, method).power

    solvers = {
        "newton": ours("newton"),
        "L-BFGS-B": rivals.l_bfgs_b,
        "waterfill": ours("waterfill"),
    }
    solvers |= {
        "search": lambda problem: beamee.search(problem).power,
        "reference": ours("reference"),
    }
    solvers |= {"IPOPT": rivals.ipopt, "SLSQP": rivals.slsqp}
    for solver in solvers.values():
        solver(beamee.Problem(beamee.generate_omega(2, 4, 4), p_max=0.01))
    runs: dict[str, list[tuple[float, float, float]]] = {name: [] for name in solvers}
    for problem in paper_size(rows):
        found = {}
        for name, solver in solvers.items():
            seconds, power = timed(partial(solver, problem), 1e-9 if name in SLOW else 0.6)
            found[name] = seconds, beamee.evaluate(problem, power)
        best = max(model.ee for _, model in found.values())
        for name, (seconds, model) in found.items():
            runs[name].append((seconds, 1 - model.ee / best, model.stationarity))
        print(
            f"{problem.p_max:5g} W",
            *(f"{n} {t:.3g} s EE {m.ee:.7f};" for n, (t, m) in found.items()),
            flush=True,
        )
    print(
        "\n| Solver | Time | EE below the best: median, worst "
        "| Stationarity: median, worst |\n|---|---|---|---|"
    )
    for name, results in runs.items():
        times, gaps, residuals = zip(*results, strict=True)
        print(
            f"| {name} | {median(times):.3g} s | {median(gaps):.0e}, {max(gaps):.0e} "
            f"| {median(residuals):.0e}, {max(residuals):.0e} |"
        )
    budgets = np.array([problem.p_max for problem in paper_size(rows)])
    for slow, quick in (("L-BFGS-B", "newton"), ("reference", "waterfill")):
        ratios = [a[0] / b[0] for a, b in zip(runs[slow], runs[quick], strict=True)]
        print(
            f"{quick} against {slow}: median {median(ratios):.0f}x "
            f"({min(ratios):.0f} to {max(ratios):.0f})"
        )
        for budget in np.unique(budgets):
            print(f"  at {budget:g} W: {np.median(np.array(ratios)[budgets == budget]):.0f}x")


def search_quality(rows: Rows) -> None:
    known = [(problem, best) for problem, best in rows if best is not None]
    for seed in range(3 if known else 0):
        gaps = np.array([1 - beamee.search(problem, seed).ee / best for problem, best in known])
        print(
            f"search, seed {seed}: {(gaps <= 1e-6).sum()} of {len(gaps)} rows within 1e-6; "
            f"gaps {gaps.min():.1e} to {gaps.max():.1e}"
        )
    for method in ("waterfill", "newton") if known else ():
        gaps = np.array([1 - beamee.solve(problem, method).ee / best for problem, best in known])
        print(
            f"{method}: {(gaps <= 1e-6).sum()} of {len(gaps)} rows within 1e-6; "
            f"worst {gaps.max():.1e}"
        )


def scaling(_: Rows) -> None:
    def seconds(method: str, users: int, beams: int, seed: int, p_max: float) -> float:
        problem = beamee.Problem(beamee.generate_omega(users, 4, beams, seed=seed), p_max)
        taken, result = timed(partial(beamee.solve, problem, method))
        if not result.converged:
            raise RuntimeError(f"{method} did not converge on {problem}")
        return taken

    drops = [(seed, p_max) for seed in range(4) for p_max in (1.0, 100.0)]
    for method in ("newton", "waterfill"):
        seconds(method, 2, 4, 0, 1.0)
        ratios = [
            seconds(method, 8, 1280, *drop) / seconds(method, 8, 128, *drop) for drop in drops
        ]
        print(
            f"{method}, M = 1280 against 128: median {median(ratios):.1f}x, "
            f"worst {max(ratios):.1f}x"
        )
    times = [seconds("newton", 64, 1024, *drop) for drop in drops]
    print(f"newton, K = 64, M = 1024: median {median(times):.3f} s, worst {max(times):.3f} s")
    if Path("/proc").exists():
        print(
            f"newton, K = 64, M = 1024: the process peaks at {float(process('-c', PEAK)[1]):.0f} MB"
        )
    for method, size in product(("newton", "waterfill"), ((8, 4, 128), (8, 4, 1280), (32, 4, 320))):
        problem = beamee.Problem(beamee.generate_omega(*size))
        tracemalloc.start()
        beamee.solve(problem, method)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{method}, (K, N, M) = {size}: {peak / problem.omega.size:.0f} bytes an entry")


def batches(rows: Rows) -> None:
    for method, copies in (("newton", 200), ("waterfill", 3)):
        run = partial(beamee.solve_many, paper_size(rows) * copies, method)
        run(jobs=2)
        pairs = [[timed(partial(run, jobs=jobs), 1e-9)[0] for jobs in (1, 2)] for _ in range(7)]
        print(
            f"{method} batch, 2 cores against 1: "
            f"median {median(one / two for one, two in pairs):.2f}x"
        )


def start_up(_: Rows) -> None:
    for flags in ([], ["--method=newton"], ["--search"]):
        with tempfile.TemporaryDirectory() as cache:
            times = [
                process("-m", "beamee", "solve", *flags, NUMBA_CACHE_DIR=cache)[0] for _ in range(6)
            ]
        print(
            f"beamee solve {' '.join(flags)}: first {times[0]:.1f} s, "
            f"then median {median(times[1:]):.2f} s"
        )


def main() -> None:
    parts = {f.__name__: f for f in (side_by_side, search_quality, scaling, batches, start_up)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    rows = load_rows(arguments.folder)
    with threadpool_limits(1):
        for name in arguments.only:
            parts[name](rows)
            print(flush=True)


if __name__ == "__main__":
    main()
