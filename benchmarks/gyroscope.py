"""`kalman` with a gyroscope, sound and spoilt, beside a filter that trusts the same gyroscope."""

from __future__ import annotations

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from cases import Case, simulated
from contenders import run_vqf
from flights import add_flights, flights_of
from navigator import navigate
from pictures import draw_failing_gyroscope
from runs import Attitudes, Run, changed, mean, messages_of, reading, replayed, with_gyroscope
from scipy.spatial.transform import Rotation
from tables import README, new_parser, publish, table

from gyroless_attitude.calibration.calibrator import calibrate
from gyroless_attitude.simulation.faults import SensorFault
from gyroless_attitude.simulation.settings import resolve
from gyroless_attitude.simulation.simulator import SimulationSettings

AIDS = ("Field and GNSS", "Field alone", "GNSS alone", "Array alone")
FAULTS = {
    "Clips at 1 rad/s": "clips",
    "Falls silent": "silent",
    "Freezes": "frozen",
    "Jumps by 0.3 rad/s": "jump",
    "Drifts by 0.015 rad/s each second": "drift",
    "Resonates at 0.3 rad/s": "resonance",
    "Is turned by 90°": "turned",
    "Reads °/s": "degrees",
}
FAULT_START = 12.0  # s
EVERY = 3  # one flight in so many is spoilt
ASKEW, MISPLACED = 0.035, 0.005  # rad and m, on each axis of a crooked array
COLUMNS = ["`kalman` with it", "`kalman` without it", "The plain filter"]


def count(runs: list[Run]) -> str:
    return f"{sum(bool(run.left_out('gyro')) for run in runs)} of {len(runs)}"


def compared(cases: list[Case], without: float) -> list[float | str]:
    runs = [replayed(case) for case in cases]
    return [mean(runs, "tilt"), without, mean(map(navigate, cases), "tilt"), count(runs)]


def spoilt(case: Case, fault: str) -> Case:
    case = with_gyroscope(case, case.imu.gyro)
    values = resolve(SimulationSettings(fault=fault, fault_start=FAULT_START))
    SensorFault(case.config, values).spoil(case.time, reading(case, "gyro"))
    return case


def flight_rows(flights: dict[str, dict[str, Case]]) -> dict[str, list[float | str]]:
    rows, without = {}, {aids: [replayed(case) for case in flights[aids].values()] for aids in AIDS}
    for aids, runs in without.items():
        print(f"Running a sound gyroscope with {aids} ...", file=sys.stderr)
        rows[f"Sound. {aids}"] = compared([with_gyroscope(r.case, r.case.imu.gyro) for r in runs], mean(runs, "tilt"))
    runs = without[AIDS[0]][::EVERY]
    for label, fault in FAULTS.items():
        print(f"Running a gyroscope with the fault {fault} ...", file=sys.stderr)
        rows[label] = compared([spoilt(run.case, fault) for run in runs], mean(runs, "tilt"))
    return rows


def crooked(case: Case) -> Case:
    """The same flight with its sensors askew and mismeasured, alike on every flight."""
    rng, sensors = np.random.default_rng(0), case.config.accelerometers
    turns, shifts = (errors - errors.mean(axis=0) for errors in rng.standard_normal((2, len(sensors), 3)))
    readings = case.readings.copy()
    for index, turn in enumerate(turns):
        readings[:, index] = Rotation.from_rotvec(ASKEW * turn).apply(readings[:, index])
    moved = [
        replace(s, position=tuple(s.position + MISPLACED * shift)) for s, shift in zip(sensors, shifts, strict=True)
    ]
    return changed(replace(case, readings=readings), accelerometers=moved)


def calibration_table(cases: list[Case]) -> str:
    """The first flight, with its gyroscope, calibrates the array for the others, which have none."""
    first, later = changed(crooked(with_gyroscope(cases[0], cases[0].imu.gyro)), use_velocity=False), cases[1::EVERY]
    fitted = calibrate(first.config, lambda: [messages_of(first)])[0]
    arrays = {
        "The array as it was flown": later,
        "Made crooked": [crooked(case) for case in later],
        "Then calibrated": [changed(crooked(case), accelerometers=fitted.accelerometers) for case in later],
    }
    tilts = [mean(map(replayed, flights), "tilt") for flights in arrays.values()]
    return table("With no gyroscope", list(arrays), {"Tilt error, ° RMS": tilts})


def simulated_rows(seeds: int) -> dict[str, list[float | str]]:
    rows = {}
    for label, scenario, settings in (
        ("`hover`", "hover", {"gyro_rate": 1000}),
        ("`spin`, through a range of 2000°/s", "spin", {"gyro_rate": 1000, "gyro_range": np.radians(2000)}),
        ("`failing_gyro`", "failing_gyro", {}),
    ):
        cases = [simulated(SimulationSettings(scenario, seed, **settings)) for seed in range(seeds)]
        runs = [replayed(case) for case in cases]
        everyone = runs, [replayed(changed(case, gyroscopes=())) for case in cases], [navigate(case) for case in cases]
        errors = [np.mean([run.case.attitude_error(run.quaternion_xyzw) for run in each]) for each in everyone]
        rows[label] = [*errors, count(runs)]
    return rows


def main() -> None:
    parser = new_parser(__doc__, seeds=2)
    add_flights(parser)
    parser.add_argument(
        "--picture", type=Path, metavar="PNG", help="draw failing_gyro there; --update draws the README's"
    )
    arguments, columns = parser.parse_args(), [*COLUMNS, "Runs on which it is left out"]
    if flights := flights_of(arguments):
        publish("gyroscope", [table("Tilt error, ° RMS", columns, flight_rows(flights))], arguments.update)
        if len(cases := list(flights[AIDS[0]].values())) > 1:
            publish("gyroscope-calibration", [calibration_table(cases)], arguments.update)
    rows = simulated_rows(arguments.seeds)
    publish("gyroscope-simulated", [table("Attitude error, ° RMS", columns, rows)], arguments.update)
    if path := arguments.picture or (arguments.update and README.parent / "docs" / "images" / "gyroscope.png"):
        case = simulated(SimulationSettings("failing_gyro"))
        by_vqf = Attitudes(case, run_vqf(replace(case.imu, gyro=reading(case, "gyro").copy())))
        draw_failing_gyroscope(replayed(case), {"A plain Kalman filter": navigate(case), "VQF": by_vqf}, path)


if __name__ == "__main__":
    main()
