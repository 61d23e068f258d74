"""Every figure of docs/certify.md.

Usage: python benchmarks/certify.py [FOLDER] [--only PART ...] [--jobs J]. FOLDER holds the
QuaDRiGa drops for the part `paper_size`. Exits with 1 if an upper bound is ever exceeded.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import beamee
from beamee.validation.suites.global_optimum import best_on_grid, local_optima, random_problem

# (K, N, M) and the number of cases
SIZES = {
    (2, 2, 8): 45,
    (3, 1, 16): 45,
    (3, 2, 4): 45,
    (3, 2, 16): 45,
    (4, 2, 16): 45,
    (4, 4, 16): 18,
    (6, 2, 32): 18,
}


def tiny_case(index: int) -> tuple[float, bool, bool]:
    problem = random_problem(0, index)
    optima = local_optima(problem, np.random.default_rng(index))
    found = beamee.certify(problem, start=optima[0][1])  # from the worst optimum met
    best = max(optima[-1][0], best_on_grid(problem))
    return best / found.upper - 1, found.closed, optima[0][0] < 0.999 * best


def soundness(run: Parallel, _: Path) -> None:
    excess, closed, poor = np.array(run(delayed(tiny_case)(index) for index in range(200))).T
    print(f"200 tiny cases, {poor.sum():.0f} from a poor incumbent: {closed.sum():.0f} closed")
    print(f"upper bound exceeded in {(excess > 0).sum()}; the closest is {excess.max():.1e}")
    if (excess > 0).any():
        sys.exit(1)


def sized_case(size: tuple[int, int, int], index: int) -> list[float]:
    problem = random_problem(1, index, size)
    local = [
        beamee.solve(problem).ee,
        beamee.solve(problem, "newton").ee,
        beamee.search(problem).ee,
    ]
    found = beamee.certify(problem)
    return [found.closed, found.history[-1, 0], found.nodes, *(1 - np.array(local) / found.lower)]


def sizes(run: Parallel, _: Path) -> None:
    print("| K, N, M | Closed | Seconds: median, worst | Nodes: median, worst |\n|---|---|---|---|")
    shortfalls = []
    for size, cases in SIZES.items():
        rows = np.array(run(delayed(sized_case)(size, index) for index in range(cases)))
        (seconds, nodes), (longest, most) = (
            np.median(rows[:, 1:3], axis=0),
            rows[:, 1:3].max(axis=0),
        )
        print(
            f"| {str(size)[1:-1]} | {rows[:, 0].sum():.0f} of {cases} "
            f"| {seconds:.2f}, {longest:.1f} "
            f"| {nodes:.0f}, {most:.0f} |",
            flush=True,
        )
        shortfalls.append(rows[rows[:, 0] > 0, 3:])
    for name, gaps in zip(
        ("Algorithm 1", "newton", "search"), np.vstack(shortfalls).T, strict=True
    ):
        print(f"| {name} | {(gaps <= 1e-4).sum()} of {len(gaps)} | {gaps.max():.2%} |")


def paper_case(path: Path, p_max: float) -> str:
    found = beamee.certify(beamee.Problem(np.load(path)["omega"], p_max))
    return f"closed in {found.history[-1, 0]:.1f} s" if found.closed else f"{found.gap:.2%}"


def paper_size(run: Parallel, folder: Path) -> None:
    paths = [path for path in sorted(folder.glob("*k8_m128*.npz")) if "samples" not in path.name]
    if not paths:
        print(f"No paper-size drops in {folder}: pass CHANNELS=folder.")
        return
    print("| Drop | 10 mW | 1 W | 100 W |\n|---|---|---|---|")
    cells = run(delayed(paper_case)(path, p_max) for path in paths for p_max in (0.01, 1.0, 100.0))
    for row, path in enumerate(paths):
        print(f"| `{path.stem}` | {' | '.join(cells[3 * row : 3 * row + 3])} |")


def main() -> None:
    parts = {part.__name__: part for part in (soundness, sizes, paper_size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    beamee.search(random_problem(0, 0))  # Compile before the clock runs.
    with threadpool_limits(1), Parallel(arguments.jobs) as run:
        for name in arguments.only:
            parts[name](run, arguments.folder)
            print(flush=True)


if __name__ == "__main__":
    main()
