"""Most figures of docs/performance.md, measured in one run.

Usage: python benchmarks/speed.py [FOLDER] [--only PART ...]. FOLDER holds QuaDRiGa drops and their
expected.json, and may have a folder `sionna` beside it. Without them, only generated drops are
used. The parts `slow_rivals` and `beside_last_release` run only if they are named.
"""

import argparse
import os
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

import beside
import numpy as np
import problems
import rivals
from threadpoolctl import threadpool_limits
from timing import in_turns, process, timed

import beamee

FIRST_RELEASE, LAST_RELEASE = "5958edc", "96ce119"
Solver = Callable[[beamee.Problem], np.ndarray]
QUICK: dict[str, Solver] = {
    "newton": lambda problem: beamee.solve(problem, "newton").power,
    "waterfill": lambda problem: beamee.solve(problem).power,
    "search": lambda problem: beamee.search(problem).power,
    "L-BFGS-B": rivals.l_bfgs_b,
}

# Prints the peak memory of a whole process, in MB.
PEAK = """
import beamee
beamee.search(beamee.Problem(beamee.generate_omega(64, 4, 1024)), effort=0.1)
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1000)
"""


def compare(cases: list[beamee.Problem], slow: dict[str, Solver]) -> dict[str, np.ndarray]:
    """Print a table of the quick solvers and these slow ones, and return each one's times."""
    for solver in (QUICK | slow).values():
        solver(beamee.Problem(beamee.generate_omega(2, 4, 4), p_max=0.01))
    runs: dict[str, list[tuple[float, float, float]]] = {name: [] for name in QUICK | slow}
    for problem in cases:
        found = in_turns({name: partial(solver, problem) for name, solver in QUICK.items()})
        found |= {name: timed(partial(solver, problem), 1e-9) for name, solver in slow.items()}
        models = {name: beamee.evaluate(problem, power) for name, (_, power) in found.items()}
        best = max(model.ee for model in models.values())
        for name, model in models.items():
            runs[name].append((found[name][0], 1 - model.ee / best, model.stationarity))
    print("| Solver | Time | EE below the best: median, worst | Stationarity: median, worst |")
    for name, results in runs.items():
        times, gaps, residuals = zip(*results, strict=True)
        print(
            f"| {name} | {1e3 * median(times):.3g} ms | {median(gaps):.0e}, {max(gaps):.1e} "
            f"| {median(residuals):.0e}, {max(residuals):.0e} |"
        )
    return {name: np.array(results)[:, 0] for name, results in runs.items()}


def paper_size(folder: Path) -> None:
    for source, cases in problems.of_paper_size(folder).items():
        print(f"{len(cases)} problems on {source} drops")
        times = compare(cases, {"reference": lambda p: beamee.solve(p, "reference").power})
        for slow, quick in (
            ("L-BFGS-B", "newton"),
            ("L-BFGS-B", "search"),
            ("reference", "waterfill"),
        ):
            ratios = times[slow] / times[quick]
            print(
                f"{quick} against {slow}: median {np.median(ratios):.3g}x "
                f"({ratios.min():.3g} to {ratios.max():.3g})"
            )


def slow_rivals(folder: Path) -> None:
    compare(problems.generated(8, 128, 2), {"IPOPT": rivals.ipopt, "SLSQP": rivals.slsqp})


def search_quality(folder: Path) -> None:
    def thorough(cases: list[beamee.Problem]) -> list[tuple[beamee.Problem, float]]:
        return [(problem, beamee.search(problem, 99, effort=10).ee) for problem in cases]

    tables = {
        "generated, against effort=10": thorough(problems.generated(8, 128, 15)),
        "QuaDRiGa, against the best known": problems.with_best_known(folder),
        "Sionna, against effort=10": thorough(problems.sionna(folder)),
    }
    solvers = {f"search, seed {seed}": partial(beamee.search, seed=seed) for seed in range(3)}
    solvers |= {name: partial(beamee.solve, method=name) for name in ("waterfill", "newton")}
    for (title, rows), (name, solver) in product(tables.items(), solvers.items()):
        if rows:
            gaps = np.array([1 - solver(problem).ee / best for problem, best in rows])
            print(
                f"{title}: {name}: {(gaps <= 1e-6).sum()} of {len(gaps)} within 1e-6; "
                f"gaps {gaps.min():.1e} to {gaps.max():.1e}"
            )


def many_users(_: Path) -> None:
    rows = []
    for problem in problems.generated(64, 1024, 3):
        found = in_turns(
            {n: partial(QUICK[n], problem) for n in ("newton", "waterfill", "search")}, 2
        )
        newton, waterfill, search = (seconds for seconds, _ in found.values())
        ees = [beamee.evaluate(problem, power).ee for _, power in found.values()]
        rows.append((newton, waterfill, search, search / newton, 1 - ees[1] / ees[2]))
        print(f"K = 64, M = 1024 at {problem.p_max:g} W: search finds an EE of {ees[2]:.7f}")
    names = "newton, s", "waterfill, s", "search, s", "search / newton", "waterfill's EE below it"
    for name, values in zip(names, np.array(rows).T, strict=True):
        print(f"{name}: median {np.median(values):.3g}, worst {values.max():.3g}")
    if Path("/proc").exists():
        print(f"a process that searches peaks at {float(process('-c', PEAK)[1]):.0f} MB")


def scaling(_: Path) -> None:
    for method in ("newton", "waterfill"):
        ratios = []
        for pair in zip(problems.generated(8, 128, 4), problems.generated(8, 1280, 4), strict=True):
            found = in_turns({p: partial(beamee.solve, p, method) for p in pair}, 3)
            (small, first), (large, second) = found.values()
            if not (first.converged and second.converged):
                raise RuntimeError(f"{method} did not converge on {pair}")
            ratios.append(large / small)
        print(f"{method}, M = 1280 against 128: median {median(ratios):.1f}x")
    for method, size in product(("newton", "waterfill"), ((8, 4, 128), (8, 4, 1280), (32, 4, 320))):
        problem = beamee.Problem(beamee.generate_omega(*size))
        tracemalloc.start()
        beamee.solve(problem, method)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{method}, (K, N, M) = {size}: {peak / problem.omega.size:.0f} bytes an entry")


def batches(_: Path) -> None:
    for method, copies in (("newton", 200), ("waterfill", 10)):
        run = partial(beamee.solve_many, problems.generated(8, 128, 6) * copies, method)
        run(jobs=2)
        pairs = [[timed(partial(run, jobs=jobs), 1e-9)[0] for jobs in (1, 2)] for _ in range(7)]
        print(
            f"{method} batch, 2 cores against 1: "
            f"median {median(one / two for one, two in pairs):.2f}x"
        )


def start_up(_: Path) -> None:
    for flags in ([], ["--method=newton"], ["--search"]):
        with tempfile.TemporaryDirectory() as cache:
            times = [
                process("-m", "beamee", "solve", *flags, NUMBA_CACHE_DIR=cache)[0] for _ in range(6)
            ]
        print(
            f"beamee solve {' '.join(flags)}: first {times[0]:.1f} s, "
            f"then median {median(times[1:]):.2f} s"
        )


def beside_first_release(_: Path) -> None:
    beside.compare_with(FIRST_RELEASE, beside.speeds)


def beside_last_release(_: Path) -> None:
    beside.compare_with(LAST_RELEASE, beside.every_solver)


def main() -> None:
    usual = (
        paper_size,
        search_quality,
        many_users,
        scaling,
        batches,
        start_up,
        beside_first_release,
    )
    parts = {part.__name__: part for part in (*usual, slow_rivals, beside_last_release)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts)[: len(usual)])
    arguments = parser.parse_args()
    # With this set, each timed process would compile all its imports again, as a user's does not.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with threadpool_limits(1):
        for name in arguments.only:
            parts[name](arguments.folder)
            print(flush=True)


if __name__ == "__main__":
    main()
