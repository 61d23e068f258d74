import csv
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, random_omega

import beamee
from beamee import labelling
from beamee.io.label_log import LabelLog

STACK = random_omega(0, (6, 3, 2, 6))
LABEL = ("label", "drops.npz", "--out", "labels.npz")
LOG = Path("labels.npz.partial")


@pytest.fixture(autouse=True)
def _drops(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("drops.npz", omega=STACK)


def stored(path="labels.npz"):
    with np.load(path) as file:
        return dict(file)


def interrupted(cli, monkeypatch, *arguments):
    """Run the command, with Ctrl-C once it has kept two labels."""
    add = LabelLog.add

    def add_and_stop(log, rows):
        add(log, rows)
        if len(log.rows) >= 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(LabelLog, "add", add_and_stop)
        done = cli(*arguments)
    assert done.code == 130
    assert "labels are kept in labels.npz.partial" in done.err
    assert not Path("labels.npz").exists()


def test_each_label_is_what_the_search_gives(cli):
    done = cli(*LABEL, "--p-max", "10mW,1W", "--seed", 3, "--weights", "1,2,1", "--json")
    assert done.code == 0
    assert json.loads(done.out)["statuses"] == {"converged": 12}
    labels = stored()
    assert labels["drop"].tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5]
    assert labels["name"][3] == "drops.npz[1]"
    for index in (0, 3):
        problem = beamee.Problem(STACK[index // 2], (0.01, 1.0)[index % 2], weights=[1, 2, 1])
        assert np.array_equal(labels["power"][index], beamee.search(problem, 3).power)
        assert labels["p_max"][index] == problem.p_max
    assert not LOG.exists()
    assert "already exists" in cli(*LABEL).err


def test_labels_are_drops_with_their_own_parameters_and_objective(cli):
    cli(*LABEL, "--p-max", "10mW,1W", "--method", "newton", "--objective", "fair_ee")
    done = cli("label", "labels.npz", "--out", "again.mat", "--method", "newton")
    assert done.code == 0
    assert "Using the stored objective fair_ee" in done.err
    assert done.err.count("Using the stored p_max") == 2
    again = beamee.load("again.mat")
    assert np.array_equal([result.power for result in again], stored()["power"])


def test_what_did_not_converge_is_marked_and_counted(cli, monkeypatch):
    def fails_on_one(problem, **options):
        if np.array_equal(problem.omega, STACK[4]):
            raise ZeroDivisionError("a defect")
        return beamee.solve(problem, **options)

    monkeypatch.setattr(labelling, "solve", fails_on_one)
    done = cli(*LABEL, "--method", "waterfill", "--max-iterations", 1)
    assert done.code == 1
    assert "6 did not converge (5 iteration_limit, 1 error)" in done.out
    labels = stored()
    assert not labels["converged"].any()
    assert labels["detail"][4] == "ZeroDivisionError: a defect"
    assert np.array_equal(labels["omega"], STACK)


@pytest.mark.parametrize("options", [(), ("--method", "newton", "--objective", "fair_ee")])
def test_a_resumed_run_gives_the_same_bytes(cli, monkeypatch, options):
    assert cli("label", "drops.npz", "--out", "whole.npz", "--jobs", 2, *options).code == 0
    interrupted(cli, monkeypatch, *LABEL, "--jobs", 1, *options)
    LOG.write_bytes(LOG.read_bytes()[:-40])  # A kill cuts the second label off.
    interrupted(cli, monkeypatch, *LABEL, "--jobs", 1, *options)
    done = cli(*LABEL, "--json", *options)
    assert json.loads(done.out)["resumed"] == 2
    assert Path("labels.npz").read_bytes() == Path("whole.npz").read_bytes()
    assert not LOG.exists()


def test_another_run_is_not_resumed(cli, monkeypatch):
    interrupted(cli, monkeypatch, *LABEL, "--jobs", 1)
    kept = LOG.read_bytes()
    for options, cause in [
        (("--seed", 1), "--seed (then 0, now 1)"),
        (("--method", "newton", "--force"), "--method (then search, now newton)"),
        (("--p-max", "2W"), "--p-max"),
        (("--min-rates", "0.1"), "--min-rates"),
        (("--sum-rate",), "--objective"),
        (("--path-loss=-110dB",), "the channels"),
        (("--var", "omega[:4]"), "the number of drops (then 6, now 4)"),
    ]:
        done = cli(*LABEL, *options)
        assert done.code == 2
        assert f"differs in {cause}" in done.err
    assert LOG.read_bytes() == kept
    LOG.write_bytes(kept.replace(b'"format_version": 1', b'"format_version": 2'))
    assert "upgrade beamee" in cli(*LABEL).err
    LOG.write_text("my notes")
    assert "is in the way" in cli(*LABEL).err


def test_a_changed_objective_file_is_not_resumed(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    source = "import cvxpy as cp\ndef f(m):\n    return cp.sum(m.rates) - {} * cp.sum(m.power)\n"
    command = (*LABEL, "--method", "newton", "--objective", "mine.py:f", "--jobs", 1)
    Path("mine.py").write_text(source.format(1))
    interrupted(cli, monkeypatch, *command)
    Path("mine.py").write_text(source.format(2))
    assert "differs in the file of --objective" in cli(*command).err


def test_the_stored_sample_of_a_log_opens():
    shutil.copy(ROOT / "tests/data/label-log-v1" / LOG, LOG)  # Never rewrite it.
    run = json.loads(LOG.read_text().splitlines()[0])["run"]
    rows = LabelLog(Path("labels.npz"), run).rows
    assert sorted(rows) == [0, 1]
    for index, row in rows.items():
        model = beamee.evaluate(beamee.Problem(STACK[index]), row["power"])
        assert row["ee"] == pytest.approx(model.ee, rel=1e-9)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_a_real_ctrl_c_in_processes_and_a_resume_in_one_thread(cli):
    np.savez("drops.npz", omega=random_omega(0, (2000, 2, 1, 3)))
    options = ("--method", "newton", "--jobs")
    command = [sys.executable, "-m", "beamee", *LABEL, *options, "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        # The first 32 labels are solved before any worker process starts.
        while process.poll() is None and not (LOG.exists() and LOG.read_text().count("\n") > 40):
            time.sleep(0.005)
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Run the same command again to resume" in said
    assert "Traceback" not in said
    assert cli(*LABEL, *options, 1).code == 0
    omega, power = (stored()[name] for name in ("omega", "power"))
    for index in range(0, 2000, 25):
        solved = beamee.solve(beamee.Problem(omega[index]), "newton")
        assert np.array_equal(power[index], solved.power)


def test_bad_input_is_refused_before_any_work(cli):
    np.savez("nan.npz", omega=np.where(np.arange(6)[:, None, None, None] == 4, np.nan, STACK))
    np.savez("wide.npz", omega=random_omega(0, (3, 2, 8)))
    before = set(Path().iterdir())
    for arguments, cause in [
        (("nan.npz",), "nan.npz[4]"),
        (("wide.npz",), "wide.npz has K=3, N=2, M=8"),
        (("--out", "a.csv"), ".npz or .mat"),
        (("--out", "drops.npz", "--force"), "among the drops"),
        (("--tolerance", "1e-3"), "does not apply to the method search"),
        (("--effort", "0"), "--effort must be positive"),
        (("--p-max", "1W,2"), "--p-max"),
        (("--weights", "1,2"), "one for each of the 3 users"),
        (("--objective", "amplifier:xi=1,2"), "xi"),
    ]:
        done = cli(*LABEL, *arguments)
        assert (done.code, done.out) == (2, "")
        assert cause in done.err
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize("name", ["many.npz", "many.mat"])
def test_a_generated_stack_holds_the_drops_of_a_folder(cli, name):
    for out in (name, "folder"):
        assert cli("generate", "--drops", 3, "-K2", "-N1", "-M4", "--out", out).code == 0
    assert Path(name).is_file()
    assert np.array_equal(beamee.load_drops(name), beamee.load_drops("folder"))


def test_a_stack_serves_where_a_folder_does(cli):
    np.savez("two.npz", omega=STACK[:2])
    done = cli("sweep", "two.npz", "--each", "--p-max", "1W")
    rows = list(csv.DictReader(done.out.splitlines()))
    assert [row["drop"] for row in rows] == ["two.npz[0]", "two.npz[1]"]
    assert float(rows[1]["ee"]) == pytest.approx(beamee.solve(beamee.Problem(STACK[1])).ee)

    assert cli("bank", "make", "two.npz", "--out", "bank", "--json").code == 0
    cases = beamee.validation.load_bank("bank")
    assert [case.name for case in cases] == ["two_0", "two_1"]
    assert np.array_equal(cases[1].problem.omega, STACK[1])

    tables = json.loads(cli("theory", "two.npz", "--quick", "--json").out)
    assert list(tables["de_accuracy"]) == ["two.npz[0]", "two.npz[1]"]
    assert json.loads(cli("inspect", "two.npz", "--json").out)["drops"] == 2


@pytest.mark.parametrize(
    "command", [("sweep", "--each"), ("bank", "make", "--out=bank", "--force")]
)
def test_the_warning_says_how_to_read_an_unnamed_array_as_a_stack(cli, command):
    np.save("two.npy", STACK[:2])
    words = (*command, "two.npy", "--p-max=10mW")
    assert "If it is a stack of drops of Ω, give --axes DKNM" in cli(*words).err
    done = cli(*words, "--axes", "DKNM")
    assert done.code == 0 and "Read 2 drops" in done.err and "warning" not in done.err


@pytest.mark.parametrize("command", ["solve", "sweep", "certify", "check", "estimate"])
def test_a_command_for_one_drop_refuses_a_stack(cli, command):
    done = cli(command, ROOT / "tests/data/labels-v1/labels.npz")
    assert done.code == 2
    assert "a stack of 6 drops" in done.err
    assert "--var 'omega[0]'" in done.err
