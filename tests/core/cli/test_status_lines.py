"""Progress and status lines fit 80 columns, and none is left half done."""

import os
import pty
import re
import subprocess
import sys
import termios

import numpy as np
import pytest
from helpers import random_omega

from beamee.cli import console
from beamee.validation import export_bank, load_bank

ESCAPE = re.compile(r"\x1b\[[\d;?]*[a-zA-Z]")


def in_terminal(code):
    """All that `code` writes to a terminal of 80 columns, with progress shown from the start."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    program = f"from beamee.cli import console, main\nconsole._QUIET_SECONDS = 0\n{code}"
    environment = {name: value for name, value in os.environ.items() if name != "COLUMNS"}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    command, written = [sys.executable, "-c", program], b""
    with subprocess.Popen(command, env=environment | {"TERM": "xterm"}, **streams):
        os.close(theirs)
        try:
            while chunk := os.read(ours, 4096):
                written += chunk
        except OSError:  # how Linux says that the other end is closed
            pass
    os.close(ours)
    return written.decode()


def ever_shown(written):
    return re.split(r"[\r\n]+", ESCAPE.sub("", written))


def test_certify_fits_a_terminal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A path is never broken, so a long one would overrun the line.
    np.save("drop.npy", random_omega())
    arguments = ["certify", "drop.npy", "--time-limit=0", "--gap=1e-9"]
    lines = ever_shown(in_terminal(f"main({arguments})"))
    assert any(line.startswith("Status       time_limit") for line in lines)
    assert any("<= EE <=" in line for line in lines)
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize("total", [None, 10**6])
def test_a_long_live_line_leaves_room_for_ctrl_c_and_is_erased(total):
    written = in_terminal(
        f"with console.progress({total}) as update:\n"
        "    update('[working] ' * 20, 5)\n"
        "    console.note('a long remark ' * 9)"
    )
    live = [line for line in ever_shown(written) if "[working]" in line]
    assert live and max(map(len, live)) <= 80 - len("^C") - 1
    assert max(map(len, ever_shown(written))) <= 80
    assert written.endswith("\x1b[1A\x1b[2K")  # Go up, and erase the line.


def test_a_note_is_broken_between_words_in_a_terminal_only(capsys):
    text = "a remark on --max-iterations " * 5
    lines = ever_shown(in_terminal(f"console.note({text!r})"))
    assert max(map(len, lines)) <= 80 and " ".join(lines).split() == text.split()
    console.note(text)
    assert capsys.readouterr().err == text + "\n"


def test_the_log_of_the_judge_ends_with_its_last_case(cli, tmp_path, monkeypatch):
    export_bank(tmp_path, "json", bank=load_bank()[:3])
    monkeypatch.setattr(console, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(console, "_LOG_SECONDS", 1e9)
    lines = cli("bank", "judge", tmp_path, "--bank", tmp_path).err.splitlines()
    assert [line for line in lines if line.endswith("cases")] == ["1/3 cases", "3/3 cases"]
