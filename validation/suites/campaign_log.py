"""The append-only log that lets a killed campaign resume. One JSON object a line."""

import json
import os
from pathlib import Path
from typing import Any

from beamee.io.atomic import write_text
from beamee.io.records import VERSION, jsonable, require_known_version
from beamee.model.inputs import InputError

FORMAT = "beamee.campaign"
Outcome = dict[str, Any]
_OUTCOME_KEYS = {"index", "family", "problem", "verdict", "errors", "failures", "not_unique"}


class CampaignLog:
    """Opens or creates a log. `outcomes` holds the cases that are already in it, by index."""

    def __init__(self, path: Path, provenance: dict[str, Any]) -> None:
        self.path = path
        self.outcomes: dict[int, Outcome] = {}
        self.provenance = provenance
        self._same_software = True
        self._torn_at: int | None = None
        if path.exists() and path.stat().st_size:
            self._read()
        else:
            header = {"format": FORMAT, "format_version": VERSION, "provenance": self.provenance}
            write_text(path, json.dumps(header) + "\n", force=True)

    def _read(self) -> None:
        data = self.path.read_bytes()
        *lines, torn = data.split(b"\n")  # A kill can leave an unfinished last line.
        try:
            header = json.loads(lines[0])
            is_log, stored = header["format"] == FORMAT, dict(header["provenance"])
        except (ValueError, LookupError, TypeError):
            is_log = False
        if not is_log:
            raise InputError(f"{self.path} is not a campaign log; name another file with --log")
        require_known_version(self.path, header.get("format_version"))
        if stored.get("settings") != self.provenance["settings"]:
            raise InputError(
                f"{self.path} is the log of another campaign, with {stored.get('settings')}; "
                "use those settings, or name another file with --log"
            )
        self._same_software, self.provenance = stored == self.provenance, stored
        for number, line in enumerate(lines[1:], 2):
            try:
                outcome = json.loads(line)
                if not outcome.keys() >= _OUTCOME_KEYS:
                    raise ValueError
            except (ValueError, AttributeError):
                raise InputError(
                    f"line {number} of {self.path} is damaged; delete it to redo that case"
                ) from None
            self.outcomes[outcome["index"]] = outcome
        self._torn_at = len(data) - len(torn) if torn else None

    def require_same_software(self) -> None:
        """Refuse to mix the verdicts of two versions of the solvers in one log."""
        if not self._same_software:
            raise InputError(
                f"{self.path} was begun with other code or package versions, so it can be "
                "reported but not continued; name another file with --log"
            )

    def append(self, outcome: Outcome) -> None:
        """Add a case, and return once it is on disk."""
        if self._torn_at is not None:
            os.truncate(self.path, self._torn_at)
            self._torn_at = None
        with self.path.open("ab") as file:
            file.write(json.dumps(jsonable(outcome)).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
