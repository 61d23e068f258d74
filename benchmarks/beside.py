"""This checkout beside an earlier commit: the ratios of their times, and of their EE.

The two run at once on the same core, so that a slow spell of the machine hits both, and their
processor times are compared. This needs Linux, and the repository's history.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np
import problems

import beamee

ROOT = Path(__file__).parents[1]
_LEAST_SECONDS = 4.0  # A quick solver repeats its problems for this long.
_SIZES = {(8, 128): 6, (8, 1280): 2, (64, 1024): 3}  # (K, M), and the number of drops
_KINDS = {  # changes to the problem, and the objective
    "paper": ({}, "ee"),
    "floors": ({"min_rates": 1.5, "beam_max": 0.1}, "ee"),
    "max-min": ({}, "max_min"),
}
_LATER_PROCESSES = 9


def _install(source: Path, folder: Path) -> dict[str, str]:
    """Install a copy of the package, and return the environment in which Python finds it."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder]
    subprocess.run([*pip, source], check=True, capture_output=True)
    return os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}


def _together(sides: list[dict[str, str]], *arguments: str) -> list[tuple[float, str]]:
    """Run Python in each environment. Returns each one's processor time and output."""
    core = {max(os.sched_getaffinity(0))}
    running = [
        subprocess.Popen(
            [sys.executable, *arguments],
            env=side,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            preexec_fn=lambda: os.sched_setaffinity(0, core),
        )
        for side in sides
    ]
    finished = []
    for process in running:
        output = process.stdout.read()
        _, code, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(code)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        finished.append((usage.ru_utime + usage.ru_stime, output))
    return finished


def _measure_both(sides: list[dict[str, str]], *arguments: object) -> list[np.ndarray]:
    """Each side's `_measure`, with a row for each problem."""
    runs = _together(sides, __file__, json.dumps(arguments))
    return [np.array(json.loads(output)) for _, output in runs]


def _start_up(sides: list[dict[str, str]], caches: Path) -> None:
    for number, flags in enumerate(([], ["--method=newton"], ["--search"])):
        for index, side in enumerate(sides):  # The last cache has both solvers, and stays in use.
            side["NUMBA_CACHE_DIR"] = str(caches / f"{number}-{index}")
        runs = [
            _together(sides, "-m", "beamee", "solve", *flags) for _ in range(1 + _LATER_PROCESSES)
        ]
        first, *later = (now / before for (before, _), (now, _) in runs)
        name = " ".join(["beamee solve", *flags])
        print(f"{name}: first compilation {first:.3f}, later runs {median(later):.3f}", flush=True)


def _solvers(sides: list[dict[str, str]]) -> None:
    for (users, beams), drops in _SIZES.items():
        for method in ("newton", "waterfill", "search"):
            before, now = _measure_both(sides, method, users, beams, drops)
            times, ees = (now / before).T
            print(
                f"{method}, K = {users}, M = {beams}: time {np.median(times):.3f} "
                f"(worst {times.max():.3f}), EE {ees.min() - 1:+.1e} to {ees.max() - 1:+.1e}",
                flush=True,
            )


def speeds(sides: list[dict[str, str]], caches: Path) -> None:
    """Start-up, and then every solver at every size."""
    _start_up(sides, caches)
    _solvers(sides)


def every_solver(sides: list[dict[str, str]], _: Path) -> None:
    """Each method at the paper's size: on the paper's problem, with floors, and for max-min."""
    for kind, method in product(_KINDS, ("newton", "waterfill", "search", "reference")):
        drops = 1 if method == "reference" else 3
        before, now = _measure_both(sides, method, 8, 128, drops, kind)
        times, values = (now / before).T
        print(
            f"{method}, {kind}: time {np.median(times):.2f} (worst {times.max():.2f}), "
            f"value {values.min() - 1:+.1e} to {values.max() - 1:+.1e}",
            flush=True,
        )


def compare_with(commit: str, report: Callable[[list[dict[str, str]], Path], None]) -> None:
    """Install `commit` and this checkout, and call `report` with them and a scratch folder."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode or sys.platform != "linux":
        print(f"No comparison with {commit}: that needs Linux, and a clone with this commit.")
        return
    print(f"This checkout over commit {commit}; a time below 1 is faster")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "source").mkdir()
        subprocess.run(["tar", "-xC", folder / "source"], input=archive.stdout, check=True)
        sides = [_install(folder / "source", folder / "before"), _install(ROOT, folder / "now")]
        report(sides, folder)


def _measure(
    method: str, users: int, beams: int, drops: int, kind: str = "paper"
) -> list[tuple[float, float]]:
    """Each problem's mean processor time and value, with the package that this process finds."""
    changes, objective = _KINDS[kind]

    def run(problem: beamee.Problem) -> float:
        if method == "search":
            return beamee.search(problem, objective=objective).value
        return beamee.solve(problem, method, objective=objective).value

    run(beamee.Problem(beamee.generate_omega(2, 4, 4), **changes))
    cases = [problem.replace(**changes) for problem in problems.generated(users, beams, drops)]
    seconds, ees, rounds = np.zeros(len(cases)), np.empty(len(cases)), 0
    while seconds.sum() < _LEAST_SECONDS:
        for index, problem in enumerate(cases):
            began = time.process_time()
            ees[index] = run(problem)
            seconds[index] += time.process_time() - began
        rounds += 1
    return list(zip(seconds / rounds, ees, strict=True))


if __name__ == "__main__":
    print(json.dumps(_measure(*json.loads(sys.argv[1]))))
