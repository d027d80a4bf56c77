"""Accuracy of both estimators and the smoother, beside filters that have a gyroscope."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from cases import Case, read_trials, simulated
from contenders import OURS, PEERS
from tables import new_parser, publish, table

from gyroless_attitude.base.errors import InputError
from gyroless_attitude.simulation.simulator import SimulationSettings

GYRO_RANGE = np.radians(2000)
CLIPPED = ", clipping at 2000°/s"

Errors = dict[str, list[float]]  # for each contender, one figure for each case


def measure_ours(cases: Sequence[Case]) -> tuple[Errors, Errors]:
    """Attitude errors, and rate errors."""
    attitude: Errors = {name: [] for name in OURS}
    rate: Errors = {name: [] for name in OURS}
    for name, run in OURS.items():
        for case in cases:
            estimates = run(case)
            attitude[name].append(case.attitude_error(estimates.quaternion_xyzw))
            rate[name].append(case.rate_error(estimates.angular_velocity))
    return attitude, rate


def measure_peers(cases: Sequence[Case]) -> Errors:
    """Attitude errors, of each filter under the one setting that does best on these cases."""
    errors: Errors = {}
    for name, settings in PEERS.items():
        errors[name] = min(([c.attitude_error(run(c.imu)) for c in cases] for run in settings), key=sum)
        if name == "VQF" and any(np.abs(case.imu.gyro).max() > GYRO_RANGE for case in cases):
            clipped = ([c.attitude_error(run(c.imu.clipped(GYRO_RANGE))) for c in cases] for run in settings)
            errors[name + CLIPPED] = min(clipped, key=sum)
    return errors


def scenario_tables(seeds: int) -> list[str]:
    attitude: dict[str, Errors] = {}
    rate: dict[str, Errors] = {}
    for scenario in ("paper", "hover", "aerobatic", "spin"):
        print(f"Running {scenario} ...", file=sys.stderr)
        cases = [simulated(SimulationSettings(scenario, seed)) for seed in range(seeds)]
        column = f"`{scenario}`"
        attitude[column], rate[column] = measure_ours(cases)
        attitude[column] |= measure_peers(cases)
        if scenario == "aerobatic":
            cases = [simulated(SimulationSettings(scenario, seed, velocity_rate=10)) for seed in range(seeds)]
            aided = f"{column} with GNSS"
            ours, rate[aided] = measure_ours(cases)
            attitude[aided] = attitude[column] | ours  # the others have no use for a velocity

    def means(corner: str, names: Sequence[str], columns: dict[str, Errors]) -> str:
        # A gyroscope that never reaches its range gives the figure of one that has none.
        rows = {n: [np.mean(e.get(n, e[n.removesuffix(CLIPPED)])) for e in columns.values()] for n in names}
        return table(corner, list(columns), rows)

    everyone = [*OURS, *PEERS, "VQF" + CLIPPED]
    return [
        f"Each figure is the mean over {seeds} seed{'s' * (seeds > 1)}.",
        means("Attitude error, ° RMS", everyone, attitude),
        means("Rate error, rad/s RMS", list(OURS)[2:], rate),
    ]


def broad_tables(cases: list[Case]) -> list[str]:
    print(f"Running {len(cases)} BROAD trials ...", file=sys.stderr)
    errors = measure_ours(cases)[0] | measure_peers(cases)
    rows = {name: [np.mean(each), max(each)] for name, each in errors.items()}
    return [table("Attitude error, ° RMS", ["Mean", "Worst trial"], rows)]


def main() -> None:
    parser = new_parser(__doc__, seeds=2)
    parser.add_argument("--broad", type=Path, metavar="FOLDER", help="also run on the BROAD .mat files in this folder")
    arguments = parser.parse_args()
    if arguments.broad:
        try:
            trials = list(read_trials(arguments.broad).values())
        except InputError as error:
            sys.exit(str(error))
        publish("broad", broad_tables(trials), arguments.update)
    publish("scenarios", scenario_tables(arguments.seeds), arguments.update)


if __name__ == "__main__":
    main()
