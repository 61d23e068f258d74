"""Judge answers and solvers. docs/validation.md is the guide."""

from beamee.validation.judge.bank import export_bank, load_bank
from beamee.validation.judge.conformance import assert_solver, judge_answers, judge_solver

__all__ = ["assert_solver", "export_bank", "judge_answers", "judge_solver", "load_bank"]
