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
    """The beam basis V: the DFT of a panel with these sizes, or the user's `own` matrix."""

    array: Sequence[int] | None = None
    own: bool = False
    matrix: ArrayLike | None = None  # It is not stored, so a stored Ω may have `own` without it.

    def require_fit(self, n_beams: int) -> None:
        """Refuse a geometry with another number of antennas."""
        if self.array and math.prod(self.array) != n_beams:
            sizes = "x".join(map(str, self.array))
            raise InputError(f"--array {sizes} does not have the channel's {n_beams} antennas")
        if self.matrix is not None:
            unitary_basis(self.matrix, n_beams)

    def basis(self, n_beams: int) -> ComplexArray:
        """V."""
        if self.own and self.matrix is None:
            raise InputError(
                "this Ω was estimated in your own basis: pass --basis again for precoders"
            )
        return dft_basis(*self.array) if self.array else unitary_basis(self.matrix, n_beams)

    def stored(self) -> dict[str, Any]:
        """What a record keeps of it, among its settings."""
        return {"geometry": {"array": self.array and list(self.array), "own": self.own}}


@dataclass(frozen=True, eq=False)
class Options:
    """The options of `load_omega`. `samples` looks past an Ω, for something to estimate it from."""

    var: str | None = None
    axes: str | None = None
    db: bool = False
    path_loss: float | None = None
    layout: str | None = None
    geometry: Geometry = Geometry()
    fft_size: int | None = None
    receive: str | None = None
    samples: bool = False


@dataclass(frozen=True, eq=False)
class Channel:
    """The outcome of reading.

    Attributes:
        users: the K coupling matrices, which cannot be changed.
        how: the steps that led to them, in words.
        parameters: of a problem that beamee stored, as arguments of Problem.
        fit: (K,) of the model, if Ω was estimated.
        guessed: the variable was picked from several with no name to go by.
    """

    users: tuple[Array, ...]
    geometry: Geometry = Geometry()
    notes: tuple[Note, ...] = ()
    how: tuple[str, ...] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    fit: Array | None = None
    guessed: bool = False

    def __post_init__(self) -> None:
        for array in (*self.users, *([] if self.fit is None else [self.fit])):
            array.flags.writeable = False
        object.__setattr__(self, "parameters", MappingProxyType(dict(self.parameters)))
