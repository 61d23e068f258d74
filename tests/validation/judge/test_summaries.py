"""Every report fits a screen, and its figures do not flatter the solver."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from beamee.validation import (
    assert_solver,
    compare_runs,
    export_bank,
    judge_answers,
    judge_solver,
    load_bank,
)
from beamee.validation.judge.comparison import Comparison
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


def test_the_summary_counts_the_answers_within_the_accuracy():
    """An answer at another local optimum passes, however far below the target it is."""
    run = run_of([-0.1, 0.04, 0.09, 0.2, None], accuracy=0.05)
    assert run.within_accuracy == run.as_dict()["within_accuracy"] == 2
    text = " ".join(str(run).split())
    assert "2 of 5 answers are at most 5% below Algorithm 1. Another 2 pass" in text
    assert run_of([0.0]).within_accuracy is None and "at most" not in str(run_of([0.0]))


def test_the_columns_of_a_comparison_stay_apart():
    values = {"a name that is far too long": np.array([-123456.789]), "b": np.array([1.2345e-7])}
    times = dict.fromkeys(values, np.array([1234.5]))
    rows = str(Comparison((BANK[0],), values, times)).splitlines()[2:5]
    assert [len(row[19:].split()) for row in rows] == [8, 9, 9]  # A time has a unit.
    assert {row[19] for row in rows} == {" "} and len(set(map(len, rows))) == 1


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
    assert fits_a_screen(replace(run, accuracy=0.01))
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
    assert fits_a_screen(text) and text.count("IndexError: ") == 1 and "and 27 more with" in text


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


def test_the_accuracy_does_not_hide_a_mean_at_the_same_place():
    ax = run_of([0.04, 0.06], accuracy=0.05).plot_shortfall(Figure().subplots())
    lines = {line.get_label(): line for line in ax.lines}
    mean, accuracy = lines["mean: 5%"], lines["accuracy: 5%"]
    assert mean.zorder > accuracy.zorder and mean.get_linewidth() < accuracy.get_linewidth()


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


def test_only_the_default_margin_ranks_all_passes_alike():
    before = judge_solver(lambda _: BANK[0].power, BANK[0], accuracy=1e-3)
    after = replace(before, verdicts=(replace(before.verdicts[0], kind="near_optimal"),))
    assert compare_runs(before, after).ok
    for margin in (1e-6, 1e-3, 0.5):
        assert "WORSE: match -> near_optimal" in str(compare_runs(before, after, margin=margin))


def test_answers_to_another_bank_get_one_message(cli, tmp_path):
    for name in ("drop0_1W", "drop1_1W"):
        np.save(tmp_path / f"{name}.npy", BANK[0].power)
    words = ("not match", "drop0_1W", BANK[0].name, "--bank", "bank=")
    run = cli("bank", "judge", tmp_path, "--junit", junit := tmp_path / "junit.xml")
    assert run.code == 1 and "worst cases" not in run.out and fits_a_screen(run.out)
    assert all(word in " ".join(run.out.split()) for word in words)
    assert junit.read_text().count("<failure") == len(BANK)
    run = cli("bank", "judge", tmp_path, "--json")
    assert run.code == 1 and json.loads(run.out)["counts"] == {"missing": len(BANK)}
    assert all(word in run.err for word in words)
    assert judge_answers(tmp_path).counts == {"missing": len(BANK)}
    export_bank(tmp_path / "bank", bank=BANK[:1])
    run = cli("bank", "compare", tmp_path, "--bank", tmp_path / "bank")
    assert run.code == 0 and all(word in " ".join(run.out.split()) for word in words)
    np.save(tmp_path / f"{BANK[0].name}.npy", BANK[0].power)
    assert "no case is named after drop0_1W.npy" in str(judge_answers(tmp_path))
