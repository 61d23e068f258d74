"""Draw one small channel with the real Sionna, and read it as paths and as a frequency response.

Usage: make check-sionna. Exits with 1 if the two gains differ by more than sampling error, or if
Sionna's element positions are not in the order that docs/input-files.md gives.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import sionna.phy
from sionna.phy.channel import (
    cir_to_ofdm_channel,
    gen_single_sector_topology,
    subcarrier_frequencies,
)
from sionna.phy.channel.tr38901 import PanelArray, UMa

import beamee

ROWS, COLUMNS, CARRIER = 4, 8, 3.5e9
# Only a band wide enough to resolve the paths averages out the cross terms between them.
BAND, SUBCARRIERS, LIMIT_DB = 2e9, 256, 0.5
STATION = PanelArray(ROWS, COLUMNS, "dual", "cross", "38.901", CARRIER)


def draw(direction: str) -> tuple[np.ndarray, np.ndarray]:
    """Path coefficients and the frequency response of the same rays."""
    sionna.phy.config.seed = 1
    user = PanelArray(1, 2, "single", "V", "omni", CARRIER)
    model = UMa(CARRIER, "low", user, STATION, direction)
    topology = gen_single_sector_topology(
        1, 4, "uma", indoor_probability=0.0, min_ut_velocity=30.0, max_ut_velocity=30.0
    )
    model.set_topology(*topology, los=False)
    paths, delays = model(16, 100.0)
    response = cir_to_ofdm_channel(
        subcarrier_frequencies(SUBCARRIERS, BAND / SUBCARRIERS), paths, delays
    )
    return np.asarray(paths), np.asarray(response)


def main(folder: Path) -> int:
    worst, panel = 0.0, (2, COLUMNS, ROWS)
    for direction, suffix in (("downlink", ""), ("uplink", "-uplink")):
        gains = []
        for tensor, layout in zip(draw(direction), ("sionna-cir", "sionna"), strict=True):
            np.save(folder / "h.npy", tensor)
            omega = beamee.load_omega(folder / "h.npy", layout=layout + suffix, array=panel)
            gains.append(10 * np.log10(np.mean(omega, axis=(1, 2))))
            print(f"{layout + suffix:18} {np.shape(omega)}", np.round(gains[-1], 2), "dB")
        worst = max(worst, np.abs(gains[0] - gains[1]).max())
    # Polarisations share a place, a column moves along y, and a row along z.
    places = np.asarray(STATION.ant_pos).reshape(*panel, 3)
    moves = [
        np.flatnonzero(np.ptp(places, axis=axis).max(axis=(0, 1)) > 1e-6).tolist()
        for axis in range(3)
    ]
    ordered = moves == [[], [1], [2]]
    print(
        f"The gains differ by at most {worst:.2f} dB. The panel is numbered as {panel}: {ordered}."
    )
    return int(worst > LIMIT_DB or not ordered)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
