"""Judge answers and solvers. docs/guides/your-solver.md is the guide."""

from beamee.validation.judge.baselines import BASELINES
from beamee.validation.judge.building import make_bank
from beamee.validation.judge.comparing import compare_solvers
from beamee.validation.judge.conformance import (
    assert_solver,
    each_case,
    judge_answers,
    judge_solver,
)
from beamee.validation.judge.diagnosis.examining import diagnose
from beamee.validation.judge.opening import export_bank, load_bank
from beamee.validation.judge.regression import compare_runs
from beamee.validation.judge.report import load_run

__all__ = [
    "BASELINES",
    "assert_solver",
    "compare_runs",
    "compare_solvers",
    "diagnose",
    "each_case",
    "export_bank",
    "judge_answers",
    "judge_solver",
    "load_bank",
    "load_run",
    "make_bank",
]
