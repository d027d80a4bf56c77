"""Two hours of `kalman`: whether the last minute is as good, as honest and as cheap as the fifth."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from cases import Case, steady_turn
from runs import Attitudes, flown, messages_of
from tables import PAGE, figure, new_parser, publish, table

from gyroless_attitude.base.findings import FaultLog
from gyroless_attitude.data.estimates import Estimates
from gyroless_attitude.estimation.estimator import Estimator
from gyroless_attitude.estimation.offline import forward
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

HERTZ = 100.0
EARLY = 4  # the fifth minute
STEADY = {"At rest": 0.0, "A steady turn at 0.3 rad/s": 0.3}  # rad/s
MOVING = {
    "A hover": {"scenario": "hover", "vibration": 0.0},
    "A boat": {"scenario": "boat"},
    "A car with GNSS": {"scenario": "car", "velocity_rate": 5.0, "vibration": 0.0},
}
COLUMNS = ["Tilt, °", "Its stated deviation, °", "Heading, °", "Its stated deviation, °", "CPU, ratio", "Findings"]


class Minute(NamedTuple):
    tilt: float  # °, RMS, as are the next three
    stated_tilt: float
    heading: float
    stated_heading: float
    cpu: float  # s


def steady(seed: int, speed: float, minutes: int) -> Iterator[Case]:
    whole = steady_turn(seed, speed, 60 * minutes, HERTZ)
    per_sample = ("time", "readings", "true_quaternion_xyzw", "true_rate")
    for rows in np.array_split(np.arange(len(whole.time)), minutes):
        yield replace(whole, **{name: getattr(whole, name)[rows] for name in per_sample})


def moving(seed: int, settings: dict, minutes: int) -> Iterator[Case]:
    simulator = Simulator(SimulationSettings(seed=seed, rate=HERTZ, **settings))
    return (flown(simulator, 60) for _ in range(minutes))


def followed(cases: Iterator[Case]) -> tuple[Minute, Minute, set[str]]:
    """The fifth minute, the last, and the codes of all findings from the fifth on."""
    estimator, minutes, codes = None, [], set()
    for case in cases:
        estimator, log, messages = estimator or Estimator(case.config), FaultLog(), messages_of(case)
        began = time.process_time()
        estimates = Estimates.concatenate(list(forward(estimator, [messages], log)))
        cpu = time.process_time() - began
        errors = Attitudes(replace(case, scored=np.ones(len(case.time), bool)), estimates.quaternion_xyzw)
        stated = np.mean(np.degrees(estimates.attitude_stddev) ** 2, axis=0)
        codes |= {finding.code for finding in log.summary() if len(minutes) >= EARLY}
        minutes.append(Minute(errors.tilt, stated[:2].sum() ** 0.5, errors.heading, stated[2] ** 0.5, cpu))
    return minutes[EARLY], minutes[-1], codes


def cells(runs: list[tuple[Minute, Minute, set[str]]]) -> list[str]:
    fifth, last, codes = zip(*runs, strict=True)
    early, late = np.mean(fifth, axis=0), np.mean(last, axis=0)
    changes = [f"{figure(before)} → {figure(after)}" for before, after in zip(early[:-1], late[:-1], strict=True)]
    findings = ", ".join(f"`{code}`" for code in sorted(set().union(*codes)))
    return [*changes, f"{late[-1] / early[-1]:.1f}", findings or "None"]


def main() -> None:
    parser = new_parser(__doc__, seeds=2)
    parser.add_argument("--minutes", type=int, default=120, help="the length of each run (120)")
    arguments = parser.parse_args()
    if arguments.minutes <= EARLY + 1:
        parser.error(f"--minutes must be over {EARLY + 1}, since the last minute is compared with the fifth")
    rows = {
        label: cells([followed(source(seed, how, arguments.minutes)) for seed in range(arguments.seeds)])
        for source, set_ups in ((steady, STEADY), (moving, MOVING))
        for label, how in set_ups.items()
    }
    publish("long-run", [table("Fifth minute → last", COLUMNS, rows)], arguments.update, PAGE.with_name("vehicle.md"))


if __name__ == "__main__":
    main()
