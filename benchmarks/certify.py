"""Every figure of docs/certify.md.

Usage: python benchmarks/certify.py [FOLDER] [--only PART ...] [--jobs J]. FOLDER holds the
QuaDRiGa drops for the last three parts, of which `ten_minutes` runs only if named. The part
`constrained` reads its rows from constrained.json beside that folder. Exits with 1 if an upper
bound is ever exceeded, or if the median gap of `constrained` is above 10%.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import beamee
from beamee.runs.certificate import Certificate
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
MOST_MEDIAN_GAP = 0.1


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
    found = beamee.certify(problem, jobs=1)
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


def gap_after(found: Certificate, seconds: float) -> str:
    if found.closed and found.gap <= 1e-4 and found.history[-1, 0] <= seconds:
        return f"closed in {found.history[-1, 0]:.1f} s"
    _, nodes, lower, upper = found.history[found.history[:, 0] <= seconds + 0.5][-1]
    return f"{upper / lower - 1:.2%} ({nodes:,.0f})"


def drops(folder: Path) -> list[tuple[str, np.ndarray]]:
    """The paper-size drops in `folder`, or generated ones. Their slabs are compiled first."""
    paths = [path for path in sorted(folder.glob("*k8_m128*.npz")) if "samples" not in path.name]
    found = [(path.stem, np.load(path)["omega"]) for path in paths]
    beamee.certify(beamee.Problem(beamee.generate_omega(), 100.0), max_nodes=200)
    return found or [(f"seed {seed}", beamee.generate_omega(seed=seed)) for seed in range(4)]


def paper_size(_: Parallel, folder: Path) -> None:
    """One case at a time, on all cores."""
    print("| Drop | 1 W | 100 W |\n|---|---|---|")
    for name, omega in drops(folder):
        runs = (beamee.certify(beamee.Problem(omega, p_max)) for p_max in (1.0, 100.0))
        print(f"| `{name}` | {' | '.join(gap_after(run, 60) for run in runs)} |", flush=True)


def constrained_rows(folder: Path) -> list[tuple[str, np.ndarray, dict]]:
    """The NLOS rows at 1 W of constrained.json, or else a few on a generated drop."""
    path = folder.parent / "constrained.json"
    if not path.exists():
        rows = [{"objective": "max_min"}, {"min_rates": 2.0}, {"min_rates": 2.0, "user_max": 0.2}]
        return [("seed 0", beamee.generate_omega(), row) for row in rows]
    return [
        (Path(row["file"]).stem, np.load(folder / row.pop("file"))["omega"], row)
        for row in json.loads(path.read_text())
        if row["file"].startswith("nlos") and row["p_max"] == 1
    ]


def constrained(_: Parallel, folder: Path) -> None:
    """Floors, limits and max-min: one case at a time, for 60 s on all cores."""
    warm_up = beamee.Problem(beamee.generate_omega(), min_rates=2.0)
    beamee.certify(warm_up, time_limit=1e6, max_nodes=200)  # It compiles all that is needed.
    print("| Drop | Problem | Lower bound | Gap | Nodes |\n|---|---|---|---|---|")
    gaps = []
    for name, omega, row in constrained_rows(folder):
        known = row.pop("best_known", 0.0)
        asked = ", ".join(f"{key}={value}" for key, value in row.items() if key != "p_max")
        objective = row.pop("objective", "ee")
        found = beamee.certify(beamee.Problem(omega, **row), objective=objective)
        gaps.append(found.gap)
        figures = f"{found.lower:.4f} | {found.gap:.1%} | {found.nodes:,}"
        print(f"| `{name}` | {asked} | {figures} |", flush=True)
        if known > found.upper * (1 + 1e-4):  # The known values are that accurate.
            sys.exit(f"the upper bound {found.upper} is below the known value {known}")
    print(f"The median gap is {np.median(gaps):.1%}.")
    if np.median(gaps) > MOST_MEDIAN_GAP:
        sys.exit(1)


def ten_minutes(_: Parallel, folder: Path) -> None:
    for name, omega in drops(folder):
        found = beamee.certify(beamee.Problem(omega), gap=0.01, time_limit=600)
        print(f"{name}: {found.gap:.2%} after {found.history[-1, 0]:.0f} s", flush=True)


def main() -> None:
    parts = {
        part.__name__: part for part in (soundness, sizes, paper_size, constrained, ten_minutes)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts)[:-1])
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    beamee.search(random_problem(0, 0))  # Compile before the clock runs.
    with threadpool_limits(1), Parallel(arguments.jobs) as run:
        for name in arguments.only:
            parts[name](run, arguments.folder)
            print(flush=True)


if __name__ == "__main__":
    main()
