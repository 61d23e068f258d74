"""--objective and --constraints."""

import csv
import io
import json
import pickle
import sys

import cloudpickle
import pytest
from helpers import ROOT

import beamee
from beamee.cli.objective import chosen_objective
from beamee.validation import diagnose

V3 = ROOT / "tests/data/v3"
PROBLEM = V3 / "problem.json"
F, G = f"{V3}/mine.py:f", f"{V3}/mine.py:g"


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.parametrize(
    ("source", "text", "said"),
    [
        ("", "other.py:f", "there is no file other.py"),
        ("def h(m): pass", "a.py:f", "has no function 'f'. The file defines h"),
        ("def h(m): pass", "a.py", "name a function, as in a.py:f"),
        ("\ndef f(m:", "a.py:f", "a.py, line 2 is not valid Python"),
        ("\n1 / 0", "a.py:f", "line 2, `1 / 0`. ZeroDivisionError"),
        ("raise SystemExit(0)", "a.py:f", "a.py exits in line 1"),
        ("f = 3", "a.py:f", "must be a function"),
        ("def f(m): return m.rate", "a.py:f", "at `def f(m): return m.rate`. AttributeError"),
        ("def f(m): return m.rates", "a.py:f", "must be one number"),
        ("", "fairest", "choose from ee, sum_rate"),
        ("", "resource_efficiency:gamma=2", "takes beta=NUMBER"),
    ],
)
@pytest.mark.parametrize("command", ["solve", "sweep"])
def test_a_bad_objective_is_bad_input(cli, tmp_path, command, source, text, said):
    (tmp_path / "a.py").write_text(source)
    run = cli(command, PROBLEM, "--objective", text)
    assert (run.code, run.out) == (2, "") and said in run.err


def test_options_that_do_not_go_together(cli):
    assert "--objective or --max-min, not" in cli("solve", "--objective=ee", "--max-min").err
    assert "takes FILE.py:g" in cli("solve", "--constraints=g").err
    for command in ("solve", "sweep"):
        run = cli(command, "--constraints", G, "--method=newton")
        assert run.code == 2 and "needs --method reference" in run.err


def test_a_function_reaches_a_worker_that_lacks_its_files(tmp_path):
    (tmp_path / "beside_it.py").write_text("def twice(x): return 2 * x")
    (tmp_path / "a.py").write_text("import beside_it\nf = lambda m: beside_it.twice(m)")
    packed = cloudpickle.dumps(chosen_objective("a.py:f"))
    del sys.modules["beside_it"]
    for name in ("a.py", "beside_it.py"):
        (tmp_path / name).unlink()
    function = pickle.loads(packed)
    assert (function(4), function.__name__) == (8, "f")


def test_solve_names_the_objective_and_prices_the_constraints(cli, tmp_path):
    run = cli("solve", PROBLEM, "--objective", F, "--constraints", G, "--plot", "r.png")
    assert run.code == 0 and (tmp_path / "r.png").exists()
    assert "maximising objective f" in run.out and "Objective    -5.11153" in run.out
    assert "your constraint 1" in run.out and "43.0" in run.out and "in EE" not in run.out


def test_a_summary_is_an_answer_that_names_its_objective(cli, tmp_path):
    run = cli("solve", PROBLEM, "--objective", F, "--search", "--effort=0.05", "--json")
    summary = json.loads(run.out)
    assert (summary["objective"], summary["format_version"]) == ("user:f", 3)
    assert summary["value"] < 0 < summary["ee"]
    (tmp_path / "summary.json").write_text(run.out)
    assert cli("check", PROBLEM, "summary.json").code == 2
    assert cli("check", PROBLEM, "summary.json", "--objective", F).code == 0


def test_the_sweep_table_keeps_its_columns(cli):
    run = cli("sweep", PROBLEM, "--objective=fair_ee", "--p-max=10mW,50mW")
    tables = (csv.DictReader(io.StringIO(t)) for t in ((V3 / "sweep.csv").read_text(), run.out))
    for old, new in zip(*tables, strict=True):
        assert old.keys() <= new.keys()
        assert (new["objective"], new["format_version"]) == ("fair_ee", "3")
        assert float(new["value"]) == pytest.approx(float(old["value"]))


def test_compare(cli):
    run = cli("compare", V3 / "named.json")
    assert run.code == 0 and "0.78351" in run.out
    assert "resource efficiency (beta=2)" in run.out and "EE" not in run.out


@pytest.mark.parametrize("objective", ["fair_ee", "sum_rate", lambda m: m.rates[0]])
def test_the_tools_for_the_ee_say_so(objective):
    problem = beamee.load(PROBLEM).replace(user_max=None)
    power = problem.default_start()
    for tool, more in ((beamee.certify, []), (beamee.stages, [power]), (diagnose, [power])):
        with pytest.raises(beamee.InputError, match=f"{tool.__name__} takes only .* 'ee'"):
            tool(problem, *more, objective=objective)


def test_their_commands_say_so_too(cli):
    for command in ("certify", "diagnose"):
        for arguments in ([V3 / "named.json"], [PROBLEM, "--objective", F]):
            run = cli(command, *arguments)
            assert run.code == 2 and f"{command} takes only the objective 'ee'" in run.err
    problem = beamee.load(V3 / "named.json").problem.replace(user_max=None)
    beamee.save(beamee.solve(problem, "newton", objective="fair_ee"), "r.npz")
    assert cli("diagnose", "r.npz", "--objective=ee").code == 0
