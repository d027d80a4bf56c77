"""CPU time of each way to run the estimators, as a ratio to a peer's in the same run."""

from __future__ import annotations

import gc
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import vqf
from cases import Case, simulated
from contenders import PEERS
from flights import add_flights, flights_of
from runs import changed, flown, messages_of, reading
from tables import figure, new_parser, publish, table

import gyroless_attitude
from gyroless_attitude import Estimator
from gyroless_attitude.base.compiled import COMPILED
from gyroless_attitude.base.findings import FaultLog
from gyroless_attitude.config import Accelerometer, Config
from gyroless_attitude.estimation.offline import estimate_recording
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

RATES = (1000, 200)  # Hz
ROUNDS, LONGEST = 15, 1.5  # a job is timed so often, or until it has had so many seconds
CALLS = 3000  # of `update`
BATCH = 32768  # messages, about as the readers give them
SHORT_RECORDING = 10  # s
LOOPS = ((200, 4), (1000, 4), (4000, 4), (1000, 8), (200, 32), (1000, 32), (4000, 32))  # Hz, and accelerometers
LOOP_SECONDS, FAULT_START, LOOP_ROUNDS = 10.0, 7.0, 3  # s, s, and how often each call is timed
FLIGHT_SET_UPS, FLIGHT_ROUNDS = ("Field and GNSS", "Field alone", "Array alone"), 2
Job = Callable[[], object]


def least_times(jobs: Mapping[str, Job], rounds: int = ROUNDS) -> dict[str, float]:
    """CPU seconds of each job's quickest run. They take turns, so that a busy spell falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            if sum(times[name][1:]) < LONGEST:  # the first run may have had to compile
                start = time.process_time()
                job()
                times[name].append(time.process_time() - start)
    return {name: min(taken) for name, taken in times.items()}


def in_one_call(case: Case) -> Job:
    config, accel = case.config, case.readings[:, : len(case.config.accelerometers)].copy()
    mag, more = reading(case, "mag").copy(), {"gyros": reading(case, "gyro").copy()} if config.gyroscopes else {}
    return lambda: Estimator(config).run(case.time, accel, mag, **more)


def from_messages(case: Case, smooth: bool = False) -> Job:
    messages = messages_of(case)
    batches = [messages[start : start + BATCH] for start in range(0, len(messages), BATCH)]
    return lambda: list(estimate_recording(case.config, batches, FaultLog(), smooth=smooth))


def call_by_call(case: Case) -> dict[str, Job]:
    """As a control loop has it: give one sample, and read the attitude."""
    imu, accel = case.imu, case.readings[:CALLS, : len(case.config.accelerometers)].copy()
    rows = list(zip(case.time.tolist(), accel, imu.gyro, imu.accel, imu.mag, strict=False))

    def ours() -> None:
        estimator = Estimator(case.config)
        for now, array, _, _, mag in rows:
            _ = estimator.update(now, array, mag).quaternion_xyzw

    def peer() -> None:
        other = vqf.VQF(1 / imu.hertz)
        for _, _, gyro, force, mag in rows:
            other.update(gyro, force, mag)
            other.getQuat9D()

    return {"update": ours, "VQF's update": peer}


def ratios(hertz: float) -> tuple[dict[str, float], dict[str, float], float]:
    """Each batch's time over VQF's, the other ratios, and VQF's time for a sample in s."""
    with_gyroscope = simulated(SimulationSettings("aerobatic", rate=hertz, mag_rate=hertz, gyro_rate=hertz))
    case = changed(with_gyroscope, gyroscopes=())
    jobs = {
        "`observer`": in_one_call(changed(case, estimator="observer")),
        "`kalman`": in_one_call(case),
        "`kalman` with a gyroscope": in_one_call(with_gyroscope),
        "`kalman` from messages, as in replay": from_messages(case),
        "`kalman` from messages, smoothed": from_messages(case, smooth=True),
    }
    # The peers that loop in Python are timed on a part, and scaled.
    part = replace(case.imu, gyro=case.imu.gyro[:CALLS], accel=case.imu.accel[:CALLS], mag=case.imu.mag[:CALLS])
    slow = {name: partial(settings[0], part) for name, settings in PEERS.items() if name != "VQF"}
    seconds = least_times(jobs | {"VQF": partial(PEERS["VQF"][0], case.imu)} | slow | call_by_call(case))
    seconds |= {name: seconds[name] * len(case.time) / CALLS for name in slow}
    others = {
        "With a gyroscope, over without": seconds["`kalman` with a gyroscope"] / seconds["`kalman`"],
        "From messages, over one call of `run`": seconds["`kalman` from messages, as in replay"] / seconds["`kalman`"],
        "`update` for each sample, over VQF's `update`": seconds["update"] / seconds["VQF's update"],
    }
    return {name: seconds[name] / seconds["VQF"] for name in (*jobs, *slow)}, others, seconds["VQF"] / len(case.time)


def each_call(call: Callable[..., object], rows: Sequence[tuple]) -> list[int]:
    """The ns on the clock that each row took. Reading the CPU's time would take longer than VQF does."""
    clock, taken = time.perf_counter_ns, []
    for row in rows:
        start = clock()
        call(*row)
        taken.append(clock() - start)
    return taken


def slowest_call(hertz: float, sensors: int, fault: str) -> tuple[float, float, float]:
    """The slowest `update` after the first, the median one, and VQF's median one, in s.

    The same samples cause the same work, so a call's least time over the rounds is free of the system's interruptions.
    """
    positions = np.random.default_rng(0).uniform(-0.05, 0.05, (sensors, 3))
    array = Config(tuple(Accelerometer(f"imu{i}", position=tuple(p)) for i, p in enumerate(positions)))
    settings = SimulationSettings("aerobatic", rate=hertz, velocity_rate=10.0, fault=fault, fault_start=FAULT_START)
    case = flown(Simulator(settings, array if sensors > 4 else None), LOOP_SECONDS)
    config, accel = replace(case.config, estimator="kalman"), case.readings[:, :sensors].copy()
    aids = ([None if np.isnan(xyz[0]) else xyz for xyz in reading(case, name).copy()] for name in ("mag", "velocity"))
    rows, other = list(zip(case.time.tolist(), accel, *aids, strict=True)), vqf.VQF(1 / hertz)
    field = next(mag for _, _, mag, _ in rows if mag is not None) * 1e6
    imu = [(rate, force, field) for rate, force in zip(case.true_rate.copy(), accel[:CALLS, 0], strict=False)]

    def peer(*row: object) -> object:
        other.update(*row)
        return other.getQuat9D()

    ours, peers = [], []
    gc.disable()
    for _ in range(LOOP_ROUNDS):
        estimator = Estimator(config)
        ours.append(each_call(lambda *row, update=estimator.update: update(*row).quaternion_xyzw, rows)[1:])
        peers.append(each_call(peer, imu))
    gc.enable()
    least = np.min(ours, axis=0) / 1e9
    return least.max(), np.median(least), np.median(np.min(peers, axis=0)) / 1e9


def control_loops() -> list[str]:
    rows, slowest = {}, 0.0
    for hertz, sensors in LOOPS:
        (sound, median, peer), (faulty, _, peer_then) = (slowest_call(hertz, sensors, f) for f in ("none", "double"))
        rows[f"{sensors} accelerometers at {hertz} Hz"] = [median / peer, sound / peer, faulty / peer_then]
        slowest = max(slowest, sound, faulty)
    return [
        table("One `update` of `kalman`, over VQF's median", ["Median", "Slowest", "Slowest, with a fault"], rows),
        f"The slowest of all these calls took {figure(slowest * 1e3)} ms.",
    ]


def whole_flights(flights: Mapping[str, Mapping[str, Case]]) -> str:
    rows = {}
    for set_up in FLIGHT_SET_UPS:
        seconds = []
        for case in flights[set_up].values():
            field = case.imu.mag[np.maximum.accumulate(np.isfinite(case.imu.mag[:, 0]) * np.arange(len(case.time)))]
            imu = replace(case.imu, mag=np.nan_to_num(field * 1e6))
            jobs = {"kalman": partial(case.estimate, "kalman"), "VQF": partial(PEERS["VQF"][0], imu)}
            seconds.append(list(least_times(jobs, FLIGHT_ROUNDS).values()))
        ours, peer = np.transpose(seconds)
        rows[set_up] = [ours.sum() / peer.sum(), (ours / peer).max()]
    return table("`kalman` on real flights, over VQF's time", [f"All {len(seconds)}", "The slowest"], rows)


def first_run() -> str:
    """`gyroless replay` twice, from a copy of the package that has no compiled kernels."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(gyroless_attitude.__file__).parent
        shutil.copytree(package, Path(folder, package.name), ignore=shutil.ignore_patterns("kernels"))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}

        def gyroless(arguments: str) -> tuple[float, float]:
            """Seconds on the clock and of CPU. They differ, since a first run compiles on two cores."""
            before, command = os.times(), [sys.executable, "-m", package.name, *arguments.split()]
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
            _, _, user, system, wall = np.subtract(os.times(), before)
            return wall, user + system

        gyroless(f"simulate --scenario aerobatic --duration {SHORT_RECORDING} --output in.csv")
        first, *later = (gyroless(f"replay in.csv --config in.yaml --output {run}.csv") for run in range(3))
    wall, cpu = first / np.min(later, axis=0)
    return (
        f"With nothing compiled yet, a first `gyroless replay` of {SHORT_RECORDING} s takes {first[0]:.0f} s. That is "
        f"{wall:.0f} times as long as a later one on the clock, and {cpu:.0f} times in CPU time."
    )


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return model[1] if model else platform.machine()


def main() -> None:
    parser = new_parser(__doc__, seeds=None)
    parser.add_argument("--no-first-run", action="store_true", help="leave out the run that compiles everything")
    add_flights(parser)
    arguments = parser.parse_args()
    flights = flights_of(arguments)
    over_vqf, others, vqf_seconds = zip(*map(ratios, RATES), strict=True)
    blocks = [
        table(
            corner, [f"{hertz} Hz" for hertz in RATES], {name: [each[name] for each in columns] for name in columns[0]}
        )
        for corner, columns in (("Time over VQF's", over_vqf), ("`kalman`'s time", others))
    ]
    blocks += control_loops()
    blocks += [] if arguments.no_first_run else [first_run()]
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "vqf", "imufusion", "ahrs"))
    blocks.append(
        f"VQF took {figure(vqf_seconds[0] * 1e6)} µs a sample. This was run on {processor()}, with Python "
        f"{platform.python_version()}, {'numba ' + version('numba') if COMPILED else 'no compiler'}, {packages}."
    )
    publish("speed", blocks, arguments.update)
    if flights:
        publish("speed-flights", [whole_flights(flights)], arguments.update)


if __name__ == "__main__":
    main()
