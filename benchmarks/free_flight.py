"""`kalman` on the simulator's rocket, ball and satellite: the worst of several seeds, and whether it knew."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from runs import Run, flown, replayed
from tables import PAGE, figure, new_parser, publish, table

from gyroless_attitude.config import Config
from gyroless_attitude.simulation.free_flight import LAUNCH
from gyroless_attitude.simulation.settings import ECLIPSE_START
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

COLUMNS = ["Attitude, °", "Rate, rad/s", "Ready", "Sure and wrong"]
ROCKETS = {
    "Rocket, field alone": {},
    "The same with no roll": {"spin_rate": 0.0},
    "With GNSS velocity": {"velocity_rate": 10.0},
    "With a gyroscope": {"gyro_rate": 1000.0},
}
BALL_FLIGHT = (LAUNCH + 0.3, LAUNCH + 2.5)  # s
ECLIPSE = 2100.0  # s, as in a low orbit
HARD_IRON = 0.04  # 2 µT


def flight(scenario: str, seed: int, seconds: float, config: Config | None = None, **settings: Any) -> Run:
    return replayed(flown(Simulator(SimulationSettings(scenario, seed, **settings), config), seconds))


def during(run: Run, start: float, end: float = np.inf) -> Run:
    return replace(run, case=replace(run.case, scored=(run.case.time >= start) & (run.case.time < end)))


def rockets(seed: int) -> Iterator[tuple[str, Run]]:
    for label, settings in ROCKETS.items():
        yield label, during(flight("rocket", seed, LAUNCH + 20, **settings), LAUNCH)


def balls(seed: int) -> Iterator[tuple[str, Run]]:
    clipping = Simulator(SimulationSettings("ball")).config
    wide = replace(clipping, accelerometers=tuple(replace(one, range=np.inf) for one in clipping.accelerometers))
    for label, config in (("Ball, with range for the blow", wide), ("Ball, clipped at 16 g", clipping)):
        yield label, during(flight("ball", seed, BALL_FLIGHT[1], config), *BALL_FLIGHT)


def satellites(seed: int) -> Iterator[tuple[str, Run]]:
    dawn = ECLIPSE_START + ECLIPSE
    run = flight("satellite", seed, dawn + 120, eclipse=ECLIPSE)
    yield "Satellite, in an eclipse of 35 min", during(run, ECLIPSE_START, dawn)
    yield "From 20 s after it", during(run, dawn + 20)
    yield "In sunlight, with 2 µT of iron", during(flight("satellite", seed, 300, eclipse=0, hard_iron=HARD_IRON), 60)


def figures(run: Run) -> tuple[float, float, float, bool]:
    attitude = run.case.attitude_error(run.quaternion_xyzw)
    return attitude, run.rate, run.estimates.ready[run.case.scored].mean(), run.is_sure_and_wrong


def cells(outcomes: list[tuple[float, float, float, bool]]) -> list[str]:
    attitude, rate, ready, wrong = np.array(outcomes).T
    errors = [f"{figure(np.median(each))}, {figure(each.max())}" for each in (attitude, rate)]
    return [*errors, f"{ready.mean():.0%}", f"{wrong.sum():.0f} of {len(wrong)}"]


def main() -> None:
    kinds = {"rocket": rockets, "ball": balls, "satellite": satellites}
    parser = new_parser(__doc__, seeds=8)
    parser.add_argument("body", choices=kinds)
    arguments, outcomes = parser.parse_args(), {}
    for seed in range(arguments.seeds):
        for label, run in kinds[arguments.body](seed):
            outcomes.setdefault(label, []).append(figures(run))
    rows = {label: cells(each) for label, each in outcomes.items()}
    publish(arguments.body, [table("Median, worst", COLUMNS, rows)], arguments.update, PAGE.with_name("free_flight.md"))


if __name__ == "__main__":
    main()
