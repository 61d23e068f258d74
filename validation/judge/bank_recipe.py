"""How the shipped suites are made, and how a regenerated one is compared with it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from beamee.channels.suburban import generate_omega
from beamee.model.inputs import choice
from beamee.model.problem import Problem
from beamee.validation.distances import EE_LIMIT, POWER_LIMIT, power_error, relative_error
from beamee.validation.families import FAMILIES
from beamee.validation.judge.bank import SUITES, BankCase, fingerprint
from beamee.validation.judge.building import GAP, Order, make_case

_SEED = 2002
_MOST_CERTIFIED_USERS = 4
PAPER_NODES = 1500
# (K, N, M) and parameters. K differs from M, so that a transposed answer cannot pass.
_SETTINGS: dict[str, tuple[tuple[int, int, int], dict[str, Any]]] = {
    "low": ((2, 2, 4), {"p_max": 0.02}),
    "mid": ((3, 2, 8), {"p_max": 0.5, "xi": 2.5}),
    "high": ((3, 2, 12), {"p_max": 10.0, "p_c": 0.1}),
}
_rounded = np.vectorize(lambda gain: float(f"{gain:.3e}"))  # the same on every machine, and short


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
    for index, (name, family, size, parameters) in enumerate(recipes):
        omega = FAMILIES[family](np.random.default_rng([_SEED, index]), *size)
        yield name, Problem([_rounded(1e-12 * matrix) for matrix in omega], **parameters)


def _paper_problems() -> Iterator[tuple[str, Problem]]:
    drops = {f"nlos{seed}": generate_omega(seed=_SEED + seed) for seed in range(3)}
    drops["los"] = generate_omega(seed=_SEED + 3, los=True)
    drops["path_loss"] = generate_omega(seed=_SEED + 4, path_loss=None)
    for name, family in (("wide", "clustered"), ("overlap", "overlap")):
        drops[name] = 1e-12 * np.array(FAMILIES[family](np.random.default_rng(_SEED), 8, 4, 128))
    for name, omega in drops.items():
        for dbm in (10, 30, 50):
            yield f"{name}_{dbm}dBm", Problem(_rounded(omega), p_max=10.0 ** (dbm // 10 - 3))


def orders(suite: str) -> list[Order]:
    """The problems of a shipped suite."""
    recipe = _problems if choice("suite", suite, SUITES) == "default" else _paper_problems
    return [Order(name, problem) for name, problem in recipe()]


def generate_bank(suite: str) -> Iterator[BankCase]:
    """Solve each problem with the CVXPY reference, and certify the small ones whatever it takes.

    The paper suite gets the upper bounds that a fixed number of nodes gives.
    """
    for order in orders(suite):
        small = order.problem.n_users <= _MOST_CERTIFIED_USERS
        nodes = 10**7 if small else PAPER_NODES if suite == "paper" else 0
        yield make_case(order, "reference", nodes=nodes)


def _difference(new: BankCase, old: BankCase) -> str | None:
    if fingerprint(new.problem) != fingerprint(old.problem):
        return "the problem differs"
    ee = relative_error(new.ee, old.ee)
    power = power_error(new.power, old.power)
    if not (ee <= EE_LIMIT and power <= POWER_LIMIT):
        return f"EE differs by {ee:.1e} and power by {power:.1e}"
    if not relative_error(new.best_ee, old.best_ee) <= EE_LIMIT:
        return "the best EE differs"
    if not relative_error(new.upper_ee or 0, old.upper_ee or 0) <= GAP:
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
