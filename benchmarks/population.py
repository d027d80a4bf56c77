"""Simulated users, each with a motion, an array and a receiver of their own. A seed is a user."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cases import Case
from pictures import draw_errors
from runs import Run, changed, flown, replayed
from tables import figure, new_parser, publish, table

from gyroless_attitude.config import Accelerometer, Config
from gyroless_attitude.simulation.settings import LAYOUTS
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

DESIGN_SEEDS, REPORTED_SEEDS = 0, 1_000_000  # where each range begins
# Users take turns among the families: each one's `vehicle`, and its scenarios.
FAMILIES = {
    "Multirotor": ("multirotor", ("cruise", "cruise", "hover", "weave")),
    "Aeroplane": ("fixed_wing", ("turn", "turn", "loops")),
    "Car": ("any", ("car",)),
    "Boat": ("any", ("boat",)),
}
ACCELEROMETER_FAULTS = ("double", "dead_axis", "clips", "askew", "jump", "frozen")
SECONDS, WORST_CASES = 60.0, 5


class User(NamedTuple):
    family: str
    config: Config  # with the local field, which only the simulator is told
    settings: dict[str, Any]
    fault: dict[str, Any]


class Outcome(NamedTuple):
    family: str
    tilt: float
    heading: float
    is_sure_and_wrong: bool
    blames_the_sound: bool  # some sensor that had no fault was left out


def new_user(seed: int) -> User:
    rng, family = np.random.default_rng(seed), list(FAMILIES)[seed % len(FAMILIES)]
    vehicle, scenarios = FAMILIES[family]
    size = np.exp(rng.uniform(np.log(0.08), np.log(0.3)))
    positions = LAYOUTS[rng.choice(["corner", "square", "cube"])] * size * rng.uniform(0.7, 1.0, 3)
    positions = positions[np.sort(rng.permutation(len(positions))[: rng.integers(5, 9)])] + rng.normal(0, 0.05, 3)
    sensors = [Accelerometer(f"imu{i}", position=tuple(p)) for i, p in enumerate(positions.tolist())]
    dip = np.radians(rng.uniform(-72, 72))
    config = Config(sensors, estimator="kalman", vehicle=vehicle, magnetic_field=(0, np.cos(dip), -np.sin(dip)))
    settings = {
        "scenario": rng.choice(scenarios),
        "seed": seed,
        "start": rng.choice([0.0, rng.uniform(0, 60)]),
        "rate": rng.choice([120.0, 250.0, 400.0]),  # none aliases the rotors to a few Hz
        "mag_rate": rng.choice([20.0, 40.0]),
        "accel_noise": rng.uniform(0.015, 0.07),
        "wind": rng.uniform(0, 6),
        "velocity_rate": rng.choice([5.0, 10.0]),
        "velocity_noise": rng.uniform(0.02, 0.08),
        "velocity_wander": rng.uniform(0.02, 0.12),
        "wander_time": rng.uniform(1, 8),
        "fix_delay": rng.uniform(0, 0.25),
    }
    fault = {
        "fault": rng.choice(ACCELEROMETER_FAULTS),
        "faulty_sensor": sensors[rng.integers(len(sensors))].name,
        "fault_start": rng.uniform(15, 35),
        "fault_axis": rng.integers(3),
    }
    return User(family, config, settings, fault)


def sensed(user: User, **more: Any) -> Case:
    simulator = Simulator(SimulationSettings(**user.settings, **more), user.config)
    return changed(flown(simulator, SECONDS), magnetic_field=None)


def set_ups(user: User) -> Iterator[tuple[str, Case]]:
    for label, quality in (("Calibrated", "calibrated"), ("As built", "as_built")):
        case = sensed(user, quality=quality)
        yield f"{label}: field and GNSS", case
        yield f"{label}: field alone", changed(case, use_velocity=False)
        yield f"{label}: GNSS alone", changed(case, use_mag=False)
    yield "An accelerometer fails: field and GNSS", sensed(user, **user.fault)


def outcome(user: User, run: Run, has_fault: bool) -> Outcome:
    faulty = user.fault["faulty_sensor"] if has_fault else None
    is_blamed = any(run.left_out(name) for name in run.case.config.channels if name != faulty)
    return Outcome(user.family, run.tilt, run.heading, run.is_sure_and_wrong, is_blamed)


def tables(outcomes: dict[str, list[Outcome]]) -> list[str]:
    overall, by_family = {}, {}
    for set_up, users in outcomes.items():
        family, tilt, heading, *shares = map(np.array, zip(*users, strict=True))
        overall[set_up] = [np.median(tilt), tilt.max(), np.median(heading), *(f"{s.mean():.0%}" for s in shares)]
        own = (tilt[family == name] for name in FAMILIES)
        by_family[set_up] = [f"{figure(np.median(x))}, {figure(x.max())}" if len(x) else "" for x in own]
    columns = ["Median tilt", "Worst tilt", "Median heading", "Sure and wrong", "Sound sensor blamed"]
    return [table("Error, ° RMS", columns, overall), table("Median and worst tilt, °", list(FAMILIES), by_family)]


def main() -> None:
    parser = new_parser(__doc__, seeds=40)
    parser.add_argument("--design", action="store_true", help="use the seeds for design, which are never reported")
    parser.add_argument("--plot", type=Path, metavar="PNG", help=f"draw the {WORST_CASES} users with the worst tilt")
    arguments = parser.parse_args()
    if arguments.design and arguments.update:
        parser.error("the seeds for design are not reported; leave out --design or --update")
    first = DESIGN_SEEDS if arguments.design else REPORTED_SEEDS

    outcomes: dict[str, list[Outcome]] = {}
    worst: list[tuple[str, Run]] = []
    for seed in range(first, first + arguments.seeds):
        user, runs = new_user(seed), {}
        for set_up, case in set_ups(user):
            run, has_fault = replayed(case), "fails" in set_up
            outcomes.setdefault(set_up, []).append(outcome(user, run, has_fault))
            fault = " ({faulty_sensor} {fault} at {fault_start:.0f} s)".format(**user.fault) * has_fault
            runs[f"Seed {seed}, {user.settings['scenario']}. {set_up}{fault}"] = run
        title, run = max(runs.items(), key=lambda item: item[1].tilt)
        print(f"{title} is its worst, with {run.tilt:.1f}°", file=sys.stderr)
        worst = sorted([*worst, (title, run)], key=lambda item: -item[1].tilt)[:WORST_CASES]
    seeds = f"These are the {arguments.seeds} users from seed {first:,} on."
    publish("population", [seeds, *tables(outcomes)], arguments.update)
    if arguments.plot:
        draw_errors(dict(worst), arguments.plot)


if __name__ == "__main__":
    main()
