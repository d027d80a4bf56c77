"""How well `gyroless calibrate` recovers simulated errors, and how a later flight then fares."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation
from tables import new_parser, publish, table

from gyroless_attitude import Estimator
from gyroless_attitude.calibration.calibrator import calibrate
from gyroless_attitude.config import Config
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

ARRAYS: dict[str, dict[str, Any]] = {
    "10 cm corner, 1 kHz": {},
    "10 cm square, 400 Hz": {"layout": "square", "rate": 400},
    "5 cm corner, 400 Hz": {"size": 0.05, "rate": 400},
    "10 cm corner, 50 Hz": {"rate": 50},
}
SETTLING_NS = 10**10


def frame_of(config: Config, true: Config) -> Rotation:
    """The turn from the true body frame to that of `config`."""
    pairs = zip(config.accelerometers, true.accelerometers, strict=True)
    return Rotation.from_matrix([a.body_from_raw @ np.linalg.inv(b.body_from_raw) for a, b in pairs]).mean()


def calibrated(**settings: Any) -> tuple[Simulator, Config]:
    bench = Simulator(SimulationSettings(scenario="calibration", **settings))
    messages = bench.advance(round(bench.duration * bench.rate))[0]
    return bench, calibrate(bench.config, lambda: [messages])[0]


def errors(fitted: Config, true: Config) -> list[float]:
    """The largest in position (mm), bias (m/s²) and hard iron (%), and the body frame's turn (degrees)."""
    frame = frame_of(fitted, true)
    ours, theirs = (config.positions - config.positions.mean(axis=0) for config in (fitted, true))
    biases = [np.subtract(a.bias, b.bias) for a, b in zip(fitted.sensors, true.sensors, strict=True)]
    position = np.linalg.norm(ours - frame.apply(theirs), axis=1).max()
    return [1e3 * position, np.abs(biases[:-1]).max(), np.linalg.norm(biases[-1]) / 5e-7, np.degrees(frame.magnitude())]


def flight_errors(bench: Simulator, fitted: Config, seed: int, velocity_rate: float | None) -> list[float]:
    """RMS attitude errors in degrees: as given, fitted, fitted but in its own body frame, and with the true values."""
    flight = Simulator(SimulationSettings("aerobatic", seed, quality="uncalibrated", velocity_rate=velocity_rate))
    messages, truth = flight.advance(round(flight.duration * flight.rate))
    found = []
    for config in (bench.config, fitted, bench.true_config):
        estimates = Estimator(replace(config, use_velocity=velocity_rate is not None)).feed(messages)
        estimates = estimates[estimates.stamp_ns >= SETTLING_NS]
        true = Rotation.from_quat(truth.quaternion_xyzw[np.searchsorted(truth.stamp_ns, estimates.stamp_ns)])
        attitude = Rotation.from_quat(estimates.quaternion_xyzw)
        for each in [attitude, attitude * frame_of(config, bench.true_config)] if config is fitted else [attitude]:
            found.append(np.degrees(np.sqrt(np.mean((each * true.inv()).magnitude() ** 2))))
    return found


def main() -> None:
    arguments = new_parser(__doc__, seeds=2).parse_args()
    seeds = range(arguments.seeds)
    runs = {name: [calibrated(seed=seed, **settings) for seed in seeds] for name, settings in ARRAYS.items()}
    worst = {name: np.max([errors(f, bench.true_config) for bench, f in each], axis=0) for name, each in runs.items()}
    first = list(zip(seeds, next(iter(runs.values())), strict=True))
    flights = {
        name: np.mean([flight_errors(bench, fitted, seed, velocity_rate) for seed, (bench, fitted) in first], axis=0)
        for name, velocity_rate in (("Field alone", None), ("Field and GNSS", 10.0))
    }
    left = ["Position, mm", "Bias, m/s²", "Hard iron, % of the field", "Turn of the body frame, °"]
    flown = ["Uncalibrated", "Calibrated", "The same, in the fitted body frame", "With the true values"]
    blocks = [table("The worst error left", left, worst), table("Attitude error in `aerobatic`, ° RMS", flown, flights)]
    publish("calibration", blocks, arguments.update)


if __name__ == "__main__":
    main()
