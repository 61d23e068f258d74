"""Objectives from the MATLAB package, in Octave."""

import pytest
from helpers import ROOT, random_problem

from beamee.validation import export_bank, make_bank

V3 = ROOT / "tests/data/v3"


@pytest.mark.slow
def test_solve_and_check_take_an_objective(cli, octave):
    out = octave(f"""
        addpath('{cli("matlab").out.strip()}');
        own = load('{V3}/result.mat');
        r = beamee.solve(own.omega, 'p_max', 0.05, 'objective', 'amplifier:xi=3,3,8');
        assert(r.converged && strcmp(r.objective, 'amplifier:xi=3,3,8'));
        assert(r.value, r.sum_rate / ([3 3 8] * sum(r.power, 2) + 13), 1e-12);
        report = beamee.check(own, own.power, 'objective', '{V3}/mine.py:f', ...
                              'constraints', '{V3}/mine.py:g');
        assert(report.ok);
        disp(report.value);
        try, beamee.check(own, own.power); catch e, disp(e.message); end
        try, beamee.solve(own.omega, 'objective', @sum); catch e, disp(e.message); end
    """)
    value, asked, refused = out.splitlines()
    assert float(value) == pytest.approx(-5.1115, abs=1e-4)
    assert "Give it again" in asked and "cannot call a MATLAB function" in refused


@pytest.mark.slow
def test_the_judge_hands_the_objective_to_the_solver(cli, octave, tmp_path):
    export_bank(tmp_path / "bank", bank=make_bank([random_problem(0, (2, 2, 3), p_max=100)]))
    octave(f"""
        addpath('{cli("matlab").out.strip()}');
        report = beamee.judge(@(c) beamee.solve(c), 'bank', 'bank', ...
                              'objective', 'resource_efficiency:beta=20');
        assert(report.ok && strcmp(report.objective, 'resource_efficiency:beta=20'));
    """)
