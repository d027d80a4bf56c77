"""Real flights of a multirotor with an array, as cases. docs/benchmarks.md describes the files."""

from __future__ import annotations

import argparse
import re
import sys
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from cases import Case, Imu
from scipy.spatial.transform import Rotation

from gyroless_attitude.base.errors import InputError
from gyroless_attitude.config import Accelerometer, Config

T = TypeVar("T")

SETTLING = 8.0  # s
DECLINATION = 0.085  # rad, where the flights were made
LATENESS = 0.15  # s
# Each set-up's aids: field, velocity, how late that is stamped, and position.
SET_UPS = {
    "Field and GNSS": (True, True, 0.0, False),
    "Field alone": (True, False, 0.0, False),
    "GNSS alone": (False, True, 0.0, False),
    "Array alone": (False, False, 0.0, False),
    f"Field and GNSS {LATENESS} s late": (True, True, LATENESS, False),
    "Field and 2 Hz position": (True, False, 0.0, True),
}


def read_file(path: Path, use: Callable[[dict[str, Any]], T]) -> T:
    """What `use` makes of the arrays in a .npz file."""
    try:
        with np.load(path) as file:
            return use({key: x.astype(float) if x.dtype.kind == "f" else x for key, x in file.items()})
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, OSError, EOFError, IndexError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be used ({error!r}). docs/benchmarks.md gives the format.") from error


def each_file(folder: Path, use: Callable[..., T]) -> dict[str, T]:
    """What `use` makes of each .npz file's arrays and a `seed`, by a name that is safe in a table."""
    paths = sorted(folder.glob("*.npz"))
    if not paths:
        raise InputError(f"There is no .npz file in {folder}. Give the folder that holds the flights.")
    return {re.sub(r"[\W_]+", " ", path.stem): read_file(path, partial(use, seed=k)) for k, path in enumerate(paths)}


def add_flights(parser: argparse.ArgumentParser, required: bool = False) -> None:
    parser.add_argument("--flights", type=Path, required=required, metavar="FOLDER", help="what `make flights` wrote")


def flights_of(arguments: argparse.Namespace) -> dict[str, dict[str, Case]]:
    try:
        return read_flights(arguments.flights) if arguments.flights else {}
    except InputError as error:
        sys.exit(str(error))


def read_flights(folder: Path) -> dict[str, dict[str, Case]]:
    """For each set-up, the folder's flights by name."""

    def set_ups(data: dict, seed: int) -> dict[str, Case]:
        return {name: _case(data, seed, *aids) for name, aids in SET_UPS.items() if "track" in data or not aids[3]}

    files = each_file(folder, set_ups)
    flights = {set_up: {name: cases[set_up] for name, cases in files.items() if set_up in cases} for set_up in SET_UPS}
    flights["Field alone, `vehicle: any`"] = {
        name: replace(case, config=replace(case.config, vehicle="any")) for name, case in flights["Field alone"].items()
    }
    return {name: cases for name, cases in flights.items() if cases}


def _case(data: dict, seed: int, use_mag: bool, use_velocity: bool, lateness: float, use_position: bool) -> Case:
    time, rows = data["time"], np.arange(len(data["time"]))[:, None]
    hertz, attitude, rng = 1 / (time[1] - time[0]), Rotation.from_quat(data["quat"]), np.random.default_rng(seed)
    sensors = tuple(Accelerometer(f"imu{i}", position=tuple(p)) for i, p in enumerate(data["positions"].tolist()))
    config = Config(accelerometers=sensors, vehicle="multirotor", estimator="kalman", use_mag=use_mag)
    config = replace(config, use_velocity=use_velocity, use_position=use_position)
    if "mag" in data:
        field, config = data["mag"], replace(config, declination=DECLINATION)
    else:  # a calibrated magnetometer at a third of the rate
        field = attitude.inv().apply([0, 0.64, -0.77]) + rng.normal(0, 0.02, 3) + rng.normal(0, 0.01, (len(time), 3))
        field = np.where(rows % 3 == 0, 48e-6 * field, np.nan)
    aids, track = [field] * use_mag, None
    if use_velocity:
        shift = round(lateness * hertz)
        aids.append(np.where(rows >= shift, np.roll(data["velocity"], shift, axis=0), np.nan))
    if use_position:
        is_given = np.isin(rows, np.flatnonzero(np.isfinite(data["track"][:, 0]))[::5])
        aids.append(np.where(is_given, data["track"], np.nan))
        track = np.where(is_given, np.nan, data["track"])
    readings = np.concatenate([data["accel"], *(aid[:, None] for aid in aids)], axis=1)
    imu = Imu(hertz, np.ascontiguousarray(data["gyro"]), np.ascontiguousarray(data["accel"].mean(axis=1)), field)
    return Case(config, time, readings, imu, time >= SETTLING, attitude.as_quat(), data["gyro"], track)
