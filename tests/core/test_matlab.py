"""The MATLAB package in Octave, with spaces and a quote in every path."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import ROOT, random_omega, random_problem

import beamee
from beamee.validation import export_bank, load_bank


@pytest.fixture
def tmp_path(tmp_path):
    (folder := tmp_path / "my user's files").mkdir()
    return folder


@pytest.fixture
def matlab(cli, octave, tmp_path, monkeypatch):
    """Run code with the package on the path, and Omega(N, M, K) at hand."""
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    shutil.copytree(cli("matlab").out.strip(), tmp_path / "the package")
    (tmp_path / "bin").mkdir()  # The package finds the command in a folder above it.
    (tmp_path / "bin/beamee").symlink_to(Path(sys.executable).with_name("beamee"))
    scipy.io.savemat(tmp_path / "drop.mat", {"Omega": np.moveaxis(random_omega(), 0, -1)})
    yield lambda code: octave(
        f"addpath('the package', '{ROOT}/examples/matlab'); load drop.mat; {code}"
    )
    assert list((tmp_path / "scratch").iterdir()) == []


@pytest.mark.slow
def test_solve_check_and_diagnose(matlab):
    out = matlab("""
        r = beamee.solve(Omega, 'p_max', 0.1, 'xi', 2);
        assert(r.converged && isequal(size(r.power), [6 3]));
        cells = num2cell(Omega, [1 2]);
        again = beamee.solve(cells(:), 'p_max', '20dBm', 'start', r.power / 2, 'trace', true);
        assert(isequal(again.iterates(:, :, 1), r.power / 2));
        report = beamee.check(r, r.power);
        assert(report.ok);
        report = beamee.check(Omega, 0.999 * r.power, 'p_max', 0.1, 'xi', 2, 'accuracy', 1e-3);
        assert(report.ok && report.near_optimal);
        k_bar = r.noise + squeeze(sum(Omega .* sum(r.power, 2)', 2));
        found = beamee.diagnose(r, r.power, struct('k_bar', k_bar, 'rates', r.rates, ...
            'iterates', again.iterates, 'final_power', r.power));
        assert(isequal(found.faults, {'k_bar'}));
        printf('%.15g\\n%s\\n%s', r.ee, found.first_wrong, found.cause);
    """)
    ee, stage, cause = out.splitlines()
    assert float(ee) == pytest.approx(beamee.solve(random_problem(p_max=0.1, xi=2)).ee, rel=1e-12)
    assert (stage, cause) == ("k_bar", "own power is counted as interference")


def test_our_errors_are_raised(matlab):
    out = matlab("""
        calls = {@() beamee.solve(Omega, 'p_max', -1), @() beamee.check(Omega, 1), ...
                 @() beamee.solve(Omega, 'budget', 1), @() beamee.solve(Omega, 'p_max')};
        for i = 1:4
            try, calls{i}(); catch e, disp([e.identifier ' ' strrep(e.message, "\\n", ' ')]); end
        end
        setenv('BEAMEE', 'nowhere');
        try, beamee.solve(Omega); catch e, disp(e.identifier); end
    """).splitlines()
    assert out[0] == "beamee:input the power budget p_max must be positive, got -1.0"
    assert "must have shape" in out[1] and "--budget" in out[2] and "pairs" in out[3]
    assert out[4] == "beamee:missing"


@pytest.mark.slow
def test_judge_a_function_handle(matlab, tmp_path):
    export_bank(tmp_path / "a bank", "json", bank=load_bank()[:3])
    out = matlab("""
        report = beamee.judge(@my_solver, 'bank', 'a bank', 'accuracy', '0.1%', 'out', 'run.json');
        assert(report.ok && numel(report.verdicts) == 3 && report.verdicts(1).seconds > 0);
        beamee.judge(@(c) c.start(99, 99), 'bank', 'a bank', 'against', 'run.json')
    """)
    assert "out of bound" in out and "line" in out and "3 worse" in out


def test_from_a_folder_of_channels_to_verdicts_and_a_plot_in_three_commands(cli, matlab, tmp_path):
    (tmp_path / "channels").mkdir()
    shutil.copy(tmp_path / "drop.mat", tmp_path / "channels")
    bank, picture = tmp_path / "bank", tmp_path / "mine.png"
    assert cli("bank", "make", tmp_path / "channels", "--p-max=10mW,10W", "--out", bank).code == 0
    matlab("beamee.answer(@my_solver, 'bank', 'answers')")
    run = cli(
        "bank", "judge", tmp_path / "answers", "--bank", bank, "--accuracy=0.1%", "--plot", picture
    )
    assert (
        run.code == 0 and "your solver" in run.out and picture.read_bytes().startswith(b"\x89PNG")
    )
    with pytest.raises(AssertionError, match="holds a channel"):
        matlab("beamee.answer(@my_solver, 'bank', 'bank')")


@pytest.mark.slow
def test_a_saddle_comes_with_a_better_point(matlab):
    out = matlab("""
        twins = 1e-12 * cat(3, [1 0 0], [1 0 0]);
        r = beamee.solve(twins, 'p_max', 0.5, 'trace', true);
        report = beamee.check(r, r.power);
        assert(r.saddle && report.ok && report.saddle && r.better_value > r.ee);
        assert(isequal(size(r.better_power), size(report.better_power), [3 2]));
        assert(~isempty(strfind(lastwarn(), 'saddle')));
        r = beamee.solve(twins, 'p_max', 0.5, 'start', r.better_power);
        disp(r.saddle);
    """)
    assert out.split()[-1] == "0"
