"""What the user asks of the reader, and what it gives back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from beamee.io.notes import Note
from beamee.model.inputs import Array, ComplexArray, InputError
from beamee.model.precoding import dft_basis, unitary_basis


@dataclass(frozen=True, eq=False)
class Geometry:
    """The beam basis V: the DFT of a panel, a DFT for each station, or the user's `own` matrix."""

    array: Sequence[int] | None = None
    own: bool = False
    matrix: ArrayLike | None = None  # It is not stored, so a stored Ω may have `own` without it.
    stations: Sequence[Sequence[int]] | None = None

    @property
    def given(self) -> bool:
        """Whether anything was said in place of the default, one linear array."""
        return self.array is not None or self.own or self.stations is not None

    def require_fit(self, n_beams: int) -> None:
        """Refuse a geometry with another number of antennas."""
        panels = self.stations or ([self.array] if self.array else [])
        if panels and sum(math.prod(panel) for panel in panels) != n_beams:
            sizes = "+".join("x".join(map(str, panel)) for panel in panels)
            raise InputError(f"--array {sizes} does not have the channel's {n_beams} antennas")
        if self.matrix is not None:
            unitary_basis(self.matrix, n_beams)

    def array_or_basis(self, n_beams: int) -> tuple[Sequence[int] | None, ArrayLike | None]:
        """The arguments `array` and `basis` of an estimate."""
        if self.stations:
            self.require_fit(n_beams)
            return None, self.basis(n_beams)
        return self.array, self.matrix

    def basis(self, n_beams: int) -> ComplexArray:
        """V."""
        if self.stations:
            return dft_basis(stations=self.stations)
        if self.own and self.matrix is None:
            raise InputError(
                "this Ω was estimated in your own basis: pass --basis again for precoders"
            )
        return dft_basis(*self.array) if self.array else unitary_basis(self.matrix, n_beams)

    def stored(self) -> dict[str, Any]:
        """What a record keeps of it, among its settings."""
        if self.stations:
            # With `own`, a release that knows no stations asks for V rather than take one DFT.
            stations = [list(panel) for panel in self.stations]
            return {"geometry": {"array": None, "own": True, "stations": stations}}
        return {"geometry": {"array": self.array and list(self.array), "own": self.own}}


@dataclass(frozen=True, eq=False)
class Options:
    """The options of `load_omega`, and some that only commands use.

    `samples` looks past an Ω, for something to estimate it from. `keep_samples` returns the file's
    channel samples too.
    """

    var: str | None = None
    axes: str | None = None
    db: bool = False
    path_loss: float | None = None
    layout: str | None = None
    geometry: Geometry = Geometry()
    fft_size: int | None = None
    receive: str | None = None
    samples: bool = False
    keep_samples: bool = False


@dataclass(frozen=True, eq=False)
class Samples:
    """Channel samples between the antennas.

    Attributes:
        users: each user's (S, N, M).
        narrowband: the file holds paths, and these are their sums.
        beside: Ω was read from the file too, and not estimated from them.
    """

    users: tuple[ComplexArray, ...]
    narrowband: bool = False
    beside: bool = False


@dataclass(frozen=True, eq=False)
class Channel:
    """The outcome of reading.

    Attributes:
        users: the K coupling matrices, which cannot be changed.
        how: the steps that led to them, in words.
        parameters: of a problem that beamee stored, as arguments of Problem.
        fit: (K,) of the model, if Ω was estimated or has samples beside it.
        guessed: the variable was picked from several with no name to go by.
        samples: those in the file, if `keep_samples` asked for them.
    """

    users: tuple[Array, ...]
    geometry: Geometry = Geometry()
    notes: tuple[Note, ...] = ()
    how: tuple[str, ...] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    fit: Array | None = None
    guessed: bool = False
    samples: Samples | None = None

    def __post_init__(self) -> None:
        for array in (*self.users, *([] if self.fit is None else [self.fit])):
            array.flags.writeable = False
        object.__setattr__(self, "parameters", MappingProxyType(dict(self.parameters)))
