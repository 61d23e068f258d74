"""Read the text format that Octave's `save` writes by default."""

import math
import re
from typing import Any

import numpy as np

from beamee.io.values import MAX_NESTING, Allowance, Refused, Unreadable, Variables, cell

_KEYWORD = re.compile(r"[#%]\s*(\w+):\s*(.*)")
_NUMERIC = re.compile(
    r"(float )?(complex )?(diagonal )?(matrix|scalar)|bool( matrix)?|u?int\d+ \w+"
)


def _number(token: str) -> complex | float:
    token = token.replace("NA", "NaN")
    if token.startswith("("):
        real, imaginary = token[1:].removesuffix(")").split(",")
        return complex(float(real), float(imaginary))
    return float(token)


class _Parser:
    """Each variable is a `# name:` line, more `# key: value` lines, then data or members."""

    def __init__(self, text: str) -> None:
        self.blocks = iter(re.split(r"^[ \t]*[#%] *name: *", text, flags=re.MULTILINE)[1:])
        self.allowance = Allowance()

    def variable(self, block: str, depth: int = 0) -> tuple[str, Any]:
        if depth > MAX_NESTING:
            raise ValueError("it is nested too deeply")
        name, *lines = (line.strip() for line in block.splitlines())
        keys = {}
        data = []
        for line in lines:
            if match := _KEYWORD.fullmatch(line):
                keys[match[1]] = match[2]
            elif line and not line.startswith(("#", "%")):
                data.append(line)
        kind = keys["type"].removeprefix("global ")
        if "ndims" in keys:
            shape = [int(size) for size in data.pop(0).split()]
        else:
            shape = [int(keys.get("rows", 1)), int(keys.get("columns", 1))]
        if kind == "cell":
            return name, cell(
                [item for _, item in self.members(math.prod(shape), depth)], shape, "F"
            )
        if kind in ("struct", "scalar struct"):
            fields = dict(self.members(int(keys["length"]), depth))
            single = kind == "struct" and math.prod(shape) == 1
            return name, {key: value[0] for key, value in fields.items()} if single else fields
        if kind.endswith("string"):
            return name, "\n".join(data)
        try:
            return name, self.array(kind, keys, shape, " ".join(data).split())
        except Refused as error:
            return name, Unreadable(str(error))

    def members(self, count: int, depth: int) -> list[tuple[str, Any]]:
        members = []
        for _ in range(count):
            block = next(self.blocks, None)
            if block is None:
                raise EOFError("it ends inside a cell array or struct")
            members.append(self.variable(block, depth + 1))
        return members

    def array(self, kind: str, keys: dict[str, str], shape: list[int], tokens: list[str]) -> Any:
        sparse = kind.startswith("sparse")
        if not (sparse or _NUMERIC.fullmatch(kind)):
            raise Refused(f"it has Octave's type {kind!r}; save a plain numeric array")
        self.allowance.take(shape)
        values = np.array([_number(token) for token in tokens])
        diagonal = "diagonal" in kind
        expected = 3 * int(keys["nnz"]) if sparse else min(shape) if diagonal else math.prod(shape)
        if len(values) != expected:
            raise EOFError(f"an array has {len(values)} of its {expected} numbers")
        if not (sparse or diagonal):
            return values.reshape(shape, order="F" if "ndims" in keys else "C")
        array = np.zeros(shape, values.dtype)
        if diagonal:
            np.fill_diagonal(array, values)
        else:
            rows, columns = (values[first::3].real.astype(int) - 1 for first in (0, 1))
            array[rows, columns] = values[2::3]
        return array


def is_octave_text(text: str) -> bool:
    """Whether `text` starts as Octave's format does."""
    return bool(re.search(r"^\s*[#%] *name: .*\s+[#%] *type: ", text[:4096], re.MULTILINE))


def read_octave_text(text: str) -> Variables:
    """The variables in `text`, with Octave's shapes."""
    if not text.rstrip(" \t").endswith(("\n", "\r")):  # The last number may have lost digits.
        raise EOFError("its last line is unfinished")
    parser = _Parser(text)
    return dict(parser.variable(block) for block in parser.blocks)
