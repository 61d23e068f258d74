"""The command in a real process, with real pipes, encodings and limits."""

import csv
import io
import json
import os
import re
import resource
import subprocess
import sys

import numpy as np
import pytest
import surface
from helpers import random_omega
from scipy.special import exp1

import beamee

BEAMEE = [sys.executable, "-m", "beamee"]


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "code"), [([], 0), (["--max-iterations=1"], 1)])
def test_a_closed_pipe_changes_neither_the_files_nor_the_exit_code(tmp_path, flags, code):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*BEAMEE, "solve", "--plot", tmp_path / "a.png", *flags]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == code and "rror" not in done.stderr and (tmp_path / "a.png").exists()


def test_an_ascii_terminal(tmp_path):
    np.save(tmp_path / "h.npy", np.sqrt(random_omega(0, (2, 9, 1, 4))) * 1j)
    command = [*BEAMEE, "solve", tmp_path / "h.npy", "--p-max=20uW"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    text = (done.stdout + done.stderr).decode("ascii")
    assert "20 uW" in text and "estimated Omega" in text and "\\" not in text


@pytest.mark.parametrize("shape", [(64, 32, 2**16), (2**23, 1, 2)])
def test_a_small_file_that_would_fill_the_memory_is_refused_from_its_header(tmp_path, shape):
    np.savez_compressed(tmp_path / "a.npz", omega=np.broadcast_to(np.uint8(1), shape))
    done = subprocess.run(
        [*BEAMEE, "solve", tmp_path / "a.npz"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2),
    )
    assert done.returncode == 2 and re.search(r"reading it needs about [\d.]+ GB", done.stderr)


def test_a_solve_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("beamee.workers.memory.free_bytes", lambda: 10**8)
    problem = beamee.Problem(np.full((100, 1, 20_000), 1e-12))
    for call, size in ((beamee.solve, 0), (beamee.search, 2)):  # A search holds many starts.
        with pytest.raises(ValueError, match=rf"needs about {size}\.\d GB .* only 0\.1 GB"):
            call(problem)


@pytest.mark.parametrize("command", surface.commands())
def test_every_command_takes_h_and_json(cli, command):
    run = cli(*command.split()[1:], "-h")
    assert run.code == 0 and ("--json" in run.out or "Commands" in run.out)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+1", "@SUM(A1)", "a,=1+1", " =1"])
def test_text_stays_text_in_every_csv(cli, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    np.save(f"{name}.npy", random_omega())
    table = cli("sweep", "--each", "--p-max=0.1mW", "--", f"{name}.npy").out
    assert cli("solve", "--out=result.csv", "--", f"{name}.npy").code == 0
    cells = [
        c
        for text in (table, (tmp_path / "result.csv").read_text())
        for row in csv.reader(io.StringIO(text))
        for c in row
    ]
    assert [cell for cell in cells if re.match(r"\s*[=+@-]", cell)] == ["-10.0"]
    assert beamee.load("result.csv").settings["files"] == [f"{name}.npy"]
    assert next(csv.DictReader(io.StringIO(table)))["drop"].lstrip("'") == f"{name}.npy"


def test_a_sweep_of_a_folder_suggests_each(cli, tmp_path):
    for seed in range(2):
        np.save(tmp_path / f"drop{seed}.npy", random_omega(seed))
    assert "--each" in cli("sweep", tmp_path).err
    rows = json.loads(cli("sweep", tmp_path, "--each", "--p-max=1W", "--json").out)["rows"]
    assert [row["status"] for row in rows] == ["converged"] * 2


def test_solve_says_the_rayleigh_ee(cli, tmp_path):
    np.save(tmp_path / "los.npy", [[[3e-12]]])  # One Rayleigh path, where the DE is poorest
    found = json.loads(cli("solve", tmp_path / "los.npy", "--json").out)
    snr, consumed = 3e-12 / found["noise"] * found["total_power"], 5 * found["total_power"] + 11
    exact = np.exp(1 / snr) * exp1(1 / snr) / np.log(2) / consumed
    assert abs(found["true_ee"] - exact) < 4 * found["true_ee_error"] < exact - found["ee"]
    assert f"Rayleigh EE  {found['true_ee']:.5g}" in cli("solve", tmp_path / "los.npy").out
