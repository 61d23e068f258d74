"""`beamee.answer` in Octave, stopped by real signals."""

import shutil
import signal
import subprocess
import time

import pytest
from helpers import ROOT, random_problem

import beamee
from beamee.validation import export_bank, judge_answers

# It notes each call. It hangs on the second case for as long as the file "hang" exists.
SOLVER = """function power = mine(c)
file = fopen('calls', 'a'); fprintf(file, '%d', c.p_max); fclose(file);
while c.p_max == 2 && isfile('hang'), pause(0.01); end
power = helper(c);
end
"""
HELPER = "function power = helper(c)\npower = {} * c.reference_power;\nend\n"
PATH = f"addpath('{ROOT}/core/matlab');"


def labels(seed=0):
    return [beamee.solve(random_problem(seed, (2, 1, 3), p_max=budget)) for budget in (1, 2, 3)]


@pytest.fixture
def run(octave, tmp_path):
    """Run `beamee.answer`, perhaps until a signal. Returns the cases that ran, and the messages."""
    export_bank(tmp_path / "bank", bank=labels())
    (tmp_path / "mine.m").write_text(SOLVER)
    (tmp_path / "helper.m").write_text(HELPER.format(1))
    calls, hang = tmp_path / "calls", tmp_path / "hang"

    def answer(options="", stop=None, solver="@mine"):
        calls.write_text("")
        code = f"{PATH} beamee.answer({solver}, 'bank', 'answers'{options})"
        if stop:
            hang.touch()
        command = ["octave-cli", "--norc", "--no-history", "--eval", code]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
            try:
                deadline = time.monotonic() + 60
                while stop and "2" not in calls.read_text():
                    assert process.poll() is None and time.monotonic() < deadline
                    time.sleep(0.01)
                if stop:
                    process.send_signal(stop)
                messages = process.communicate(timeout=60)[1]
            finally:
                process.kill()
        hang.unlink(missing_ok=True)
        assert stop or process.returncode == 0, messages
        return calls.read_text(), messages

    return answer


def kinds(folder):
    report = judge_answers(folder / "answers", folder / "bank")
    return [verdict.fault or verdict.kind for verdict in report.verdicts]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes(run, tmp_path, stop):
    assert run(stop=stop)[0] == "12" and kinds(tmp_path) == ["match", "skipped", "missing"]
    calls, messages = run()
    assert calls == "23" and "1 of the 3 answers" in messages and "stopped in case1" in messages
    assert kinds(tmp_path) == ["match"] * 3
    assert sorted(p.name for p in (tmp_path / "answers").iterdir()) == [
        f"case{index}.mat" for index in range(3)
    ]


@pytest.mark.slow
def test_what_ran_too_long_can_be_skipped(run, tmp_path):
    run(stop=signal.SIGINT)
    assert run(", 'skip', true")[0] == "3"
    text = str(judge_answers(tmp_path / "answers", tmp_path / "bank"))
    assert "1 skipped" in text and "still running when the run was stopped" in text
    assert run(", 'resume', true")[0] == "2"
    assert run(", 'skip', 1000")[0] == "123"  # The run before it had finished.
    assert run(", 'skip', 1e-9")[0] == "" and kinds(tmp_path) == ["skipped"] * 3


@pytest.mark.slow
def test_stale_answers_are_never_kept(run, tmp_path):
    run()
    (tmp_path / "helper.m").write_text(HELPER.format(0.1))
    run(stop=signal.SIGKILL)
    assert kinds(tmp_path) == ["far_off", "skipped", "missing"]  # The old third answer is gone.
    (tmp_path / "helper.m").write_text(HELPER.format(1))
    calls, messages = run()
    assert calls == "123" and "has changed" in messages

    shutil.rmtree(tmp_path / "bank")
    export_bank(tmp_path / "bank", bank=labels(seed=1))
    assert "another problem" in str(judge_answers(tmp_path / "answers", tmp_path / "bank"))
    assert run(", 'resume', true")[0] == "123"


def test_a_handle_is_known_by_what_it_has_captured(octave):
    out = octave(f"""{PATH}
        for step = [1, 1, 1 + eps]
            options = struct('steps', {{{{step, 'text', @sin}}}});
            disp(beamee.internal.digest(@(c) c.start * options.steps{{1}}));
        end
        try, beamee.answer(@sin, 'a', 'b', 'skip', 'yes'); catch e, disp(e.message); end
    """).splitlines()
    assert out[0] == out[1] != out[2] and "number of seconds" in out[3]
