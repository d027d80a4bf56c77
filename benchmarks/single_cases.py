"""Cases that each show one thing: a hard start, a hard motion, a sensor's fault, or a real board."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
from flights import read_file
from runs import Attitudes, changed, flown, mean, reading, replayed
from tables import figure, new_parser, publish, table

from gyroless_attitude import Estimator
from gyroless_attitude.base.arrays import Floats
from gyroless_attitude.base.errors import InputError
from gyroless_attitude.calibration.calibrator import calibrate
from gyroless_attitude.config import Accelerometer, Config
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.geometry.frames import GRAVITY
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

GNSS = {"velocity_rate": 10.0}
CASES: dict[str, dict[str, Any]] = {
    "An aeroplane in long turns": {"scenario": "turn"},
    "An aeroplane in long turns, with GNSS": {"scenario": "turn", **GNSS},
    "Loops, rolls and inverted flight": {"scenario": "loops"},
    "Loops, rolls and inverted flight, with GNSS": {"scenario": "loops", **GNSS},
    "A start upside down, with GNSS": {"scenario": "loops", "start": 43.0, **GNSS},
    "A start in mid-weave, with GNSS": {"scenario": "weave", "start": 20.0, **GNSS},
    "A start in a spin of 40 rad/s": {"scenario": "spin", "start": 20.0, "spin_rate": 40.0},
    "A boat": {"scenario": "boat"},
    "A boat whose biases drift by 0.1 m/s²": {"scenario": "boat", "accel_drift": 0.1, "warm_up": 30.0},
    "A multirotor with GNSS": {"scenario": "cruise", **GNSS},
    "The same, and one of four accelerometers reads double": {"scenario": "cruise", "fault": "double", **GNSS},
    "A tumbling satellite, by sun and field": {"scenario": "orbit"},
}
ORBIT_GAINS = {"k1": 6.0, "k2": 10.0, "k3": 4.0}
COUNTS_PER_G, BOARD_RANGE = 2048, 156.5  # of the board's accelerometers; m/s²
TUMBLING = 10.0  # rad/s


def simulated_rows(seeds: int) -> dict[str, list[float | str]]:
    rows: dict[str, list[float | str]] = {}
    for name, settings in CASES.items():
        print(f"Running: {name} ...", file=sys.stderr)
        simulators = (Simulator(SimulationSettings(seed=seed, **settings)) for seed in range(seeds))
        runs = [replayed(flown(simulator, simulator.duration)) for simulator in simulators]
        past = np.mean([run.past_three_sigma for run in runs])
        rows[name] = [mean(runs, "tilt"), mean(runs, "heading"), f"{past:.1%}", f"{mean(runs, 'ready_after'):.0f}"]
    orbits = [by_the_observer(Simulator(SimulationSettings("orbit", seed))) for seed in range(seeds)]
    rows["The same, by the `observer`"] = [mean(orbits, "tilt"), mean(orbits, "heading"), "", ""]
    return rows


def by_the_observer(orbit: Simulator) -> Attitudes:
    case = changed(flown(orbit, orbit.duration), estimator="observer", **ORBIT_GAINS)
    directions = {sensor.name: reading(case, sensor.name) for sensor in case.config.directions}
    accel, references = case.readings[:, : len(case.config.accelerometers)], {"field": reading(case, "field_reference")}
    estimates = Estimator(case.config).run(case.time, accel, directions=directions, references=references)
    return Attitudes(case, estimates.quaternion_xyzw)


def board_figures(board: dict[str, Floats]) -> str:
    """Calibrate the board on its own recording, and compare the angular speed with that of its gyroscopes."""
    accel = board["accel_counts"] * GRAVITY / COUNTS_PER_G
    sensors = [
        Accelerometer(f"imu{i}", position=tuple(position), rpy=tuple(rpy), range=BOARD_RANGE)
        for i, (position, rpy) in enumerate(zip(board["positions"], board["rpy"], strict=True))
    ]
    messages = Messages.from_rows(np.rint(board["time"] * 1e9).astype(np.int64), accel)
    fitted, outcome = calibrate(Config(sensors, estimator="kalman", use_mag=False), lambda: [messages])
    _, before, after = outcome.residuals[0]
    rate = Estimator(fitted).run(board["time"], accel).angular_velocity
    speed, true_speed = np.linalg.norm([rate, board["gyro"]], axis=2)
    is_scored = (true_speed > TUMBLING) & (np.abs(accel) < BOARD_RANGE).all(axis=(1, 2)) & ~board["gyro_clipped"]
    error, size = (np.sqrt(np.mean(x[is_scored] ** 2)) for x in (speed - true_speed, true_speed))
    return (
        f"`gyroless calibrate` lowers their disagreement at rest from {figure(before)} to {figure(after)} m/s², on the "
        f"poses that it fitted. While the board tumbles at {size:.0f} rad/s RMS, `kalman` then has its angular speed "
        f"to {figure(error)} rad/s."
    )


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--board", type=Path, metavar="NPZ", help="also run on this recording of Carlsson's board")
    arguments = parser.parse_args()
    rows = simulated_rows(arguments.seeds)
    publish("cases", [table("Error, ° RMS", ["Tilt", "Heading", "Past 3σ", "Ready after, s"], rows)], arguments.update)
    if arguments.board:
        try:
            publish("board", [read_file(arguments.board, board_figures)], arguments.update)
        except InputError as error:
            sys.exit(str(error))


if __name__ == "__main__":
    main()
