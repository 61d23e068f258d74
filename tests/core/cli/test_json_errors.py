"""With --json, standard output holds one JSON object, however the command ends."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import surface
from helpers import random_omega

import beamee
from beamee.cli import main

BEAMEE = [sys.executable, "-m", "beamee"]


@pytest.fixture
def drop(tmp_path):
    np.save(tmp_path / "drop.npy", random_omega())
    return tmp_path / "drop.npy"


def raising(error):
    def call(*_, **__):
        raise error

    return call


def process(before, *arguments):
    """The real command, after some code of the test's."""
    program = f"import os, signal, sys\nsys.argv[0] = 'beamee'\n{before}\n"
    program += "from beamee.cli import main\nmain()"
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("command", surface.commands())
def test_a_usage_error_of_every_command(cli, command):
    run = cli(*command.split()[1:], "--nonsense", "--json")
    error = json.loads(run.out)["error"]
    assert run.code == 2 and error["kind"] == "usage"
    assert "--nonsense" in error["message"] and "--nonsense" in run.err


@pytest.mark.parametrize(
    ("line", "kind", "cause"),
    [
        ("solve --p-max 30", "input", "ambiguous"),
        ("solve --seed x", "usage", "--seed"),
        ("check", "usage", "Missing argument"),
        ("check missing.npz", "input", "missing.npz"),
        ("bank judge missing", "input", "missing"),
        ("nonsense", "usage", "nonsense"),
    ],
)
def test_bad_input(cli, line, kind, cause):
    run = cli(*line.split(), "--json")
    error = json.loads(run.out)["error"]
    assert run.code == 2 and error["kind"] == kind and cause in error["message"]


@pytest.mark.parametrize(
    ("error", "kind", "code"),
    [
        (KeyboardInterrupt(), "interrupted", 130),
        (MemoryError(), "system", 2),
        (OSError(28, "No space left on device", "a.mat"), "system", 2),
        (ImportError("numba"), "system", 2),
        (EOFError("cut"), "unexpected", 1),
    ],
)
def test_other_endings_keep_their_exit_codes(cli, drop, monkeypatch, error, kind, code):
    monkeypatch.setattr(beamee, "certify", raising(error))
    run = cli("certify", drop, "--json")
    assert (run.code, json.loads(run.out)["error"]["kind"]) == (code, kind)
    run = cli("certify", drop)
    assert (run.code, run.out) == (code, "")


def test_a_defect_keeps_its_traceback(drop, monkeypatch, capsys):
    monkeypatch.setattr(beamee, "certify", raising(ArithmeticError("a bound is wrong")))
    with pytest.raises(ArithmeticError):
        main(["certify", str(drop), "--json"])
    error = {"kind": "unexpected", "message": "ArithmeticError: a bound is wrong"}
    assert json.loads(capsys.readouterr().out) == {"error": error}


def test_a_failure_after_the_result_joins_it(cli, drop, monkeypatch):
    monkeypatch.setattr("beamee.cli.inspect.write_plot", raising(OSError("the disk is full")))
    run = cli("inspect", drop, "--plot", drop.with_suffix(".png"), "--json")
    printed = json.loads(run.out)
    assert run.code == 2 and printed["variables"] and "full" in printed["error"]["message"]


def test_a_failed_check_is_no_error(cli, drop):
    run = cli("solve", drop, "--max-iterations=1", "--json")
    assert run.code == 1 and "error" not in json.loads(run.out)


def test_a_file_named_like_the_flag_is_no_flag(cli):
    run = cli("inspect", "--", "--json")
    assert (run.code, run.out) == (2, "")


def test_ctrl_c_during_the_imports():
    done = process("import beamee\nsignal.raise_signal(signal.SIGINT)", "solve", "--json")
    assert done.returncode == 130 and json.loads(done.stdout)["error"]["kind"] == "interrupted"


@pytest.mark.slow
def test_ctrl_c_during_the_work(tmp_path):
    command = [*BEAMEE, "generate", "--drops=100000", "--out", tmp_path, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as running:
        running.stderr.readline()
        running.send_signal(signal.SIGINT)
        out, _ = running.communicate()
    assert running.returncode == 130 and json.loads(out)["error"]["kind"] == "interrupted"


def test_what_a_library_prints_stays_out_of_the_object(drop):
    noisy = "import beamee\nbeamee.certify = lambda *_, **__: os.write(1, b'noise') / 0"
    done = process(noisy, "certify", drop, "--json")
    assert done.returncode == 1 and json.loads(done.stdout)["error"]["kind"] == "unexpected"
    assert "noise" in done.stderr and "Traceback" in done.stderr


def test_matlab_raises_a_defect_rather_than_return_it(cli, octave, tmp_path):
    program = tmp_path / "broken"
    program.write_text(
        f"#!{sys.executable}\nimport beamee.cli\n"
        "beamee.check = lambda *_, **__: 1 / 0\nbeamee.cli.main()\n"
    )
    program.chmod(0o755)
    out = octave(f"""
        addpath('{cli("matlab").out.strip()}'); setenv('BEAMEE', '{program}');
        try, beamee.check(1e-12 * ones(2, 4, 3), ones(4, 3) / 99); catch e, disp(e.message); end
    """)
    assert "ZeroDivisionError" in out
