"""A virtual array on autopilots' logs, with their own magnetometers and receivers. docs/benchmarks.md has the files."""

from __future__ import annotations

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from cases import Case, Imu
from flights import each_file
from runs import changed, replayed
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline
from tables import new_parser, publish, table

from gyroless_attitude.base.arrays import Floats
from gyroless_attitude.base.errors import InputError
from gyroless_attitude.report.scoring import SETTLING_SECONDS
from gyroless_attitude.sensing.array import rigid_body_readings
from gyroless_attitude.simulation.sensors import raw_readings
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

RATE = 200.0  # Hz
NOISE = 0.05  # m/s²


def logged_flight(log: dict[str, Floats], seed: int) -> Case:
    logged = log["time"] - log["time"][0]
    time, rate = np.arange(0, logged[-1], 1 / RATE), CubicSpline(logged, log["gyro"])
    array, force = Simulator(SimulationSettings("hover", seed)), CubicSpline(logged, log["force"])(time)
    felt = rigid_body_readings(force, rate(time), rate(time, 1), array.true_config.positions)
    felt += np.random.default_rng(seed).normal(0, NOISE, felt.shape)

    readings = np.full((len(time), len(felt[0]) + 2, 3), np.nan)
    for index, sensor in enumerate(array.true_config.accelerometers):
        readings[:, index] = raw_readings(sensor, felt[:, index])
    rows = np.rint(logged * RATE).astype(int)
    readings[rows[rows < len(time)], -2:] = np.stack([log["mag"], log["velocity"]], axis=1)[rows < len(time)]

    config = replace(
        array.config, vehicle=str(log["vehicle"]), declination=float(log["declination"]), use_velocity=True
    )
    attitude = RotationSpline(logged, Rotation.from_quat(log["quat"]))(time)
    imu = Imu(RATE, rate(time), force, readings[:, -2])
    return Case(config, time, readings, imu, time >= SETTLING_SECONDS, attitude.as_quat(), imu.gyro)


def main() -> None:
    parser = new_parser(__doc__, seeds=None)
    parser.add_argument("--autopilots", type=Path, required=True, metavar="FOLDER", help="holds the logs")
    arguments, rows = parser.parse_args(), {}
    try:
        cases = each_file(arguments.autopilots, logged_flight)
    except InputError as error:
        sys.exit(str(error))
    for name, case in cases.items():
        for aids, use_velocity in (("field and GNSS", True), ("field alone", False)):
            run = replayed(changed(case, use_velocity=use_velocity))
            restarts = sum(episode.finding.code == "reacquired" for episode in run.log.episodes)
            blamed = ", ".join(f"`{channel}`" for channel in run.case.config.channels if run.left_out(channel))
            past = f"{run.past_three_sigma.mean():.1%}"
            rows[f"{name.capitalize()}: {aids}"] = [run.tilt, run.heading, past, str(restarts), blamed or "none"]
    columns = ["Tilt", "Heading", "Past 3σ", "Restarts", "Left out"]
    publish("autopilots", [table("Error, ° RMS", columns, rows)], arguments.update)


if __name__ == "__main__":
    main()
