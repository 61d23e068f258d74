"""Real signals, at many moments. `make bench-interrupts` times the same on a huge problem."""

import time
from queue import SimpleQueue

import numpy as np
import pytest
from helpers import random_problem
from interrupts import CALLS, interrupt_calls, interrupt_command

import beamee
from beamee.workers import processes, threads
from beamee.workers.processes import apart


def assert_clean(size, calls, folder, **environment):
    outcomes, code, errors = interrupt_calls(size, calls, folder, **environment)
    assert (code, errors) == (0, "")
    assert [(o.ending, o.afterwards) for o in outcomes] == [
        ("KeyboardInterrupt", "converged")
    ] * len(calls)


@pytest.mark.slow
@pytest.mark.parametrize("size", [(8, 4, 128), (24, 8, 256)], ids=["direct", "aside"])
def test_the_compiled_solvers(tmp_path, size):
    names = ["waterfill", "newton", "search", "search on threads", "sweep"]
    delays = np.random.default_rng(0).uniform(0, 0.04, 12)
    assert_clean(size, [(CALLS[name], delay) for name in names for delay in delays], tmp_path)


@pytest.mark.slow
def test_the_other_calls(tmp_path):
    names = ["reference", "scs", "sweep on processes", "certify", "monte_carlo", "mat"]
    calls = [(CALLS[name], delay) for name in names for delay in (0.05, 0.2, 0.45)]
    assert_clean((8, 4, 128), [*calls, (CALLS["scs"], 3.0)], tmp_path)
    assert not list(tmp_path.glob(".beamee-*"))


@pytest.mark.slow
def test_the_first_compilation(tmp_path):
    # The first signals fall in the import and the compilation; each next solve needs both.
    call = CALLS["newton"]
    calls = [(call.replace("# newton", "# reference"), delay) for delay in (0.1, 0.5, 1.0, 2.0)]
    assert_clean((2, 2, 4), [*calls, (call, 0.1)], tmp_path, NUMBA_CACHE_DIR=str(tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "delay"),
    [
        *(("solve --search --effort=1000", delay) for delay in (0.01, 0.2, 0.6, 2.0)),
        ("validate --jobs=2", 5.0),
        ("sweep --method=reference --jobs=2", 1.2),
    ],
)
def test_commands(tmp_path, command, delay):
    outcome = interrupt_command(command.split(), delay, tmp_path)
    assert outcome.ending == 130 and "Traceback" not in outcome.afterwards


@pytest.mark.parametrize("method", ["waterfill", "newton", "reference"])
def test_abandoned_work_gives_no_result(method):
    def abandoned():
        beamee.solve(random_problem(), method, max_iterations=0)
        threads.stop_flag()[0] = True
        return beamee.solve(random_problem(), method)

    with pytest.raises(KeyboardInterrupt):
        threads.aside(abandoned)


def test_an_error_in_the_caller_stops_the_helpers():
    begun = []

    def work(item):
        begun.append(item)
        time.sleep(0.01)

    with pytest.raises(ZeroDivisionError):
        threads.in_threads(work, range(10_000), 2, lambda _: 1 / 0)
    assert threads.wait_for_helpers(60) and len(begun) < 10_000


def test_a_dead_worker_is_reported():
    import os

    with pytest.raises(ChildProcessError, match="died"):
        apart(os._exit, 1)
    assert apart(abs, -2) == 2


def test_a_worker_that_dies_after_an_idle_spell_is_reported(monkeypatch):
    import os

    monkeypatch.setattr(processes, "_IDLE_SECONDS", 0.2)
    monkeypatch.setattr(processes, "_idle", SimpleQueue())
    assert apart(abs, -2) == 2
    time.sleep(1)
    with pytest.raises(ChildProcessError, match="died"):
        apart(os._exit, 1)
