"""The finished labels of a run that is not over, kept so that it can be resumed.

docs/formats.md describes the file. A line is added for each label, and nothing is ever rewritten,
so a kill can spoil only the last line.
"""

import json
from pathlib import Path

import numpy as np

from beamee.io.atomic import write_text
from beamee.io.records import Record
from beamee.model.inputs import InputError

FORMAT, VERSION = "beamee.label_log", 1


def _decoded(line: bytes) -> tuple[int, Record] | None:
    """The index and the row in a line; None if it was cut off, and so must be solved again."""
    try:
        row = json.loads(line)
        index = int(row.pop("index"))
        return index, {n: np.array(v, float) if isinstance(v, list) else v for n, v in row.items()}
    except (ValueError, TypeError, KeyError, AttributeError):
        return None


class LabelLog:
    """`rows` holds the labels so far, by index.

    `run` says what decides the labels, with a phrase such as "the seed" as each key. A log of any
    other run is refused.
    """

    def __init__(self, out: Path, run: Record) -> None:
        self.path = out.with_name(f"{out.name}.partial")
        self.rows: dict[int, Record] = {}
        self._run = run
        self._begun = self.path.exists()
        self._cut_off = False
        if self._begun:
            with self.path.open("rb") as file:
                self._require_same_run(file.readline())
                for line in file:
                    self._cut_off = not line.endswith(b"\n")
                    if found := _decoded(line):
                        self.rows[found[0]] = found[1]

    def _require_same_run(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            known, version = header["format"] == FORMAT, header["format_version"]
            earlier = dict(header["run"]) if version == VERSION else {}
        except (ValueError, TypeError, KeyError):
            known = False
        if not known:
            raise InputError(f"{self.path} is in the way, and is no log of beamee label: move it")
        if version != VERSION:
            raise InputError(
                f"{self.path} has format version {version}, but this beamee reads only "
                f"{VERSION}: upgrade beamee"
            )
        for key in self._run | earlier:
            before, now = earlier.get(key), self._run.get(key)
            if before != now:
                hidden = any(str(value).startswith("sha256:") for value in (before, now))
                change = "" if hidden else f" (then {before}, now {now})"
                raise InputError(
                    f"{self.path} holds the labels of an unfinished run that differs in "
                    f"{key}{change}. Give the same input and options to resume it; to start "
                    "afresh, delete that file or choose another --out"
                )

    def add(self, rows: dict[int, Record]) -> None:
        """Keep these rows. Once this returns, they outlive the process."""
        if not self._begun:
            header = {"format": FORMAT, "format_version": VERSION, "run": self._run}
            write_text(self.path, json.dumps(header) + "\n", force=False)
            self._begun = True
        lines = [
            json.dumps({"index": index} | row, separators=(",", ":"), default=lambda v: v.tolist())
            for index, row in rows.items()
        ]
        with self.path.open("ab") as file:
            file.write("\n".join([""] * self._cut_off + lines + [""]).encode())
        self._cut_off = False
        self.rows |= rows
