"""The problems that benchmarks/speed.py runs on."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import beamee

BUDGETS = (1.0, 100.0)  # W


def generated(users: int, beams: int, drops: int | Sequence[int]) -> list[beamee.Problem]:
    """Drops without line of sight, each at both budgets. `drops` is a count, or their seeds."""
    seeds = range(drops) if isinstance(drops, int) else drops
    omegas = [beamee.generate_omega(users, 4, beams, seed=seed) for seed in seeds]
    return [beamee.Problem(omega, p_max) for omega in omegas for p_max in BUDGETS]


def with_best_known(folder: Path) -> list[tuple[beamee.Problem, float]]:
    """The rows of the folder's expected.json, if there is one."""
    table = folder / "expected.json"
    return [
        (beamee.Problem(np.load(folder / row["file"])["omega"], row["p_max"]), row["ee_best_known"])
        for row in (json.loads(table.read_text()) if table.exists() else [])
    ]


def sionna(folder: Path) -> list[beamee.Problem]:
    """The drops in the folder `sionna` beside this one, if there is one."""
    omegas = [np.load(path)["omega"] for path in sorted(folder.parent.glob("sionna/*.npz"))]
    return [beamee.Problem(omega, p_max) for omega in omegas for p_max in (0.01, *BUDGETS)]


def of_paper_size(folder: Path) -> dict[str, list[beamee.Problem]]:
    """By their source, problems with K = 8, N = 4 and M = 128."""
    quadriga = [
        problem
        for problem, _ in with_best_known(folder)
        if problem.omega.shape == (8, 4, 128) and problem.p_max in BUDGETS
    ]
    return {"generated": generated(8, 128, 6)} | ({"QuaDRiGa": quadriga} if quadriga else {})
