"""An error of 0.1% anywhere in the conic programs must fail `beamee validate`."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest

from beamee.reference import paper
from beamee.reference.f6 import forms, group, minorants, weak
from beamee.validation.suites.campaign import Campaign, run_case

CASE = Campaign(0, "tiny").case(5)
# The same channel with a sum rate near 0.01 nats, where the weak form's divergences are largest.
WEAK_CASE = replace(CASE, problem=CASE.problem.replace(noise=3000 * CASE.problem.noise))

# In each text, the factor goes where the brace is.
FAULTS = {
    "price": (paper, "(self.xi * {}model.total"),
    "budget": (paper, "self._within = {}model.total"),
    "sum rate": (paper, "gain={}cp.sum(model.rates)"),
    "gain": (group, "received = {}surrogate.gain"),
    "noise": (group, "self.kappa = {}1 / self.anchor_kappa"),
    "interference": (group, "sparse.csr_array({}coupling)"),
    "frozen gamma": (group, "{}de.gamma[entries]"),
    "frozen gamma tilde": (group, "{}de.gamma_tilde[members]"),
    "tangent": (minorants, "self._slope.value = {}("),
    "own power": (forms, "- {}cp.rel_entr(p,"),
    "own gain": (forms, "np.log({}gain[entry, mode])"),
    "sum of p": (forms, "mode]) - {}1, p)"),
    "entropy": (forms, "{}cp.entr(1 - q)"),
    "q": (forms, "q = {}adder("),
    "s": (forms, "s = {}1 - adder("),
    "modes": (forms, "- {}cp.rel_entr(s,"),
    "constant": (forms, "add_up({}log_kappa - "),
    "frozen own term": (forms, "own = {}cp.log(one"),
    "frozen modes": (forms, "heard = {}cp.log(gamma_tilde"),
}
WEAK_FAULTS = {
    "own gain": (weak, "np.log({}gain[entry, mode]"),
    "own power": (weak, "- {}cp.rel_entr(p,"),
    "q": (weak, "q = {}adder("),
    "s": (weak, "s = 1 - {}adder("),
    "weights": (weak, "total += {}weight"),
    "cone": (weak, "cp.vstack([{}2 * scaled"),
    "frozen own term": (weak, "snr = {}cp.multiply(group.snr"),
    "frozen constant": (weak, "left = -{}heard"),
}


def plant(monkeypatch, module, text, factor):
    """Put a faulty copy of each of the module's functions and classes wherever it is used."""
    source = Path(module.__file__).read_text("utf-8")
    assert source.count(text.format("")) == 1
    faulty = {"__name__": module.__name__}
    exec(source.replace(text.format(""), text.format(f"{factor} * ")), faulty)
    for user in [found for name, found in sys.modules.items() if name.startswith("beamee.")]:
        for name, honest in list(vars(user).items()):
            if name in faulty and getattr(honest, "__module__", None) == module.__name__:
                monkeypatch.setattr(user, name, faulty[name])


@pytest.mark.parametrize(
    ("case", "fault"), [(CASE, FAULTS["price"]), (WEAK_CASE, WEAK_FAULTS["q"])]
)
def test_a_factor_of_one_passes(monkeypatch, case, fault):
    plant(monkeypatch, *fault, 1.0)
    assert run_case(0, case, None)["failures"] == []


@pytest.mark.parametrize("factor", [1.001, 0.999])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_fault_is_caught(monkeypatch, fault, factor):
    plant(monkeypatch, *FAULTS[fault], factor)
    assert run_case(0, CASE, None)["failures"]


@pytest.mark.slow
@pytest.mark.parametrize("fault", WEAK_FAULTS)
def test_a_fault_in_the_form_for_weak_users_is_caught(monkeypatch, fault):
    plant(monkeypatch, *WEAK_FAULTS[fault], 1.001)
    assert run_case(0, WEAK_CASE, None)["failures"]
