"""The guide to learned solvers runs, block by block, with fewer drops and epochs."""

import json
import os
import re
import shlex
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from matplotlib.image import imread
from test_docs import FENCE, LEARNED, run, text_of

import beamee

SMALLER = {
    "--drops 2000 ": "--drops 140 ",
    "--drops 200 --seed 1800 ": "--drops 12 --seed 128 ",
    "HELD_OUT = 200\n": "HELD_OUT = 12\n",
    "EPOCHS = 30\n": "EPOCHS = 25\n",
}
# This runs after the page's own code, in the same process.
AFTERWARDS = """
import json

problems = [label.problem for label in held_out]
best = np.array([label.ee for label in held_out])


def shortfall_of(network):
    return float(np.mean(1 - beamee.evaluate(problems, network(problems).detach()).ee / best))


unlike = [problems[0], problems[1].replace(weights=[1, 2, 3, 4], p_max=2.0)]
powers = (0.002 + 0.02 * torch.rand(2, 4, 16, dtype=torch.float64)).requires_grad_()
assert torch.autograd.gradcheck(Objective.apply, (powers, unlike), eps=1e-7, atol=1e-7, rtol=1e-5)

assert network(problems).requires_grad
ways = {
    "one tensor at a time": judge_solver(lambda p: network([p])[0], held_out[:2]),
    "without gradients": judge_solver(lambda p: network([p])[0].detach(), held_out[:2]),
    "a list of tensors": judge_solver(lambda ps: list(network(ps)), held_out[:2], batch=True),
}
found = {
    "trained": shortfall_of(network),
    "untrained": shortfall_of(Network(n_rx=2)),
    "judged": report.shortfalls.tolist(),
    "baseline": baseline.mean_shortfall,
    "ways": {way: run.shortfalls.tolist() for way, run in ways.items()},
}
print(json.dumps(found))
"""


def blocks():
    text = text_of(LEARNED)
    for full, small in SMALLER.items():
        assert text.count(full) == 1
        text = text.replace(full, small)
    return FENCE.findall(text)


def commands(cli, code):
    lines = [shlex.split(line) for line in code.splitlines()]
    assert {words[0] for words in lines} == {"beamee"}
    return [cli(*words[1:]) for words in lines]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_tests_below_run_every_block():
    assert [kind for kind, _ in blocks()] == ["sh", *5 * ["python"], "sh", "matlab", "sh"]


@pytest.mark.slow
def test_a_network_is_trained_and_judged(cli, tmp_path):
    if not find_spec("torch") and not os.environ.get("CI"):
        pytest.skip("needs PyTorch: make setup-torch")
    shell, *python = (code for _, code in blocks()[:6])
    assert [done.code for done in commands(cli, shell)] == [0, 0]
    (tmp_path / "page.py").write_text("\n".join([*python, AFTERWARDS]), encoding="utf-8")
    printed = run([sys.executable, "page.py"], tmp_path)
    found = json.loads(printed.splitlines()[-1])

    assert found["trained"] < found["baseline"] < found["untrained"]
    assert found["trained"] < found["untrained"] / 3
    assert np.mean(found["judged"]) == pytest.approx(found["trained"], abs=1e-5)
    for way, shortfalls in found["ways"].items():
        assert shortfalls == pytest.approx(found["judged"][:2], abs=1e-4), way
    assert re.search(r"^12 cases: .*Shortfall: mean", printed, re.M | re.S)
    assert imread("shortfall.png").std() > 0


@pytest.mark.slow
def test_answers_from_matlab_are_judged(cli, octave):
    labelling, matlab, judging = (code for _, code in blocks()[6:])
    assert [done.code for done in commands(cli, labelling)] == [0, 0]
    octave(matlab)
    (judged,) = commands(cli, judging)

    shortfalls = []
    for label in beamee.load("labels.mat"):
        strongest = label.problem.omega.sum(axis=1).argmax(axis=1)
        shortfalls.append(
            1 - beamee.evaluate(label.problem, np.eye(16)[strongest] / 4).ee / label.ee
        )
    mean = re.search(r"Shortfall: mean ([\d.]+)%", judged.out)
    assert judged.code == 1 and float(mean[1]) == pytest.approx(100 * np.mean(shortfalls), rel=0.05)
    assert imread("answers.png").std() > 0
