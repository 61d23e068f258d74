import csv
import io
import json
import signal
import time

import numpy as np
import pytest
from helpers import random_omega, random_problem

import beamee
from beamee import batches
from beamee.cli import sweep
from beamee.workers import threads


@pytest.mark.slow
@pytest.mark.parametrize("method", ["newton", "waterfill", "reference"])
def test_one_bad_problem_does_not_lose_the_batch(method):
    problem = random_problem(p_max=0.01)
    results = beamee.sweep(problem, [0.01, -1.0, 0.02], method, jobs=2)
    assert isinstance(results[1], ValueError) and "p_max" in str(results[1])
    assert np.array_equal(results[0].power, beamee.solve(problem, method).power)
    assert results[2].converged and results[2].problem.p_max == 0.02


def test_any_error_in_making_a_problem_stays_in_its_place():
    good, missing, bare = beamee.solve_many([random_problem(), lambda: {}["omega"], random_omega()])
    assert good.converged and isinstance(missing, KeyError) and isinstance(bare, ValueError)


def test_sweep_on_the_command_line(cli, tmp_path):
    np.save(tmp_path / "a.npy", random_omega())
    (tmp_path / "b.npy").write_text("not an array")
    run = cli("sweep", tmp_path / "a.npy", "--from=10dBm", "--to=1W", "--points=3")
    rows = list(csv.DictReader(io.StringIO(run.out)))
    assert run.code == 0 and [row["p_max"] for row in rows] == ["0.01", "0.1", "1.0"]
    assert float(rows[2]["ee"]) == beamee.solve(random_problem()).ee
    run = cli("sweep", tmp_path, "--each", "--p-max=1W", "--out", tmp_path / "out.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text())))
    assert run.code == 1 and [row["status"] for row in rows] == ["converged", "error"]


@pytest.fixture
def ctrl_c_at_one_watt(monkeypatch):
    """A real signal arrives during the solve whose budget is 1 W."""

    def solve(problem, **options):
        if problem.p_max == 1:
            signal.raise_signal(signal.SIGINT)
            while True:
                time.sleep(0.01)
                threads.poll()
        return beamee.solve(problem, **options)

    monkeypatch.setattr(batches, "solve", solve)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c_at_one_watt")
class TestCtrlC:
    def test_the_command_keeps_the_finished_rows(self, cli, tmp_path):
        command = "sweep", "--p-max=10mW,20mW,1W,2W", "--jobs=1"
        run = cli(*command, "--json", "--out", tmp_path / "out.csv")
        table = (tmp_path / "out.csv").read_text()
        assert run.code == 130 and "2 unfinished" in run.err
        for rows in (json.loads(run.out)["rows"], csv.DictReader(io.StringIO(table))):
            assert [row["status"] for row in rows] == ["converged"] * 2 + ["interrupted"] * 2
        assert cli(*command).out == table
        assert table.startswith(cli("sweep", "--p-max=10mW,20mW").out)

    def test_rows_of_an_unfinished_chunk_are_kept(self, cli):
        budgets = ",".join(["10mW", "1W", *["2W"] * 62])
        run = cli("sweep", "--p-max", budgets, "--jobs=1", "--method=newton")
        assert run.code == 130 and "1 of 64 solves converged" in run.err

    def test_a_second_press_does_not_lose_the_file(self, cli, tmp_path, monkeypatch):
        write = sweep.write_text

        def write_after_a_press(*arguments):
            signal.raise_signal(signal.SIGINT)
            write(*arguments)

        monkeypatch.setattr(sweep, "write_text", write_after_a_press)
        run = cli("sweep", "--p-max=10mW,1W", "--jobs=1", "--out", tmp_path / "out.csv")
        assert run.code == 130 and "converged" in (tmp_path / "out.csv").read_text()

    def test_with_no_row_an_earlier_table_stays(self, cli, tmp_path):
        (tmp_path / "out.csv").write_text("earlier")
        run = cli("sweep", "--p-max=1W", "--force", "--out", tmp_path / "out.csv")
        assert run.code == 130 and (tmp_path / "out.csv").read_text() == "earlier"

    def test_the_function_raises(self):
        with pytest.raises(KeyboardInterrupt):
            beamee.sweep(random_problem(), [0.01, 1.0], jobs=1)
