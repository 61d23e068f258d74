"""How the shipped bank is made, and how a regenerated one is compared with it."""

from collections.abc import Iterator, Sequence

import numpy as np

from beamee.io.records import provenance
from beamee.io.stored import parameter_fields
from beamee.model.problem import Problem
from beamee.solving import certify, search, solve
from beamee.validation.distances import EE_LIMIT, POWER_LIMIT, power_error, relative_error
from beamee.validation.families import FAMILIES
from beamee.validation.judge.bank import BankCase

_SEED = 2002
_GAP = 1e-6
_MOST_CERTIFIED_USERS = 4
# (K, N, M) and parameters. K differs from M, so that a transposed answer cannot pass.
_SETTINGS: dict[str, tuple[tuple[int, int, int], dict[str, float]]] = {
    "low": ((2, 2, 4), {"p_max": 0.02}),
    "mid": ((3, 2, 8), {"p_max": 0.5, "xi": 2.5}),
    "high": ((3, 2, 12), {"p_max": 10.0, "p_c": 0.1}),
}


def _problems() -> Iterator[tuple[str, Problem]]:
    recipes = [
        (f"{family}_{label}", family, *setting)
        for family in FAMILIES
        for label, setting in _SETTINGS.items()
        if family != "identical"  # With ties, rounding error picks the answer.
    ]
    recipes += [
        ("single_user", "clustered", (1, 3, 8), {"p_max": 100.0}),
        ("single_antenna", "iid", (3, 1, 2), {"p_max": 1.0}),
        ("sum_rate", "clustered", (3, 2, 8), {"p_max": 1.0, "xi": 0.0, "p_c": 0.0, "p_s": 1.0}),
        ("paper_size", "clustered", (8, 4, 128), {"p_max": 1.0}),
    ]
    rounded = np.vectorize(lambda gain: float(f"{1e-12 * gain:.3e}"))  # Short in JSON.
    for index, (name, family, size, parameters) in enumerate(recipes):
        omega = FAMILIES[family](np.random.default_rng([_SEED, index]), *size)
        yield name, Problem([rounded(matrix) for matrix in omega], **parameters)


def generate_bank() -> Iterator[BankCase]:
    """Draw each problem and solve it with the reference, and certify its global optimum."""
    for name, problem in _problems():
        result = solve(problem, "reference", tolerance=1e-9, solver="clarabel")
        if not result.converged:
            raise RuntimeError(f"the reference did not solve {name}: {result.message}")
        origin = provenance(
            seed=_SEED, method="reference", gap=_GAP, solver="clarabel", **result.settings
        )
        best, upper = search(problem), None
        if problem.n_users <= _MOST_CERTIFIED_USERS:
            bounds = certify(problem, _GAP, time_limit=600, start=best.power)
            if not bounds.closed or bounds.lower > best.ee * (1 + _GAP):
                raise RuntimeError(f"the search's answer to {name} was not certified")
            upper = bounds.upper
        yield BankCase(name, problem, result.power, result.ee, best.power, best.ee, upper, origin)


def _difference(new: BankCase, old: BankCase) -> str | None:
    same_scalars = parameter_fields(new.problem) == parameter_fields(old.problem)
    if not (same_scalars and np.array_equal(new.problem.omega, old.problem.omega)):
        return "the problem differs"
    ee, power = relative_error(new.ee, old.ee), power_error(new.power, old.power)
    if not (ee <= EE_LIMIT and power <= POWER_LIMIT):
        return f"EE differs by {ee:.1e} and power by {power:.1e}"
    if not relative_error(new.best_ee, old.best_ee) <= EE_LIMIT:
        return "the best EE differs"
    if not relative_error(new.upper_ee or 0, old.upper_ee or 0) <= _GAP:
        return "the upper bound differs"
    return None


def differences(new: Sequence[BankCase], old: Sequence[BankCase]) -> list[str]:
    """What differs between two banks, beyond the limits of agreement."""
    ours, theirs = ({case.name: case for case in bank} for bank in (new, old))
    found = [f"{name}: only one bank has it" for name in sorted(ours.keys() ^ theirs.keys())]
    for name in sorted(ours.keys() & theirs.keys()):
        if difference := _difference(ours[name], theirs[name]):
            found.append(f"{name}: {difference}")
    return found
