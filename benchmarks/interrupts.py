"""Press Ctrl-C in public calls and commands, at many moments, and time how soon they end.

Usage: python benchmarks/interrupts.py [NAME ...]. The signal goes to the whole process group, as
a terminal's does. A name such as "busy check" runs that call while other programs use every core.
The tests use the same tools on smaller problems, without the clock.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple

import beamee
from beamee.batches import cores

LIMIT_SECONDS = 2
# Repeats each call that it is sent until Ctrl-C, and then shows that a solve still works.
_NOTEBOOK = """
import sys, warnings, numpy as np, beamee
warnings.simplefilter("ignore", UserWarning)
problem = beamee.Problem(beamee.generate_omega(*map(int, sys.argv[1:])))
small = beamee.Problem([[[1e-12, 2e-12]]])
for line in sys.stdin:
    call, _, afterwards = line.partition("#")
    call = eval("lambda: " + call)
    try:
        print("begun", flush=True)
        while getattr(call(), "status", None) != "interrupted":
            pass
        print("KeyboardInterrupt", flush=True)  # certify returns its bounds instead.
    except BaseException as error:
        print(type(error).__name__, flush=True)
    print(beamee.solve(small, afterwards.strip()).status, flush=True)
"""
# Each call, and the method that must work afterwards
CALLS = {
    "waterfill": "beamee.solve(problem) # waterfill",
    "newton": "beamee.solve(problem, 'newton') # newton",
    "search": "beamee.search(problem) # newton",
    "search on threads": "beamee.search(problem, jobs=2) # newton",
    "reference": "beamee.solve(problem, 'reference') # reference",
    "scs": "beamee.solve(problem, 'reference', solver='scs') # reference",
    "sweep": "beamee.sweep(problem, [0.1, 1.0, 10.0]) # waterfill",
    "sweep on processes": "beamee.sweep(problem, [0.1, 1.0], 'reference', jobs=2) # reference",
    "certify": "beamee.certify(problem) # newton",
    "certify from a start": "beamee.certify(problem, start=problem.default_start()) # newton",
    "check": "beamee.check(problem, problem.default_start()) # newton",
    "evaluate a batch": "beamee.evaluate(50 * [problem], 50 * [problem.default_start()]) # newton",
    "monte_carlo": "beamee.monte_carlo(problem, problem.default_start()) # newton",
    "covariances": "beamee.covariances(problem.default_start()) # newton",
    "generate_omega": "beamee.generate_omega(*problem.omega.shape) # newton",
    "json": "beamee.save(problem, 'a.json', force=True) or beamee.load('a.json') # newton",
    "mat": "beamee.save(problem, 'a.mat', force=True) or beamee.load('a.mat') # newton",
    "load json": "beamee.load('drop.json') # newton",
    "load csv": "beamee.load('drop.csv') # newton",
}
# The calls that use BLAS, whose threads wait for each other, or that read and write large files
BUSY = (
    "reference",
    "check",
    "certify",
    "certify from a start",
    "monte_carlo",
    "json",
    "load json",
    "mat",
)
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Outcome(NamedTuple):
    """How a call or a command ended."""

    ending: str | int  # the exception's name, or the exit code
    seconds: float
    afterwards: str  # the next solve's status, or the command's standard error


def _start(arguments: list[str], folder: Path, **environment: str) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # `&` would ignore it.
    )


def interrupt_calls(
    size: tuple[int, int, int], calls: list[tuple[str, float]], folder: Path, **environment: str
) -> tuple[list[Outcome], int, str]:
    """Interrupt each call after its delay, in one process. Also returns how that process ended."""
    outcomes = []
    with _start(["-c", _NOTEBOOK, *map(str, size)], folder, **environment) as process:
        for call, delay in calls:
            print(call, file=process.stdin, flush=True)
            process.stdout.readline()
            time.sleep(delay)
            os.killpg(process.pid, signal.SIGINT)
            began = time.perf_counter()
            ending, seconds = process.stdout.readline().strip(), time.perf_counter() - began
            outcomes.append(Outcome(ending, seconds, process.stdout.readline().strip()))
            if not ending:
                break
        _, errors = process.communicate(timeout=120)
    return outcomes, process.returncode, errors


def interrupt_command(
    arguments: list[str], delay: float, folder: Path, **environment: str
) -> Outcome:
    """Interrupt `beamee ARGUMENTS`, counting the delay from when Python has found beamee."""
    with _start(["-X", "importtime", "-m", "beamee", *arguments], folder, **environment) as process:
        while "beamee.startup" not in process.stderr.readline():
            assert process.poll() is None
        time.sleep(0.01)
        try:
            process.communicate(timeout=delay)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGINT)
        began = time.perf_counter()
        lines = process.communicate(timeout=120)[1].splitlines()
    errors = "\n".join(line for line in lines[1:] if not line.startswith("import time"))
    return Outcome(process.returncode, time.perf_counter() - began, errors)


def interrupt_compiling(delay: float, folder: Path) -> Outcome:
    """Interrupt a search that has to compile all of its code."""
    empty = tempfile.mkdtemp(dir=folder)
    return interrupt_command(["solve", "--search"], delay, folder, NUMBA_CACHE_DIR=empty)


@contextmanager
def busy_machine() -> Iterator[None]:
    """Keep every core busy with another program."""
    spin = f"import os\nwhile os.getppid() == {os.getpid()}: pass"
    with ExitStack() as stack:
        for _ in range(cores(None)):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", spin]))
            stack.callback(process.kill)
        yield


def main(names: list[str], folder: Path) -> int:
    size, delays, faults = (80, 40, 1280), (0.1, 0.6, 1.5, 3.0, 7.0), 0
    beamee.search(beamee.Problem([[[1e-12]]]))
    problem = beamee.Problem(beamee.generate_omega(*size))
    beamee.save(problem, folder / "drop.npz")
    beamee.save(problem, folder / "drop.json")
    beamee.save(beamee.solve(problem, "newton", max_iterations=0), folder / "drop.csv")
    for variable in _THREAD_LIMITS:  # An ordinary machine sets none.
        os.environ.pop(variable, None)
    commands = ["solve", "solve --search", "solve --method=reference", "certify", "sweep"]
    commands = [f"{command} drop.npz" for command in commands]
    commands += ["validate --jobs=2", "figures --out=figures --force", "theory", "bank regenerate"]
    print(f"Longest wait after Ctrl-C, with (K, N, M) = {size}")
    for name in names or [*CALLS, *commands, "compiling", *(f"busy {name}" for name in BUSY)]:
        if call := CALLS.get(name.removeprefix("busy ")):
            with busy_machine() if name.startswith("busy ") else nullcontext():
                outcomes, code, errors = interrupt_calls(size, [(call, d) for d in delays], folder)
            clean = all(o[::2] == ("KeyboardInterrupt", "converged") for o in outcomes)
            clean = clean and (code, errors) == (0, "")
        else:
            if name == "compiling":
                outcomes = [interrupt_compiling(d, folder) for d in (*delays, 9.0, 11.0)]
            else:
                outcomes = [interrupt_command(name.split(), d, folder) for d in delays]
            errors = ""
            clean = all(o.ending == 130 and "Traceback" not in o.afterwards for o in outcomes)
        longest = max(outcome.seconds for outcome in outcomes)
        faults += not clean or longest > LIMIT_SECONDS
        print(f"{name:36}{longest:5.2f} s", "" if clean else (outcomes, errors), flush=True)
    return 1 if faults else 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(sys.argv[1:], Path(scratch)))
