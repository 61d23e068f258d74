"""Every report fits a screen, and its figures do not flatter the solver."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from beamee import InputError
from beamee.validation import (
    assert_solver,
    compare_runs,
    export_bank,
    judge_answers,
    judge_solver,
    load_bank,
)
from beamee.validation.judge.report import Conformance
from beamee.validation.judge.verdicts import Verdict

BANK = load_bank()


def fits_a_screen(text):
    lines = str(text).splitlines()
    return len(lines) <= 24 and max(map(len, lines)) <= 80


def run_of(shortfalls, accuracy=None):
    """None stands for a missing answer."""
    verdicts = [
        Verdict(f"case{i}", "missing", reason="no file")
        if gap is None
        else Verdict(f"case{i}", "different_optimum", shortfall=gap, value=1 - gap, feasible=True)
        for i, gap in enumerate(shortfalls)
    ]
    return Conformance(tuple(verdicts), accuracy=accuracy)


def test_the_figures_count_a_failure_as_the_worst():
    run = run_of([-0.1, 0.0, 0.1, 0.2, None])
    figures = {"mean": 0.24, "median": 0.1, "p95": 0.84, "worst": 1.0}
    for name, share in figures.items():
        name = f"{name}_shortfall"
        assert getattr(run, name) == run.as_dict()[name] == pytest.approx(share)
    assert "mean 24%, median 10%, 95th percentile 84%, worst 100%" in str(run)
    assert "(1 of them) counts as a shortfall of 100%" in " ".join(str(run).split())
    assert run_of([3.0, None]).mean_shortfall == 3 and run_of([None]).median_shortfall == 1


def test_the_most_crowded_report_fits_a_screen():
    long = "a very long message " * 40
    faults = ["error", "infeasible", "other_objective", "far_off", "false_claim", "unconverged"]
    verdicts = [
        Verdict(f"{'name' * 9}{i}", "wrong", 1, 0.1, reason=chr(65 + i % 26) + long, fault=fault)
        for i, fault in enumerate(100 * faults)
    ]
    verdicts += [
        Verdict("a", "match", 1, 0, global_shortfall=0.1, feasible=True, saddle_gain=0.1),
        Verdict("b", "missing", fault="skipped", label="search"),
    ]
    run = Conformance(tuple(verdicts), 1e-5, None, "fair_ee", True, ("x",) * 99, long)
    assert fits_a_screen(run) and "The worst cases" in str(run) and repr(run) == str(run)
    whole = run.details()
    assert all(verdict.case in whole for verdict in verdicts)
    changes = compare_runs(run_of([0.0] * 2000), run_of([0.1] * 1999 + [None]))
    assert fits_a_screen(changes) and "2000 worse" in str(changes) and "median 10%" in str(changes)
    assert changes.details().count("WORSE") == 2000


def test_an_error_that_repeats_is_given_once():
    def broken(problem):
        raise IndexError(f"beam {problem.n_beams} is out of range")

    with pytest.raises(AssertionError) as raised:
        assert_solver(broken)
    text = str(raised.value)
    assert fits_a_screen(text) and text.count("IndexError: ") == 1 and "27 more alike" in text


def test_the_command_line_opens_with_a_summary(cli, tmp_path):
    (answers := tmp_path / "answers").mkdir()
    for case in BANK:
        np.save(answers / f"{case.name}.npy", case.power)
    judge_answers(answers, accuracy=1e-3).save(before := tmp_path / "before.json")
    for case in BANK:
        np.save(answers / f"{case.name}.npy", 0.5 * case.power)
    picture = tmp_path / "shortfall.png"
    run = cli("bank", "judge", answers, "--against", before, "--plot-shortfall", picture)
    assert run.code == 1 and fits_a_screen(run.out) and "95th percentile" in run.out
    assert picture.read_bytes().startswith(b"\x89PNG")
    whole = cli("bank", "judge", answers, "--against", before, "--all").out
    assert whole.startswith(run.out) and all(f"{case.name}: WORSE" in whole for case in BANK)


@pytest.mark.parametrize(
    ("shortfalls", "bars"),
    [
        ([-0.02, -2e-16, 2e-16, 0.0, 1e-4, 0.3, None], (2, 1, 3, 1)),
        ([2e-16] * 3, (0, 0, 3, 0)),
        ([None] * 2, (0, 0, 0, 2)),
        ([0.01], (1, 0, 0, 0)),
        ([-0.1, -0.2], (0, 2, 0, 0)),
        ([1.0, 35.0, None], (2, 0, 0, 1)),
    ],
)
def test_the_plot_has_a_place_for_every_case(shortfalls, bars):
    ax = run_of(shortfalls, accuracy=1e-3).plot_shortfall(Figure().subplots())
    heights = [bar.get_height() for bar in ax.patches]
    assert (sum(heights[:-3]), *heights[-3:]) == bars
    texts = [text.get_text() for text in (*ax.get_legend().get_texts(), *ax.get_xticklabels())]
    assert not [text for text in texts if "e-" in text or "nan" in text]


def test_the_default_margin_follows_the_accuracy(cli, tmp_path):
    """A fix raises the passes from four of six to six, and costs another case 0.00024%."""
    bank = [case for case in BANK if case.power.sum() > 0.999 * case.problem.p_max][:6]
    export_bank(tmp_path / "bank", "json", bank=bank)
    slope = 1e4 * judge_solver(lambda _: 0.9999 * bank[2].power, bank[2]).worst_shortfall
    runs = {"before": [0.5, 0.5, 1, 1, 1, 1], "after": [1, 1, 1 - 2.4e-6 / slope, 1, 1, 1]}
    for name, factors in runs.items():
        (tmp_path / name).mkdir()
        for case, factor in zip(bank, factors, strict=True):
            np.save(tmp_path / name / f"{case.name}.npy", factor * case.power)
    before, after = (judge_answers(tmp_path / name, bank, accuracy=1e-3) for name in runs)
    assert [sum(v.ok for v in run.verdicts) for run in (before, after)] == [4, 6]
    assert compare_runs(before, after).ok
    assert "lost 0.00024%" in str(strict := compare_runs(before, after, margin=1e-6))
    assert not strict.ok
    assert not compare_runs(replace(before, accuracy=None), replace(after, accuracy=None)).ok

    before.save(stored := tmp_path / "before.json")
    judge = ["bank", "judge", tmp_path / "after", "--bank", tmp_path / "bank", "--against", stored]
    run = cli(*judge, "--accuracy=0.1%", "--json")
    assert run.code == 0 and json.loads(run.out)["margin"] == 1e-3
    assert cli(*judge, "--margin=1e-6").code == 1


def test_answers_to_another_bank_get_one_message(cli, tmp_path):
    for name in ("drop0_1W", "drop1_1W"):
        np.save(tmp_path / f"{name}.npy", BANK[0].power)
    for command in ("judge", "compare"):
        run = cli("bank", command, tmp_path)
        assert run.code == 2 and run.out == "" and len(run.err.splitlines()) == 1
        assert all(word in run.err for word in ("not match", "drop0_1W", BANK[0].name, "--bank"))
    with pytest.raises(InputError, match="do not match"):
        judge_answers(tmp_path)
    np.save(tmp_path / f"{BANK[0].name}.npy", BANK[0].power)
    assert "no case is named after drop0_1W.npy" in str(judge_answers(tmp_path))
