"""Files written by release 0.3.0 keep opening, for the fields that no other sample has.

Never rewrite these samples.
"""

import csv

import pytest
from helpers import ROOT, SUFFIXES

import beamee
from beamee.validation import compare_solvers, judge_answers, load_bank, load_run

SAMPLES = ROOT / "tests/data/release-0.3.0"


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_at_a_saddle(suffix):
    result = beamee.load(SAMPLES / f"saddle{suffix}")
    assert result.converged and result.ee == 0.11784009254109301
    better = beamee.evaluate(result.problem, result.saddle.power)
    assert better.ee == pytest.approx(result.saddle.value, rel=1e-12)
    assert result.saddle.value == pytest.approx(0.13231331, rel=1e-7)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_whose_multipliers_are_not_unique(suffix):
    result = beamee.load(SAMPLES / f"one_of_many{suffix}")
    assert result.converged and result.ee == 0.19921279122112723
    assert result.one_of_many["p_max"] and result.one_of_many["limits"].tolist() == [True]


def test_a_judged_run_with_a_saddle():
    (verdict,) = load_run(SAMPLES / "judged_saddle.json").verdicts
    assert verdict.saddle and verdict.saddle_gain == 0.1228208361932405


def test_an_answer_that_octave_wrote_with_its_digests():
    (verdict,) = judge_answers(SAMPLES / "answers", SAMPLES / "bank").verdicts
    assert verdict.feasible and verdict.ee == pytest.approx(0.09372026194030195, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "objective"), [("ee", "ee"), ("fair", "fair_ee")])
def test_a_comparison_table_keeps_its_columns_and_their_meaning(tmp_path, name, objective):
    def rows(path):
        with path.open(newline="") as file:
            return {row["solver"]: row for row in csv.DictReader(file)}

    problem = load_bank(SAMPLES / "bank")[0].problem
    solvers = {"mine": lambda problem: problem.default_start()}
    compare_solvers(solvers, [problem], objective=objective, p_max=[0.05]).save(tmp_path)
    new = rows(tmp_path / "comparison.csv")
    for solver, old in rows(SAMPLES / f"comparison_{name}.csv").items():
        assert old.keys() <= new[solver].keys()
        for column in old.keys() - {"seconds"}:
            if column in ("ee", "value", "shortfall"):
                assert float(new[solver][column]) == pytest.approx(float(old[column]), abs=1e-6)
            else:
                assert new[solver][column] == old[column]
