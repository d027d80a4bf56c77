"""The cases that the Kalman filter's constants are fitted on, and as many that they are not."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cases import Case, aliased_tumble, read_trials, simulated, slow_turn, steady_turn
from flights import read_flights
from runs import changed

from gyroless_attitude.base.errors import InputError
from gyroless_attitude.simulation.simulator import SimulationSettings

FITTED, HELD_OUT = 0, 1  # every other recording, by name
_QUICK = {"rate": 500.0}
_SIMULATED = {
    "hover": {"scenario": "hover"},
    "hover, quiet sensors": {"scenario": "hover", "accel_noise": 0.02, **_QUICK},
    "2 cm array": {"scenario": "aerobatic", "size": 0.02, "accel_noise": 0.07, **_QUICK},
    "aerobatic": {"scenario": "aerobatic", **_QUICK},
    "aerobatic, GNSS": {"scenario": "aerobatic", "velocity_rate": 10.0, **_QUICK},
    "uncalibrated": {"scenario": "aerobatic", "quality": "uncalibrated", **_QUICK},
    "weave": {"scenario": "weave"},
    "turn": {"scenario": "turn"},
    "turn, GNSS": {"scenario": "turn", "velocity_rate": 10.0},
    "mid-spin": {"scenario": "spin", "start": 30.0, "spin_rate": -40.0, **_QUICK},
}


class Group(NamedTuple):
    cases: list[Case]
    is_tilt: bool  # only tilt is scored


class Score(NamedTuple):
    """One figure for each case."""

    angle: list[float]  # ° RMS
    rate: list[float]  # rad/s RMS
    in_sigmas: list[float]  # the angle's error over its standard deviation, RMS


def add_folders(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--broad", type=Path, metavar="FOLDER", help="also run on the BROAD .mat files in this folder")
    parser.add_argument("--flights", type=Path, metavar="FOLDER", help="also run on the flights in this folder")


def recordings(arguments: argparse.Namespace) -> tuple[dict[str, dict[str, Case]], dict[str, Case]]:
    """The flights of each set-up, and BROAD's trials."""
    try:
        flights = read_flights(arguments.flights) if arguments.flights else {}
        return flights, read_trials(arguments.broad) if arguments.broad else {}
    except InputError as error:
        sys.exit(str(error))


def half_of(flights: dict[str, dict[str, Case]], half: int) -> list[str]:
    return list(next(iter(flights.values()), {}))[half::2]


def groups(arguments: argparse.Namespace, half: int) -> dict[str, Group]:
    flights, trials = recordings(arguments)
    names = half_of(flights, half)
    found = {name: Group([cases[n] for n in names if n in cases], True) for name, cases in flights.items()}
    found["BROAD"] = Group(list(trials.values())[half::2], False)
    seeds = range(100 * half, 100 * half + arguments.seeds)
    for name, settings in _SIMULATED.items():
        found[name] = Group([simulated(SimulationSettings(seed=seed, **settings)) for seed in seeds], False)
    found["hover, no field"] = Group([_without_field(case) for case in found["hover"].cases], True)
    found["slow turn"] = Group([slow_turn(seed) for seed in seeds], False)
    return {name: group for name, group in found.items() if group.cases}


def spoilt_groups(seeds: int) -> dict[str, Group]:
    """Simulated faults and extremes, which only some heuristics are for. No search has seen them."""

    def spoilt(spoil: Callable[[Case], object], **settings: Any) -> Group:
        cases = [simulated(SimulationSettings(seed=100 + seed, **_QUICK | settings)) for seed in range(seeds)]
        for case in cases:
            spoil(case)
        return Group(cases, False)

    def swap_axes(case: Case) -> None:
        case.readings[:, 4] = case.readings[:, 4, [1, 0, 2]] * [1, 1, -1]

    def turn_over(case: Case) -> None:
        case.readings[:5, :4] *= -1  # as in a jolt at switching on

    cars = [SimulationSettings(scenario="car", velocity_rate=5.0, seed=100 + seed) for seed in range(seeds)]
    return {
        "car, no field": Group([_without_field(simulated(settings)) for settings in cars], True),
        "steady spin": Group([steady_turn(seed, 40.0, 20, 1000) for seed in range(seeds)], False),
        "an hour at rest": Group([steady_turn(seed, 0.0, 3600, 100) for seed in range(seeds)], False),
        "upside-down start": spoilt(turn_over, scenario="hover"),
        "swapped field axes": spoilt(swap_axes, scenario="aerobatic", velocity_rate=10.0),
        "faulty accelerometer": spoilt(
            id, scenario="aerobatic", fault="double", faulty_sensor="imu1", fault_start=12.0
        ),
        "uncalibrated spin": spoilt(id, scenario="spin", quality="uncalibrated"),
        "aliased tumble": Group([aliased_tumble(seed) for seed in range(seeds)], False),
    }


def _without_field(case: Case) -> Case:
    return changed(case, use_mag=False)


def score(group: Group, tuning: Mapping[str, float]) -> Score:
    result = Score([], [], [])
    for case in group.cases:
        estimates = case.estimate("kalman", tuning)
        error = case.tilt_error if group.is_tilt else case.attitude_error
        result.angle.append(error(estimates.quaternion_xyzw))
        result.rate.append(case.rate_error(estimates.angular_velocity))
        result.in_sigmas.append(float(np.sqrt(np.mean(case.in_sigmas(estimates, group.is_tilt) ** 2))))
    return result
