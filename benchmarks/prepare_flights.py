"""Turn Hurwitz and Klein's flight logs into the benchmark's input, with one clock and one body frame.

SOURCE is a copy of https://github.com/ansfl/Quadrotor-Dead-Reckoning-with-Multiple-Inertial-Sensors. It gives neither
the sensors' places nor how their clocks and axes relate to the autopilot's, so those are fitted against the gyroscopes.
"""

from __future__ import annotations

import argparse
import csv
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import butter, correlate, sosfiltfilt
from scipy.spatial.transform import Rotation, RotationSpline

from gyroless_attitude.base.arrays import Floats
from gyroless_attitude.geometry.frames import GRAVITY
from gyroless_attitude.sensing.array import rigid_body_readings

RATE = 120.0  # Hz, of the Xsens DOTs
# The flights of the published tables. The one of StraightLine/RAW is the only one with a magnetometer and a velocity.
PUBLISHED = {
    *(f"horizontal_{n:02}" for n in range(3, 28, 2)),
    *(f"vertical_{n:02}" for n in (1, 3, 7, 9)),
    "straight_1111",
}
RAW_IMUS, RAW_LOG = "*_20220707_1111??.csv", "*-11-10AM-Flight-Airdata.csv"
FIELD_UNIT = 40e-6  # T; the DOT's unit is arbitrary, and this gives about the local strength
MOTION = 3.0  # Hz, below which the autopilot's log follows the motion
RIGID = 8.0  # Hz, below which the array moves as one body
FORCE_WEIGHT = 0.1  # rad/s for each m/s², in turning the sensors to one frame
GENTLE = 0.62  # rad/s RMS, between the bobbing flights and the weaves
LATEST = 0.5  # s by which the log's track may be off its own attitude
ENU_FROM_NED, FRD_FROM_FLU = Rotation.from_quat([1, 1, 0, 0]), Rotation.from_quat([1, 0, 0, 0])

Columns = dict[str, Floats]


class Log(NamedTuple):
    """The autopilot's, on its own clock."""

    time: Floats  # (M,) s
    attitude: Rotation  # forward-left-up to east-north-up
    velocity: Floats  # (M, 3) m/s
    track: Floats | None  # (M, 3) m


def read_columns(path: Path) -> Columns:
    """The columns that hold numbers throughout, by their names without the unit."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        header, *rows = filter(None, csv.reader(file))
    columns = {}
    for name, *cells in zip(header, *rows, strict=False):
        try:
            columns[name.partition("(")[0].strip()] = np.array(cells, float)
        except ValueError:
            continue
    return columns


def axes(columns: Columns, name: str) -> Floats:
    return np.column_stack([columns[f"{name}_{axis}"] for axis in "XYZ"])


def read_log(path: Path) -> Log:
    log = read_columns(path)
    angles = np.column_stack([log["compass_heading"], log["pitch"], log["roll"]])
    attitude = ENU_FROM_NED * Rotation.from_euler("ZYX", angles, degrees=True) * FRD_FROM_FLU
    if "xSpeed" in log:  # an Airdata export, in ms and north-east-down
        return Log(log["time"] / 1000, attitude, np.column_stack([log["ySpeed"], log["xSpeed"], -log["zSpeed"]]), None)
    height = log["height_above_takeoff"]
    track = np.column_stack([log["East"], log["North"], height - height[0]])
    return Log(log["time"], attitude, np.gradient(track, log["time"], axis=0), track)


def low_passed(values: Floats, hertz: float) -> Floats:
    return sosfiltfilt(butter(4, hertz, fs=RATE, output="sos"), values, axis=0)


def lead(ours: Floats, theirs: Floats) -> int:
    """The shift k for which theirs[i + k] is most like ours[i]; both are (N, 3)."""
    pairs = zip((theirs - theirs.mean(axis=0)).T, (ours - ours.mean(axis=0)).T, strict=True)
    return int(sum(correlate(*pair) for pair in pairs).argmax()) - len(ours) + 1


def exact_lead(ours: Floats, theirs: Floats) -> float:
    """Likewise, to a fraction of a sample, for two gyroscopes on one body."""
    ours, theirs = low_passed(ours, RIGID), low_passed(theirs, RIGID)
    whole = lead(ours, theirs)
    rows = np.arange(max(-whole, 0), min(len(ours), len(theirs) - whole))
    slope = np.gradient(ours, axis=0)[rows]
    return whole - float(np.sum(slope * (theirs[rows + whole] - ours[rows])) / np.sum(slope**2))


def joined_sensors(paths: list[Path]) -> tuple[Floats, Floats, Floats | None]:
    """Specific forces (N, 4, 3), the mean rate (N, 3) and the first sensor's field, in the mean of their frames."""
    imus = [{name: x[1:] for name, x in read_columns(path).items()} for path in paths]  # a raw log begins with zeros
    leads = np.array([exact_lead(axes(imus[0], "Gyr"), axes(imu, "Gyr")) for imu in imus])
    rows = np.arange(np.ceil(-leads.min()), min(len(imu["Gyr_X"]) - 1 - k for imu, k in zip(imus, leads, strict=True)))

    def on_one_clock(index: int, name: str) -> Floats:
        values = axes(imus[index], name)
        return CubicSpline(np.arange(len(values)), values)(rows + leads[index])

    rates = [np.radians(on_one_clock(index, "Gyr")) for index in range(len(imus))]
    # A flight that only pitches hides a sensor's turn about that axis from the rates. The changes of the force show it.
    # In a brisker flight they would mislead, since the sensors then rightly feel different forces.
    is_gentle = np.linalg.norm(low_passed(rates[0], MOTION).std(axis=0)) < GENTLE
    forces = [is_gentle * FORCE_WEIGHT * on_one_clock(index, "Acc") for index in range(len(imus))]
    pairs = zip(rates, forces, strict=True)
    smooth = np.array([np.vstack([low_passed(w, MOTION), low_passed(f - f.mean(axis=0), MOTION)]) for w, f in pairs])
    turns = [Rotation.align_vectors(smooth.mean(axis=0), own)[0] for own in smooth]
    accel = np.stack([turn.apply(on_one_clock(index, "Acc")) for index, turn in enumerate(turns)], axis=1)
    gyro = np.mean([turn.apply(rate) for turn, rate in zip(turns, rates, strict=True)], axis=0)
    return accel, gyro, turns[0].apply(on_one_clock(0, "Mag")) * FIELD_UNIT if "Mag_X" in imus[0] else None


def prepared(imu_paths: list[Path], log_path: Path) -> Columns:
    (accel, gyro, mag), log = joined_sensors(imu_paths), read_log(log_path)
    attitude_at = RotationSpline(log.time, log.attitude)
    log_grid = np.arange(log.time[0], log.time[-1], 1 / RATE)
    logged_rate, smooth_rate = low_passed(attitude_at(log_grid, 1), MOTION), low_passed(gyro, MOTION)
    shift = lead(smooth_rate, logged_rate)
    rows = np.arange(max(-shift, 0), min(len(gyro), len(log_grid) - shift))
    log_time = log_grid[rows + shift]
    attitude = attitude_at(log_time)

    # The mounting: from the rates, and from the mean force, since a weave turns about little more than one axis.
    velocity_at = CubicSpline(log.time, log.velocity)
    expected = attitude.inv().apply(low_passed(velocity_at(log_time, 1), MOTION) + np.array([0, 0, GRAVITY]))
    felt = accel[rows].mean(axis=1)
    theirs = np.vstack([logged_rate[rows + shift], expected.mean(axis=0) * len(rows) ** 0.5])
    body_from_array = Rotation.align_vectors(
        theirs, np.vstack([smooth_rate[rows], felt.mean(axis=0) * len(rows) ** 0.5])
    )[0]
    R = body_from_array.as_matrix()

    # Each velocity is moved to the time at which the accelerometers felt it.
    level = low_passed(attitude.apply(felt @ R.T), MOTION)[:, :2]
    delays = np.arange(-LATEST, LATEST, 1 / RATE)
    inner = slice(round(LATEST * RATE), -round(LATEST * RATE))
    delay = min(delays, key=lambda d: np.var(velocity_at(log_time[inner] + d, 1)[:, :2] - level[inner], axis=0).sum())
    at = np.rint((log.time - delay - log_time[0]) * RATE).astype(int)
    is_inside = (at >= 0) & (at < len(rows))

    flight = {"time": np.arange(len(rows)) / RATE, "accel": accel[rows] @ R.T, "gyro": gyro[rows] @ R.T}
    flight |= {"quat": attitude.as_quat()} | ({} if mag is None else {"mag": mag[rows] @ R.T})
    for name, values in (("velocity", log.velocity), ("track", log.track)):
        if values is not None:
            flight[name] = np.full((len(rows), 3), np.nan)
            flight[name][at[is_inside]] = values[is_inside]
    return flight


def fitted_positions(flights: list[Columns]) -> Floats:
    """(4, 3) m about the array's centre. A sensor at r reads (θ× + Ω×Ω×) r more than the centre does."""
    levers, differences = [], []
    for flight in flights:
        rate = low_passed(flight["gyro"], RIGID)
        W = rigid_body_readings(0 * rate, rate, np.gradient(rate, 1 / RATE, axis=0), np.eye(3))
        apart = low_passed(flight["accel"] - flight["accel"].mean(axis=1, keepdims=True), RIGID)
        for collected, values in ((levers, W), (differences, apart)):  # less their means, which hold the biases
            collected.append((values - values.mean(axis=0)).swapaxes(1, 2).reshape(-1, values.shape[1]))
    return np.linalg.lstsq(np.vstack(levers), np.vstack(differences), rcond=None)[0].T


def sources(root: Path) -> Iterator[tuple[str, list[Path], Path]]:
    """Each flight's name, its IMUs' files and its log. Some folders' names begin with invisible characters."""
    for folder in sorted([*root.glob("Horizontal/*path_*"), *root.glob("Vertical/*path_*")]):
        if number := re.search(r"\d+$", folder.name):
            name = f"{folder.parent.name.lower()}_{int(number[0]):02}"
            yield name, sorted(folder.glob("IMU_[1-4].csv")), folder / "GT.csv"
    for log in root.glob(f"StraightLine/RAW/{RAW_LOG}"):
        yield "straight_1111", sorted(log.parent.glob(RAW_IMUS)), log


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", type=Path, metavar="SOURCE")
    parser.add_argument("output", type=Path, metavar="FOLDER", help="where to write a .npz file for each flight")
    arguments, flights = parser.parse_args(), {}
    for name, imus, log in sources(arguments.source):
        if name in PUBLISHED:
            try:
                if len(imus) != 4:
                    raise ValueError(f"it has {len(imus)} of the four IMUs' files")
                flights[name] = prepared(imus, log)
            except (OSError, KeyError, ValueError) as error:
                sys.exit(f"The flight in {log.parent} cannot be read ({error!r}). Fetch the data set anew.")
    if not flights:
        sys.exit(f"{arguments.source} holds no flight. Give the data set's top folder, which has Horizontal/ in it.")
    positions = fitted_positions(list(flights.values()))
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name, flight in flights.items():
        np.savez_compressed(arguments.output / name, positions=positions, **flight)
    print(f"Wrote {len(flights)} of {len(PUBLISHED)} flights to {arguments.output}. The sensors are at, in mm:")
    print(np.round(1000 * positions, 1))


if __name__ == "__main__":
    main()
