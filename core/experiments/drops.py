"""The drops that the experiments average over."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from beamee.channels.suburban import generate_omega
from beamee.model.inputs import Array
from beamee.model.precoding import dft_basis

Drop = list[Array]


@dataclass(frozen=True, eq=False)
class Drops:
    """Drops by number of antennas. All figures but the fifth use those with `main` antennas."""

    by_size: dict[int, list[Drop]]
    main: int
    remark: str

    def describe(self, sizes: list[int]) -> str:
        """The number of drops, K, N and M, for those with these numbers of antennas."""
        chosen = [drop for size in sizes for drop in self.by_size[size]]
        counts = [len(self.by_size[size]) for size in sizes]
        modes = [len(user) for drop in chosen for user in drop]
        drops = f"{_span(counts)} drops" if max(counts) > 1 else f"{_span(counts)} drop"
        return f"{drops} (K={len(chosen[0])}, N={_span(modes)}, M={_span(sizes)})"


def _span(values: list[int]) -> str:
    return f"{min(values)} to {max(values)}" if len(set(values)) > 1 else f"{values[0]}"


def generated(count: int, seed: int, sizes: tuple[int, ...]) -> Drops:
    """NLOS drops with the paper's K and N. Every array size sees the same users."""
    by_size = {
        beams: [list(generate_omega(n_beams=beams, seed=seed + i)) for i in range(count)]
        for beams in sizes
    }
    return Drops(by_size, 128, f"{count} generated NLOS drops")


def sub_array(drop: Drop, beams: int) -> Drop:
    """The coupling matrices of the first `beams` antennas of a linear array, under the model."""
    leakage = np.abs(dft_basis(drop[0].shape[1])[:beams].conj().T @ dft_basis(beams)) ** 2
    return [matrix @ leakage for matrix in drop]


def from_files(drops: list[Drop], most: int | None) -> Drops:
    """Group a user's drops by M, keeping those with the commonest K, and `most` of each M."""
    (users, main), _ = Counter((len(drop), drop[0].shape[1]) for drop in drops).most_common(1)[0]
    by_size: dict[int, list[Drop]] = {}
    for drop in drops:
        if len(drop) == users:
            by_size.setdefault(drop[0].shape[1], []).append(drop)
    remark = f"{len(by_size[main][:most])} drops with K={users}, M={main}"
    if skipped := len(drops) - sum(map(len, by_size.values())):
        remark += f"; {skipped} with another K are left out"
    if len(by_size) > 1:
        remark += "; drops with another M appear in figure 5 only"
    else:
        remark += "; figure 5 uses sub-arrays of them, taken to be linear"
        for beams in {main // 4, main // 2} - {0}:
            by_size[beams] = [sub_array(drop, beams) for drop in by_size[main]]
    return Drops({beams: by_size[beams][:most] for beams in sorted(by_size)}, main, remark)
