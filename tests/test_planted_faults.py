"""Plant classic mistakes in a copy of fast/, and see that both suites catch each one.

The copy runs as plain Python, which on tiny cases is quicker than compiling it.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import beamee

FAULTS = {
    "delta left out": [
        ("objective.py", "harm[k, n] = excess * u[k, n]", "harm[k, n] = -u[k, n]"),
        ("objective.py", "log_term - trace_term - rise", "log_term - trace_term"),
        (
            "waterfilling.py",
            "term[row] = (sums[_EXCESS, row] + added) * sums[_WEIGHT, row]",
            "term[row] = -1.0",
        ),
    ],
    "bits mixed with nats": [
        ("objective.py", "return point.value / (", "return 1.442695 * point.value / (")
    ],
    "xi dropped": [("algorithm3.py", "problem.p_max, problem.xi,", "problem.p_max, 1.0,")],
    "budget ignored": [("algorithm3.py", "problem.noise, problem.p_max,", "problem.noise, 1e9,")],
    "own power as interference": [("linalg.py", "part[own_row + n] = 0.0", "pass")],
    "three iterations": [
        ("algorithm3.py", "if now.stationarity <= settings.tolerance:", "if len(history) > 3:")
    ],
}

JUDGE = """
import json, beamee
from beamee.validation import judge_solver, load_bank
from beamee.validation.campaign import Campaign, run_campaign

beamee.solve.__kwdefaults__["max_iterations"] = 150  # A broken solver may never stop.
bank = [case for case in load_bank() if case.name in ("iid_low", "single_antenna", "unequal_mid")]
outcomes = run_campaign(Campaign(0, "tiny"), [1, 2, 5])
verdicts = judge_solver(lambda problem: beamee.solve(problem).power, bank).verdicts
print(json.dumps([[o["verdict"] for o in outcomes], [v.kind for v in verdicts], beamee.__file__]))
"""


def judge_copy(folder, edits):
    shutil.copytree(
        Path(beamee.__file__).parent,
        folder / "beamee",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for name, old, new in edits:
        path = folder / "beamee/fast" / name
        source = path.read_text(encoding="utf-8")
        assert source.count(old) == 1
        path.write_text(source.replace(old, new), encoding="utf-8")
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONWARNINGS": "ignore"}
    output = subprocess.check_output([sys.executable, "-c", JUDGE], cwd=folder, env=environment)
    campaign, bank, origin = json.loads(output)
    assert (folder / origin).is_relative_to(folder)
    return campaign, bank


def test_the_copy_passes_without_a_fault(tmp_path):
    assert judge_copy(tmp_path, []) == (["pass"] * 3, ["match"] * 3)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_fault_is_caught(tmp_path, fault):
    campaign, bank = judge_copy(tmp_path, FAULTS[fault])
    assert "fail" in campaign and "wrong" in bank
