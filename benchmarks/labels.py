"""Label generated drops of K = 8, N = 4 and M = 128 with `beamee label`, on one core and on two.

It runs the real command, and needs two idle cores. Exits with 1 if the two files differ, if two
cores are less than 1.6 times as fast as one, or if memory grows by more than twice the data.
"""

import argparse
import contextlib
import filecmp
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

LEAST_RATIO = 1.6
MOST_GROWTH = 2.0  # bytes of memory for each further byte of the labels file
ENOUGH_DROPS = 2000  # With fewer, starting the processes decides both figures.
MB = 1e6


class Usage(NamedTuple):
    """What a command took. The memory is in bytes, and `own` leaves out the worker processes."""

    seconds: float
    own_cpu_seconds: float
    own_peak: int
    peak: int


def measured(*arguments: object) -> Usage:
    """Run the command line, and look at its processes twenty times a second."""
    command = [sys.executable, "-m", "beamee", *map(str, arguments)]
    began = time.perf_counter()
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    cpu, own_peak, peak = 0.0, 0, 0
    workers: list[psutil.Process] = []
    looks = 0
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):  # A process may end at any moment.
            if looks % 20 == 0:  # Finding them takes longer than measuring them.
                workers = process.children(recursive=True)
            own = process.memory_info().rss
            cpu, own_peak = sum(process.cpu_times()[:2]), max(own_peak, own)
            peak = max(peak, own + sum(worker.memory_info().rss for worker in workers))
        looks += 1
        time.sleep(0.05)
    if process.returncode:
        sys.exit(f"beamee {arguments[0]} ended with exit code {process.returncode}")
    return Usage(time.perf_counter() - began, cpu, own_peak, peak)


def label(folder: Path, drops: int, jobs: int) -> tuple[Usage, Path]:
    """Label a file of so many drops, and print a row of the table."""
    source, out = folder / f"drops{drops}.npz", folder / f"labels{drops}_{jobs}.npz"
    if not source.exists():
        measured("generate", "--drops", drops, "--out", source)
    usage = measured("label", source, "--out", out, "--jobs", jobs)
    print(
        f"{drops:6} {jobs:5} {usage.seconds:8.1f} {usage.own_cpu_seconds:12.1f} "
        f"{out.stat().st_size / MB:8.0f} {usage.own_peak / MB:13.0f} {usage.peak / MB:12.0f}",
        flush=True,
    )
    return usage, out


def main(drops: int, folder: Path) -> bool:
    """Print the figures, and say whether they meet the targets."""
    measured("generate", "--drops", 1, "--out", folder / "first.npz")  # Compile before timing.
    measured("label", folder / "first.npz", "--out", folder / "first_labels.npz")
    print(" Drops Cores  Seconds Main CPU (s) File, MB Main peak, MB All peak, MB", flush=True)
    few, few_file = label(folder, max(1, drops // 10), 2)
    label(folder, max(2, drops // 3), 2)
    two, two_file = label(folder, drops, 2)
    one, one_file = label(folder, drops, 1)
    ratio = one.seconds / two.seconds
    growth = (two.peak - few.peak) / (two_file.stat().st_size - few_file.stat().st_size)
    same = filecmp.cmp(one_file, two_file, shallow=False)
    print(f"Two cores are {ratio:.2f} times as fast as one; the target is {LEAST_RATIO}.")
    print(
        f"Memory grows by {growth:.2f} bytes for each byte of labels; the limit is {MOST_GROWTH}."
    )
    print(f"The files from one core and from two {'are the same' if same else 'DIFFER'}.")
    if drops < ENOUGH_DROPS:
        print(f"With fewer than {ENOUGH_DROPS} drops, speed and memory are not judged.")
        return same
    return same and ratio >= LEAST_RATIO and growth <= MOST_GROWTH


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drops", type=int, nargs="?", default=10_000)
    options = parser.parse_args()
    # Otherwise "one core" could use a second for linear algebra.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if main(options.drops, Path(scratch)) else 1)
