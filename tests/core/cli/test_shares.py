"""A share without a per cent sign is a fraction, and the command says so."""

import json

import pytest
from helpers import random_problem

import beamee
from beamee.validation import export_bank, load_bank


@pytest.fixture
def answer(tmp_path):
    """A file with a channel, and an allocation that is a few per cent below the optimum."""
    best = beamee.solve(random_problem())
    early = beamee.solve(best.problem, start=0.6 * best.power, max_iterations=0)
    assert 0.01 < 1 - early.ee / best.ee < 0.1
    beamee.save(early, tmp_path / "answer.mat")
    return tmp_path / "answer.mat"


def test_a_bare_accuracy_keeps_its_meaning(cli, answer):
    bare, marked = (cli("check", answer, "--accuracy", text) for text in ("0.1", "0.1%"))
    assert (bare.code, marked.code) == (0, 1)
    assert "warning: --accuracy 0.1 means 10%. For 0.1%, write --accuracy 0.1%" in bare.err
    assert "means" not in marked.err


@pytest.mark.parametrize(
    ("text", "said"),
    [("5e-2", "warning: {} 0.05 means 5%"), ("0.005", "note: {} 0.005 means 0.5%")]
    + [(text, None) for text in ("1e-3", "5%")],
)
@pytest.mark.parametrize(
    "line", ["check --accuracy", "certify --time-limit=0 --gap", "diagnose --tolerance"]
)
def test_every_share_is_read_alike(cli, answer, line, text, said):
    command, *options = line.split()
    run = cli(command, answer, *options, text)
    assert run.code in (0, 1)
    assert said.format(options[-1]) in run.err if said else "means" not in run.err


def test_the_shares_of_the_judge(cli, tmp_path):
    export_bank(tmp_path / "bank", "json", bank=load_bank()[:1])
    judge = ["bank", "judge", tmp_path / "bank", "--bank", tmp_path / "bank"]
    first = cli(*judge, "--accuracy=0.1", "--out", tmp_path / "run.json", "--json")
    assert json.loads(first.out)["accuracy"] == 0.1 and "0.1 means 10%" in first.err
    assert (
        "--margin 2 means 200%" in cli(*judge, "--against", tmp_path / "run.json", "--margin=2").err
    )


def test_a_gap_in_per_cent(cli, answer, monkeypatch):
    gaps, certify = [], beamee.certify

    def spy(problem, gap, *rest, **options):
        gaps.append(gap)
        return certify(problem, gap, *rest, **options)

    monkeypatch.setattr(beamee, "certify", spy)
    for flags in ([], ["--gap=2%"], ["--gap=0.02"]):
        cli("certify", answer, "--time-limit=0", *flags)
    assert gaps == [1e-4, 0.02, 0.02]
    run = cli("certify", answer, "--gap=small")
    assert run.code == 2 and "--gap" in run.err and "cannot read" in run.err
