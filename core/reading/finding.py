"""Step 2: pick the variable that holds the channel."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from beamee.io.files import Contents
from beamee.io.notes import Note
from beamee.io.tree import complex_pairs
from beamee.reading.channel import Options
from beamee.reading.given.beside import constraints_in, notes_on_constraints

SAMPLE_NAMES = ("h", "coeff", "fr", "hfr", "h_freq", "channel", "channels")
CORRELATION_NAMES = ("r", "rt", "rtx", "r_t", "r_tx", "r_bs", "rbs")
_PARAMETER = re.compile(
    r"p_?(max|c|s|t|tx|total)(_?(dbm|w))?|noise\w*|sigma\w*|n0|xi|snr\w*|path_?loss\w*"
)
# The option that sets each parameter, by the names that files use for it
_OPTIONS = {
    "--p-max": r"p_?(max|t|tx|total)(_?(dbm|w))?",
    "--noise": r"noise\w*|sigma\w*|n0",
    "--xi": r"xi",
    "--p-c": r"p_?c(_?(dbm|w))?",
    "--p-s": r"p_?s(_?(dbm|w))?",
    "--path-loss": r"path_?loss\w*",
}


class Variable(NamedTuple):
    """The chosen value, and why it was chosen."""

    name: str
    value: Any
    why: str
    notes: tuple[Note, ...]
    guessed: bool

    @property
    def leaf(self) -> str:
        """The last part of the name, without indices and in lower case."""
        return re.sub(r"[({\[].*?[\]})]", "", self.name).lower().rpartition(".")[2]

    @property
    def arrays(self) -> list[Any]:
        """The one array, or those in its cells."""
        return self.value if isinstance(self.value, list) else [self.value]


def _could_be_channel(value: Any) -> bool:
    """A real vector or matrix named h is more likely a height."""
    if isinstance(value, list):
        return any(map(_could_be_channel, value))
    return not isinstance(value, np.ndarray | str) or np.iscomplexobj(value) or np.ndim(value) > 2


def is_sionna_paths(contents: Contents, leaf: str, value: Any) -> bool:
    """Whether `value` is the a of Sionna's pair (a, tau): its paths' coefficients and delays."""
    return leaf == "a" and getattr(value, "ndim", 0) > 3 and bool(contents.named("tau"))


def _joined(contents: Contents, var: str | None) -> tuple[Contents, dict[str, Note]]:
    """The file with each real and imaginary part made one variable, and a note for each."""
    variables = dict(contents.variables)
    notes: dict[str, Note] = {}
    for name, (real, imaginary, value) in complex_pairs(contents.variables).items():
        if (var or "").lower() in (real.lower(), imaginary.lower()):
            text = f"{var!r} is only one part of a complex array; --var {name} takes both"
            notes |= dict.fromkeys((real, imaginary), Note("variable", text, True))
        elif real in variables and imaginary in variables:
            del variables[real], variables[imaginary]
            variables[name] = value
            notes[name] = Note("variable", f"joined {real!r} and {imaginary!r}")
    return (replace(contents, tree=variables) if notes else contents), notes


def holds_samples(contents: Contents) -> bool:
    """Whether some variable has a usual name for channel samples, and could hold them."""
    contents, _ = _joined(contents, None)
    return any(_could_be_channel(contents.variables[n]) for n in contents.named(*SAMPLE_NAMES))


def unused_parameters(contents: Contents) -> list[str]:
    """The variables that look like system parameters, or are scalars beside the matrices."""
    noted = [name for names in constraints_in(contents).values() for name in names]
    return [
        name
        for name, value in contents.variables.items()
        if name not in noted
        if _PARAMETER.fullmatch(leaf := name.lower().rpartition(".")[2])
        or (
            isinstance(value, np.ndarray)
            and value.size == 1
            and leaf not in ("k", "n", "m", "n_rx")
        )
    ]


def how_to_set(names: list[str]) -> str:
    """List unused parameters, and name the options that would set them."""
    leaves = [name.lower().rpartition(".")[2] for name in names]
    options = [
        option
        for option, pattern in _OPTIONS.items()
        if any(re.fullmatch(pattern, leaf) for leaf in leaves)
    ]
    return (
        f"{', '.join(names[:20])}. If one of these is a parameter of the problem, give its value "
        f"with an option ({', '.join(options or _OPTIONS)}), or as an argument in Python"
    )


def find(contents: Contents, options: Options) -> Variable:
    """By `var`; else by a usual name, at any depth; else the only thing that looks like data."""
    contents, joins = _joined(contents, options.var)
    wants_samples = options.samples or options.layout is not None
    usual: tuple[str, ...] = ("omega",)
    if wants_samples or not contents.named("omega"):
        for names in (SAMPLE_NAMES, CORRELATION_NAMES):
            if any(_could_be_channel(contents.variables[name]) for name in contents.named(*names)):
                usual = names
                break
        else:
            usual = SAMPLE_NAMES if wants_samples else usual
            if any(
                is_sionna_paths(contents, "a", contents.variables[n]) for n in contents.named("a")
            ):
                usual = ("a",)
    name = contents.find(options.var, *usual)
    notes = [joins[name]] if name in joins else []
    named = name in contents.named(*usual)
    rivals = [
        key
        for key, value in contents.variables.items()
        if key not in (name, "n_rx", options.receive)
        and (isinstance(value, list) or np.size(value) > 1)
    ]
    sure = options.var is not None or (named and usual != CORRELATION_NAMES)
    if not sure and len(contents.variables) > 1:
        notes.append(
            Note("variable", f"using the variable {name!r}; --var chooses another", bool(rivals))
        )
    if unused := [
        other for other in unused_parameters(contents) if other not in (name, options.receive)
    ]:
        text = f"parameters in the file are not used: {how_to_set(unused)}"
        notes.append(Note("parameters", text, True))
    notes += notes_on_constraints(contents, name)
    why = (
        "it was asked for"
        if options.var
        else "it has a usual name"
        if named
        else "no other variable could be a channel"
    )
    return Variable(
        name, contents.get(name), why, tuple(notes), bool(rivals) and not (sure or named)
    )
