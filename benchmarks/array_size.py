"""What array size and sensor noise buy with `kalman`, in simulation."""

from __future__ import annotations

import sys
from dataclasses import replace

import numpy as np
from cases import simulated
from tables import figure, new_parser, publish, table

from gyroless_attitude.simulation.simulator import SimulationSettings

SIZES = (0.02, 0.1, 0.5)  # m
NOISES = (0.02, 0.1, 0.5)  # m/s² a sample, at 1 kHz
MOTIONS = {
    "`aerobatic`": SimulationSettings("aerobatic"),
    "`aerobatic` with GNSS": SimulationSettings("aerobatic", velocity_rate=10),
}


def cell(settings: SimulationSettings, seeds: int) -> str:
    errors = []
    for seed in range(seeds):
        case = simulated(replace(settings, seed=seed))
        estimates = case.estimate("kalman")
        errors.append((case.attitude_error(estimates.quaternion_xyzw), case.rate_error(estimates.angular_velocity)))
    attitude, rate = np.mean(errors, axis=0)
    return f"{figure(attitude)}°, {figure(rate)}"


def main() -> None:
    arguments = new_parser(__doc__, seeds=2).parse_args()
    seeds = arguments.seeds
    blocks = [
        f"Each cell is the RMS error in attitude, then in rate (rad/s); mean over {seeds} seed{'s' * (seeds > 1)}."
    ]
    for name, motion in MOTIONS.items():
        print(f"Running {name} ...", file=sys.stderr)
        rows = {
            f"Noise {noise:g} m/s²": [cell(replace(motion, size=size, accel_noise=noise), seeds) for size in SIZES]
            for noise in NOISES
        }
        blocks.append(table(name, [f"{size * 100:g} cm" for size in SIZES], rows))
    publish("array-size", blocks, arguments.update)


if __name__ == "__main__":
    main()
