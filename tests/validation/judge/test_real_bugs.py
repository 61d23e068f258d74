"""`diagnose` on code that is written from the paper, with the bugs that such code really has."""

import json
import re

import homemade
import numpy as np
import pytest
import scipy.io
from faithful import Reader
from helpers import HARD, ROOT, distance, random_problem

import beamee
from beamee.validation import diagnose
from beamee.validation.judge.diagnosis import departures
from beamee.validation.judge.diagnosis.conditions import Filling
from beamee.validation.judge.diagnosis.step import Step
from beamee.validation.judge.stages import probe_point


def drop(seed, p_max=1.0):
    return beamee.Problem(beamee.generate_omega(3, 2, 8, seed=seed), p_max=p_max)


PROBLEMS = [random_problem(20, p_max=0.3), drop(21, 10.0), drop(22)]
each_problem = pytest.mark.parametrize("problem", PROBLEMS, ids=["random", "10 W", "1 W"])


def diagnosed(problem, *solutions, power=None, **choices):
    reader = Reader(problem, **choices)
    power = problem.default_start() if power is None else power
    with np.errstate(all="ignore"):
        values = reader.formulas(power) | {name: getattr(reader, name)() for name in solutions}
    found = diagnose(problem, power, **values)
    assert max(map(len, str(found).splitlines())) <= 80
    return found


def points_to(found, departure):
    return str(departure) in found.faults[0].departures and departure.link in str(found)


def faults(found):
    return {finding.stage: finding.fault for finding in found.findings}


@each_problem
def test_a_tiny_error_in_gamma_does_not_hide_rates_that_are_far_off(problem):
    found = diagnosed(problem, de_threshold=1e-3, log2=True)
    rates, gamma = found.faults
    assert found.first_wrong == "gamma" and "stopped early" in found.cause
    assert (rates.stage, gamma.stage) == ("rates", "gamma") and gamma.harm < 1e-3 < 0.1 < rates.harm
    assert points_to(found, departures.BITS) and faults(found)["ee"] == "inherited"
    assert str(found).index("rates") < str(found).index("gamma")


def test_at_weak_signals_those_rates_are_31_percent_off():
    problem = random_problem(p_max=1e-4)
    found = diagnosed(problem, de_threshold=1e-4, log2=True)
    assert found.faults[0].harm == pytest.approx(1 - np.log(2), abs=0.005)
    assert points_to(found, departures.BITS)


@pytest.mark.parametrize("seed", range(3))
def test_a_gamma_within_the_tolerance_is_blamed_for_the_rates_that_it_spoils(seed):
    found = diagnosed(random_problem(seed, p_max=3e-8), de_threshold=1e-4, trace="old")
    (gamma,) = found.faults
    assert gamma.stage == "gamma" and gamma.ok and gamma.harm > 0.3
    assert found.first_wrong == "rates" and "stopped early" in found.cause


@pytest.mark.parametrize("trace", ["new", "old", "phi"])
@pytest.mark.parametrize("start", [1.0, 3.0])
def test_an_early_stop_is_one_fault_however_the_rate_is_written(trace, start):
    found = diagnosed(drop(23, 10.0), "f6", de_threshold=0.1, de_start=start, trace=trace)
    assert [fault.stage for fault in found.faults] == ["gamma"] and "stopped early" in found.cause
    assert faults(found)["rates"] == "inherited"


@pytest.mark.parametrize("problem", [random_problem(20), *PROBLEMS[1:]])
@pytest.mark.parametrize("rounds", [1, 15])
def test_updating_all_at_once(problem, rounds):
    found = diagnosed(problem, "p1", order="all", rounds=rounds, cap=12, threshold=1e-4)
    assert found.first_wrong == "p1" and points_to(found, departures.ALL_AT_ONCE)


@each_problem
def test_one_round_for_each_eta(problem):
    found = diagnosed(problem, "p1", rounds=1, threshold=1e-3)
    assert found.faults[0].departures == (str(departures.ONE_ROUND),)


@pytest.mark.parametrize(("seed", "p_max", "mu_max"), [(0, 10.0, None), (4, 0.1, 777.0)])
def test_one_round_for_each_mu(seed, p_max, mu_max):
    found = diagnosed(drop(seed, p_max), "p2", rounds=1, threshold=1e-3, mu_max=mu_max)
    assert found.faults[0].departures == (str(departures.ONE_ROUND),)


@each_problem
@pytest.mark.parametrize("source", ["true DE", "true EE"])
def test_frozen_gains_with_eta_from_the_true_de(problem, source):
    found = diagnosed(problem, "p1", eta_from=source, threshold=1e-5)
    assert points_to(found, departures.GAINS_ONCE) and source in found.cause
    text = " ".join(found.faults[0].conditions)
    assert "frozen variant" in text and "does not match η" in text and "residual" in text
    assert "Unequal" not in text


def test_gains_that_are_refreshed_without_a_line_search():
    problem = random_problem(21, (2, 1, 4), p_max=5.0)
    found = diagnosed(problem, "p1", refresh=True, de_threshold=1e-8, rounds=20, cap=8)
    assert points_to(found, departures.GAINS_ONCE)


def test_newton_steps_that_overshoot():
    problem = random_problem(1, (1, 6, 4), p_max=100.0)
    found = diagnosed(problem, "f6", power=np.full((1, 4), 5.0), raw_newton=True, rounds=1)
    assert points_to(found, departures.OVERSHOOT)
    assert "inactive entry" in str(found) or "budget is unspent" in str(found)


@pytest.mark.parametrize("refresh", [False, True])
def test_right_code_has_no_fault_in_either_variant(refresh):
    choices = {"refresh": refresh, "damping": 0.7 * refresh, "threshold": 1e-5}
    found = diagnosed(random_problem(20, (2, 2, 4), p_max=5.0), "f6", "p1", **choices)
    assert found.ok and not found.faults and "departures" not in str(found)


def test_a_wrong_delta_is_inherited_by_the_solutions():
    problem = random_problem(20, p_max=50.0)
    reader = Reader(problem, threshold=1e-6)
    values = reader.formulas(power := problem.default_start())
    reader.delta[1] *= 1.5
    p1 = reader.p1()
    found = diagnose(problem, power, **values, p1=p1, next_power=p1)
    assert [(f.stage, f.source) for f in found.findings if not f.ok] == [
        ("delta", ""),
        ("p1", "delta"),
        ("next_power", "delta"),
    ]
    right = beamee.stages(problem, power, de="frozen").next_power
    assert found.faults[0].harm == pytest.approx(
        min(distance(p1, right), distance(right, p1)), 1e-3
    )
    assert "user 2" in found.faults[0].conditions[0]


@pytest.mark.parametrize("bug", ["own power", "early", "log2", "no trace", "no xi", "own delta"])
def test_one_bug_in_the_formulas_is_one_fault(bug):
    problem = random_problem(5)
    values = homemade.formulas(problem, power := probe_point(problem), bug)
    del values["gradient"]
    assert len(diagnose(problem, power, **values).faults) == 1


@pytest.mark.parametrize("name", ["dead beam", "one user", "80 dB stronger", "unequal users"])
@pytest.mark.parametrize("de", ["exact", "frozen"])
def test_the_step_with_true_values_is_our_solvers(name, de):
    problem = beamee.Problem(HARD[name][0], **HARD[name][1])
    truth = beamee.stages(problem, probe_point(problem), de=de)
    ours = Step(truth, {}, de == "frozen").solve_f5(problem.p_max).power
    assert distance(ours, truth.next_power) < 1e-5


def test_each_condition_is_named_with_its_place():
    problem = random_problem(p_max=0.1)
    truth = beamee.stages(problem, power := problem.default_start())
    k, m = np.unravel_index(truth.p2.argmax(), power.shape)
    place, entry = f"user {k + 1}, beam {m + 1}", truth.p2 == truth.p2.max()

    def failures(given):
        return " ".join(Filling(Step(truth, {}, False), "p2", given, 0.0).failures(True, 1e-3))

    def at_budget(p_max):
        return beamee.stages(problem.replace(p_max=p_max), power).p2

    assert f"Unequal marginal rates: {place}" in failures(np.where(entry, 0.5, 1) * truth.p2)
    assert f"should have power: {place}" in failures(np.where(entry, 0, truth.p2))
    assert f"negative: {place}" in failures(np.where(entry, -1, truth.p2))
    assert f"{place} has nan" in failures(np.where(entry, np.nan, truth.p2))
    spent = "the powers add up to {} W, and the budget is 0.1 W."
    assert failures(at_budget(0.11)) == f"The budget is exceeded: {spent.format(0.11)}"
    assert failures(at_budget(0.09)).startswith(f"The budget is unspent: {spent.format(0.09)}")


@pytest.mark.parametrize("de", ["exact", "frozen"])
@pytest.mark.parametrize("stage", ["p1", "p2"])
def test_an_unforeseen_fault_gets_conditions_and_no_departure(de, stage):
    problem = random_problem(30, (2, 2, 4))
    right = getattr(beamee.stages(problem, power := problem.default_start(), de=de), stage)
    wrong = right * np.random.default_rng(len(de)).uniform(0.7, 1.3, right.shape)
    (fault,) = diagnose(problem, power, **{stage: wrong}).faults
    assert (fault.cause, fault.departures) == ("", ())
    assert any("Unequal marginal rates: user" in text for text in fault.conditions)


def test_the_slips_in_the_text():
    problem = random_problem(20, p_max=5.0)
    reader = Reader(problem)
    reader.formulas(power := problem.default_start())
    for departure, values in (
        (departures.P1_NUMERATOR, {"f6": reader.f6(), "p1": 0 * power}),
        (departures.F_IS_ZERO, {"next_power": reader.f6()}),
        (departures.F_IS_ZERO, {"next_power": beamee.stages(problem, power).p2}),
    ):
        assert points_to(diagnose(problem, power, **values), departure)
    reader = Reader(problem := problem.replace(p_max=0.01))
    reader.formulas(power := problem.default_start())
    assert points_to(diagnose(problem, power, p2=reader.fill(power, 0.0)), departures.NO_BUDGET)


def test_an_f6_without_its_budget_is_not_blamed_on_the_rounds():
    reader = Reader(problem := random_problem(20, p_max=0.3))
    reader.formulas(power := problem.default_start())
    found = diagnose(problem, power, f6=reader.fill(power, problem.xi * reader.eta(power)))
    assert "budget is ignored" in found.cause and not found.faults[0].departures


def test_the_edge_cases():
    problem = random_problem(20)
    power = problem.default_start()
    runaway = np.full(power.shape, np.inf)
    found = diagnose(problem.for_sum_rate(), power, next_power=runaway)
    assert points_to(found, departures.P1_FIRST)
    assert points_to(diagnose(problem, 0 * power, p1=runaway), departures.ZERO_ETA)

    reader = Reader(problem)
    reader.formulas(power / 100)
    spent = reader.fill(power / 100, -0.3 * reader.delta.min())  # as a negative μ gives it
    found = diagnose(problem.replace(p_max=spent.sum()), power / 100, p2=spent)
    assert points_to(found, departures.WHOLE_BUDGET)

    alone = random_problem(1, (1, 1, 2), p_max=1e-3)
    found = diagnosed(alone, "p2", power=np.full((1, 2), 1.0), refresh=True, cap=25)
    assert points_to(found, departures.MU_RANGE)

    weak = beamee.Problem(1e-8 * alone.omega, p_max=1e-7)
    reader = Reader(weak, rounds=1)
    reader.formulas(power := weak.default_start())
    assert points_to(diagnose(weak, power, p2=reader.p2()), departures.WITHIN_EPSILON)


def test_a_run_that_cycles():
    problem = beamee.Problem(1e-12 * np.random.default_rng(3).exponential(size=(2, 1, 8)) ** 2)
    iterates = [start := problem.default_start()]
    for _ in range(25):
        iterates.append(homemade.frozen_step(problem, iterates[-1]))
    for run in ({"iterates": iterates}, {"final_power": iterates[-1]}):
        assert points_to(diagnose(problem, start, **run), departures.GAINS_ONCE)


def test_a_run_that_stops_on_a_plateau_and_runs_that_do_not():
    problem = drop(14, 10.0)
    start = problem.default_start()
    early = beamee.solve(problem, ee_tolerance=1e-3, trace=True)
    for run in ({"iterates": early.trace.iterates}, {"final_power": early.power}):
        assert points_to(diagnose(problem, start, **run), departures.PLATEAU)
    for de in ("exact", "frozen"):
        late = beamee.solve(problem, de=de, trace=True)
        assert diagnose(problem, start, iterates=late.trace.iterates, final_power=late.power).ok
    for wrong, words in ((late.power / 2, "does not match η"), (100 * late.power, "exceeded")):
        found = diagnose(problem, start, final_power=wrong)
        assert words in str(found) and not found.faults[0].departures
    iterates = late.trace.iterates.copy()
    iterates[3] *= 2
    found = diagnose(problem, start, iterates=iterates)
    assert "Iterate 4 is the first" in str(found) and found.findings[0].place.startswith(
        "iterate 4"
    )


@pytest.mark.parametrize(
    ("run", "message"),
    [
        ({"iterates": []}, "empty"),
        ({"iterates": np.ones((3, 6))}, "shape"),
        ({"iterates": -np.ones((2, 3, 6))}, "negative"),
        ({"final_power": np.ones((6, 3))}, "shape"),
    ],
)
def test_a_bad_run_is_refused(run, message):
    with pytest.raises(beamee.InputError, match=message):
        diagnose(random_problem(), random_problem().default_start(), **run)


@pytest.mark.parametrize("value", [0.0, -1.0, 1e200, np.nan])
def test_any_numbers_at_all_get_a_report(value):
    problem = random_problem(0, (2, 1, 3))
    truth = beamee.stages(problem, power := problem.default_start())
    for name in ("k_bar", "gamma", "gamma_tilde", "rates", "delta"):
        values = {"ee": 1.0, name: np.full_like(getattr(truth, name), value)}
        found = diagnose(problem, power, **values)
        assert name in [fault.stage for fault in found.faults]
    found = diagnose(problem, power, final_power=np.full_like(power, value))
    assert found.faults[0].conditions


def test_the_command_reads_runs_units_and_tables(cli, tmp_path):
    beamee.save(problem := drop(14, 10.0), channel := tmp_path / "p.json")
    iterates = beamee.solve(problem, ee_tolerance=1e-3, trace=True).trace.iterates
    scipy.io.savemat(tmp_path / "run.mat", {"iterates": iterates.T})
    np.savez(tmp_path / "run.npz", iterates=iterates)
    for name in ("run.mat", "run.npz"):
        found = json.loads(cli("diagnose", channel, tmp_path / name, "--json").out)
        assert (
            found["faults"] == ["iterates"] and "plateau" in found["findings"][0]["departures"][0]
        )

    truth = beamee.stages(problem, power := probe_point(problem))
    rows = [
        f"{k + 1},{m + 1},{1e3 * power[k, m]},{truth.gamma[k, m]},{1e3 * truth.p1[k, m]}"
        for k, m in np.ndindex(power.shape)
    ]
    table = tmp_path / "mine.csv"
    table.write_text("\n".join(["user,beam,Power (mW),Gamma,P1 (mW)", *rows[::-1]]))
    run = cli("diagnose", channel, table)
    assert run.code == 0 and run.out.count(" ok ") == 2 and "warning" not in run.err


def test_the_entries_pointed_to_are_those_of_the_page():
    page = (ROOT / departures.PAGE).read_text(encoding="utf-8").split("## Changes for speed")[0]
    expected = set()
    for level, heading, text in re.findall(r"^(##+) (.*)\n((?:(?!##).*\n)*)", page, re.M):
        entries = [""] if level == "###" else re.findall(r"^- \*\*(.*?)\*\*", text, re.M)
        expected |= {(heading, entry.rstrip(".")) for entry in entries}
    ours = {v for v in vars(departures).values() if isinstance(v, departures.Departure)}
    assert ours == expected
    assert all(re.fullmatch(r"[a-z-]+", entry.link.split("#")[1]) for entry in ours)
