"""Turn three of Riseborough's autopilot logs into the benchmark's input.

SOURCE is a copy of https://github.com/priseborough/InertialNav. It holds no true attitude, so the reference is that of
the plain filter of navigator.py, which is given the gyroscope, the magnetometer and the receiver with its delay.
"""

import argparse
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
from navigator import ACCEL_BIAS, ALIGNING, HARD_IRON, VELOCITY_NOISE, Navigator, aligned
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from gyroless_attitude.base.arrays import Floats

RATE = 50.0  # Hz
FLU_FROM_FRD = np.array([1.0, -1.0, -1.0])
MILLIGAUSS = 1e-7  # T
FIX_3D = 3
FIRST_IRON, IRON_LEFT = 0.1, 0.01  # of the field's strength: standard deviations in each pass


class Stretch(NamedTuple):
    """The part of a log that is used."""

    file: str
    vehicle: str
    start: float  # s on the autopilot's clock, at rest
    seconds: float
    declination: float  # degrees
    receiver_delay: float  # s, as the source's own filter has it


STRETCHES = {
    "quad_106": Stretch("code/quad106.zip", "multirotor", 0.0, 240.0, 11.6, 0.23),
    "quad_122": Stretch("code/quad122a.zip", "multirotor", 0.0, 240.0, 11.6, 0.23),
    "wing_aerobatic": Stretch("TestData/TestLog2.mat", "fixed_wing", 183.198, 220.0, 11.7, 0.3),
}


def read_tables(path: Path) -> list[Floats]:
    """ArduPilot's IMU, MAG and GPS messages, each a row that begins with its place in the log."""
    names = ("IMU", "MAG", "GPS")
    if path.suffix == ".mat":
        return [scipy.io.loadmat(str(path), variable_names=[name])[name] for name in names]
    with zipfile.ZipFile(path) as archive:
        return [np.loadtxt(archive.open(f"{name}.txt")) for name in names]


def prepared(path: Path, stretch: Stretch) -> dict[str, Floats]:
    imu, mag, gps = read_tables(path)
    time, logged = np.arange(0, stretch.seconds, 1 / RATE), imu[:, 1] / 1000 - stretch.start

    def placed(table: Floats, values: Floats, delay: float = 0.0) -> Floats:
        """(N, 3) with NaN between the samples. The place in the log is the one clock that all messages share."""
        rows = np.rint((np.interp(table[:, 0], imu[:, 0], logged) - delay) * RATE).astype(int)
        is_inside, readings = (rows >= 0) & (rows < len(time)), np.full((len(time), 3), np.nan)
        readings[rows[is_inside]] = values[is_inside]
        return readings

    gyro, force = (CubicSpline(logged, imu[:, first : first + 3] * FLU_FROM_FRD)(time) for first in (2, 5))
    field = placed(mag, mag[:, 2:5] * FLU_FROM_FRD * MILLIGAUSS)
    gps = gps[gps[:, 1] >= FIX_3D]
    speed, course, sink = gps[:, 10], np.radians(gps[:, 11]), gps[:, 12]
    velocity = np.column_stack([speed * np.sin(course), speed * np.cos(course), -sink])
    declination = np.radians(stretch.declination)
    quat = reference(gyro, force, field, placed(gps, velocity, stretch.receiver_delay), declination)
    readings = {"gyro": gyro, "force": force, "mag": field, "velocity": placed(gps, velocity)}
    return {"time": time, "quat": quat, "declination": declination, **readings}


def reference(gyro: Floats, force: Floats, field: Floats, velocity: Floats, declination: float) -> Floats:
    """Quaternions (N, 4), body to east-north-up. The filter assumes nothing of the vehicle.

    Only the flight shows the iron and the biases, so a second pass starts with what the first has learnt of them.
    """
    turns = np.vstack([np.zeros(3), (gyro[1:] + gyro[:-1]) / (2 * RATE)])
    field, early = field / np.nanmedian(np.linalg.norm(field, axis=1)), slice(round(ALIGNING * RATE))
    at_rest = np.full_like(velocity[early], np.nan)
    for hard_iron in (FIRST_IRON, IRON_LEFT):
        start = aligned(turns[early], force[early] / RATE, field[early], at_rest, 1 / RATE, declination)
        navigator, attitudes = Navigator(*start, declination, hard_iron), []
        for k in range(len(gyro)):
            navigator.propagate(turns[k, None], force[k, None], 1 / RATE)
            if np.isfinite(field[k, 0]):
                navigator.correct([navigator.see_field(field[k], navigator.R)])
            if np.isfinite(velocity[k, 0]):
                navigator.correct([navigator.see_velocity(velocity[k], VELOCITY_NOISE)])
            attitudes.append(navigator.R)
        field, force = field - navigator.x[HARD_IRON], force - navigator.x[ACCEL_BIAS]
    return Rotation.from_matrix(attitudes).as_quat()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", type=Path, metavar="SOURCE")
    parser.add_argument("output", type=Path, metavar="FOLDER", help="where to write a .npz file for each log")
    arguments = parser.parse_args()
    try:
        logs = {name: prepared(arguments.source / one.file, one) for name, one in STRETCHES.items()}
    except (OSError, KeyError, ValueError, zipfile.BadZipFile) as error:
        sys.exit(f"A log cannot be read ({error}). Give the top folder of a whole copy of the data set.")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name, log in logs.items():
        np.savez_compressed(arguments.output / name, vehicle=STRETCHES[name].vehicle, **log)
    print(f"Wrote {len(logs)} logs to {arguments.output}.")


if __name__ == "__main__":
    main()
