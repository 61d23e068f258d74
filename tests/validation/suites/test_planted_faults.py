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

# A broken solver may never converge, so the copy gives up sooner.
IMPATIENT = [
    ("waterfilling.py", "_MAX_ROUNDS = 1000", "_MAX_ROUNDS = 8"),
    ("algorithm4.py", "_MAX_ITERATIONS = 200", "_MAX_ITERATIONS = 15"),
    ("algorithm5.py", "_MAX_ITERATIONS = MOST_INNER_STEPS", "_MAX_ITERATIONS = 30"),
    ("head_start.py", "_MOST_STEPS = 30", "_MOST_STEPS = 5"),
    ("kernels/line_search.py", "_MAX_CUTS = 100", "_MAX_CUTS = 5"),
]
FAULTS = {
    "delta left out": [
        ("kernels/objective.py", "harm[k, n] = excess * u[k, n]", "harm[k, n] = -u[k, n]"),
        ("kernels/objective.py", "log_term - trace_term - rise", "log_term - trace_term"),
        (
            "waterfilling.py",
            "term[row] = (sums.excess[row] + added) * sums.weight[row]",
            "term[row] = -1.0",
        ),
    ],
    "bits mixed with nats": [
        ("kernels/objective.py", "value / (objective.xi", "1.442695 * value / (objective.xi")
    ],
    "xi dropped": [("kernels/system.py", "problem.p_max, problem.xi,", "problem.p_max, 1.0,")],
    "budget ignored": [("kernels/system.py", "gain, problem.p_max,", "gain, 1e9,")],
    "own power as interference": [
        ("kernels/linalg.py", "part[own_row + n] = 0.0", "pass"),
        ("kernels/linalg.py", "= sum_of_others(power)", "= sum_of_others(power) + power"),
    ],
    "three iterations": [
        ("algorithm3.py", "while log.status is None:", "for _ in range(3):"),
        ("algorithm3.py", "return log.run(", "log.status = 'converged'; return log.run("),
    ],
}

# Each suite stops at its first complaint.
JUDGE = """
import json, beamee
from beamee.validation import judge_solver, load_bank
from beamee.validation.suites.campaign import Campaign, run_campaign

beamee.solve.__kwdefaults__["max_iterations"] = 60
failures, kinds, bank = [], [], {case.name: case for case in load_bank()}
for index in (5, 2, 1):
    failures = failures or run_campaign(Campaign(0, "tiny"), [index])[0]["failures"]
for name in ("iid_low", "single_antenna", "unequal_low", "overlap_mid"):
    if "wrong" not in kinds:
        kinds.append(judge_solver(lambda p: beamee.solve(p).power, [bank[name]]).verdicts[0].kind)
print(json.dumps([failures, kinds, beamee.__file__]))
"""


def judge_copy(folder, edits):
    # The copy keeps Python's bytecode, which is renewed for an edited file, but no compiled code.
    shutil.copytree(
        Path(beamee.__file__).parent, folder / "beamee", ignore=shutil.ignore_patterns("*.nbc")
    )
    for name, old, new in IMPATIENT + edits:
        path = folder / "beamee/fast" / name
        source = path.read_text(encoding="utf-8")
        assert source.count(old) == 1
        path.write_text(source.replace(old, new), encoding="utf-8")
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONWARNINGS": "ignore"}
    output = subprocess.check_output(
        [sys.executable, "-c", JUDGE], cwd=folder, env=environment, timeout=300
    )
    campaign, bank, origin = json.loads(output)
    assert (folder / origin).is_relative_to(folder)
    return campaign, bank


@pytest.mark.slow
def test_the_copy_passes_without_a_fault(tmp_path):
    assert judge_copy(tmp_path, []) == ([], ["match"] * 4)


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_the_fault_is_caught(tmp_path, fault):
    campaign, bank = judge_copy(tmp_path, FAULTS[fault])
    assert any(" differs by " in failure or "not stationary" in failure for failure in campaign)
    assert "wrong" in bank
