"""Make the standard streams safe: on any terminal, and when their reader goes away."""

import codecs
import io
import sys
import unicodedata
from typing import Any

_PLAIN = {"µ": "u", "μ": "u", "×": "x", "·": "*", "−": "-", "–": "-", "…": "...", "±": "+-"}
_PLAIN |= {"≤": "<=", "≥": ">=", "²": "^2", "⁺": "+", "⁻": "-", "Λ": "Lambda", "λ": "lambda"}
_PLAIN |= {"\u0303": "_tilde", "\u0304": "_bar"}


def _spelt(character: str) -> str:
    if character in _PLAIN:
        return _PLAIN[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and name.count(" ") == 3:
        letter = name.rpartition(" ")[2]
        return letter.capitalize() if "CAPITAL" in name else letter.lower()
    return character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


class _Pipe(io.FileIO):
    """Drops what nobody reads, as after `| head`, so that files and the exit code stay right."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def prepare() -> None:
    """Spell out the signs that the terminal lacks, and survive a closed pipe."""
    codecs.register_error("beamee.spell_out", _spell_out)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if not stream.isatty():
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            stream = io.TextIOWrapper(pipe, stream.encoding, line_buffering=True)
            setattr(sys, name, stream)
        stream.reconfigure(errors="beamee.spell_out")
