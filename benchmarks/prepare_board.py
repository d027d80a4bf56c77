"""Turn the first experiment with Carlsson's board of eight IMUs into the benchmark's input.

SOURCE is a copy of https://github.com/hcarlsso/Self-Calibration-Inertial-Sensor-Arrays-BCD.jl.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

ACKNOWLEDGEMENT = 4  # bytes with which the board answers the command to start
PACKET = np.dtype([("head", "V4"), ("ticks", ">u4"), ("counts", ">i2", (8, 6)), ("checksum", "V2")])
TICKS_PER_SECOND = 64e6
COUNTS_PER_DEGREE = 16.4  # for each °/s, in a range of 2000°/s
FULL_SCALE = 32767
UNDERSIDE_RPY = (np.pi, 0.0, -np.pi / 2)  # rad


def prepared(folder: Path) -> dict[str, np.ndarray]:
    """The board's readings as it sent them, its layout, and the mean of its gyroscopes in the board's frame."""
    packets = np.fromfile(folder / "exp_1" / "data.bin", PACKET, offset=ACKNOWLEDGEMENT)
    positions = np.loadtxt(folder / "IMU_positions.csv", delimiter=",", skiprows=1, usecols=range(1, 9)).T
    rpy = np.where(positions[:, 2:] < 0, UNDERSIDE_RPY, 0.0)
    ticks = np.diff(packets["ticks"], prepend=packets["ticks"][0])  # unsigned, so the counter may wrap
    accel_counts, gyro_counts = np.split(packets["counts"].astype(np.int32), 2, axis=2)
    rates = np.einsum("sij,nsj->nsi", Rotation.from_euler("xyz", rpy).as_matrix(), gyro_counts / COUNTS_PER_DEGREE)
    return {
        "time": np.cumsum(ticks / TICKS_PER_SECOND),
        "accel_counts": accel_counts,
        "positions": positions,
        "rpy": rpy,
        "gyro": np.radians(rates.mean(axis=1)),
        "gyro_clipped": (np.abs(gyro_counts) >= FULL_SCALE).any(axis=(1, 2)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", type=Path, metavar="SOURCE")
    parser.add_argument("output", type=Path, metavar="NPZ", help="the file to write")
    arguments = parser.parse_args()
    try:
        board = prepared(arguments.source / "experimental_data" / "calibration")
    except (OSError, ValueError, IndexError) as error:
        sys.exit(f"The experiment cannot be read ({error}). Give the top folder of a whole copy of the data set.")
    with arguments.output.open("wb") as file:
        np.savez_compressed(file, **board)
    print(f"Wrote {board['time'][-1]:.0f} s to {arguments.output}.")


if __name__ == "__main__":
    main()
