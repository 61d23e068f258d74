"""A worker process does not outlive a parent that is killed."""

import os
import signal
import subprocess
import sys

import pytest

PARENT = """
import os, signal
from beamee.workers.processes import apart

print(apart(os.getpid), flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_a_worker_ends_when_its_parent_is_killed():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", PARENT], **pipes) as parent:
        worker = int(parent.stdout.readline())
        try:  # The worker holds the pipe open for as long as it lives.
            parent.communicate(timeout=30)
        except subprocess.TimeoutExpired:
            os.kill(worker, signal.SIGKILL)
            raise
    assert parent.returncode == -signal.SIGKILL
