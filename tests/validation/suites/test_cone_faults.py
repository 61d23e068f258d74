"""An error of 0.1% anywhere in the conic programs must fail `beamee validate`."""

from pathlib import Path

import pytest

from beamee.reference import methods, paper
from beamee.reference.f6 import forms, program
from beamee.validation.suites import conic, levels
from beamee.validation.suites.campaign import Campaign, run_campaign

# In each text, the factor goes where the brace is.
FAULTS = {
    "price": "(self.xi * {}model.total",
    "gain": "self.received = {}surrogate.gain",
    "noise": "self.kappa = {}1 / surrogate.kappa",
    "interference": "sparse.csr_array({}coupling)",
    "budget": "self._within = {}model.total",
    "tangent": "self._slope.value = {}(",
    "sum rate": "gain={}cp.sum(model.rates)",
    "own power": "- {}cp.rel_entr(p,",
    "own gain": "np.log({}gain[entry, mode])",
    "sum of p": "mode]) - {}1, p)",
    "entropy": "{}cp.entr(1 - q)",
    "q": "q = {}adder(",
    "s": "s = {}1 - adder(",
    "modes": "- {}cp.rel_entr(s,",
    "constant": "self._sum({}np.log(kappa).ravel()",
    "frozen gamma": "{}de.gamma[self.entries]",
    "frozen gamma tilde": "heard = {}de.gamma_tilde",
    "frozen own term": "own = {}cp.log(one",
    "frozen modes": "heard = {}cp.log(gamma_tilde",
}


def failures(monkeypatch, text, factor):
    sources = {module: Path(module.__file__).read_text("utf-8") for module in (paper, forms)}
    assert sum(source.count(text.format("")) for source in sources.values()) == 1
    planted = {}
    for source in sources.values():
        exec(source.replace(text.format(""), text.format(f"{factor} * ")), planted)
    monkeypatch.setattr(program, "Minorants", planted["Minorants"])
    monkeypatch.setattr(methods, "paper_task", planted["paper_task"])
    for suite in (conic, levels):
        monkeypatch.setattr(suite, "paper_f5", planted["paper_f5"])
    return run_campaign(Campaign(0, "tiny"), [5])[0]["failures"]


def test_a_factor_of_one_passes(monkeypatch):
    assert failures(monkeypatch, FAULTS["price"], 1.0) == []


@pytest.mark.parametrize("factor", [1.001, 0.999])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_fault_is_caught(monkeypatch, fault, factor):
    assert failures(monkeypatch, FAULTS[fault], factor)
