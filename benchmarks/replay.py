"""Replay's speed beside rosbags, and how its time and memory grow with a bag's length.

    python benchmarks/replay.py speed [--minutes 6]
    python benchmarks/replay.py length [--minutes 6]
    python benchmarks/replay.py readers [--minutes 6]

All use simulated bags of four Imu topics and a MagneticField at 1 kHz each, which take 100 MB a minute in TMPDIR.
Every figure is for a whole process, start-up included. `length` also makes a bag ten times as long. `readers` sets
the package's reading and decoding of a bag beside rosbags' reading alone.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

STORAGES = ("sqlite3", "mcap", "ros1", "zstd")  # the last is SQLite with each message compressed
ESTIMATORS = ("observer", "kalman")
OUTPUTS = {"CSV": "estimates.csv", "bag": "estimates"}
LONG_JOBS = (("observer", "CSV", False), ("kalman", "bag", False), ("kalman", "CSV", True))  # True: smoothed

READ_WITH_ROSBAGS = """
import sys
from rosbags.typesys import Stores, get_typestore
if sys.argv[2] == "ros1":
    from rosbags.rosbag1 import Reader
    deserialize = get_typestore(Stores.ROS1_NOETIC).deserialize_ros1
else:
    from rosbags.rosbag2 import Reader
    deserialize = get_typestore(Stores.ROS2_JAZZY).deserialize_cdr
with Reader(sys.argv[1]) as reader:
    for connection, _, payload in reader.messages():
        deserialize(payload, connection.msgtype)
"""
READ_UNDECODED = """
import sys
from rosbags import rosbag1, rosbag2
with (rosbag1 if sys.argv[2] == "ros1" else rosbag2).Reader(sys.argv[1]) as reader:
    for _ in reader.messages():
        pass
"""
READ_AND_DECODE = """
import os, sys
os.environ["NUMBA_DISABLE_JIT"] = "1"  # the readers use no kernel, so numba need not be imported
from gyroless_attitude.recordings.source import open_recording
with open_recording(sys.argv[1]) as recording:
    for _ in recording.read([topic.name for topic in recording.topics]):
        pass
"""


@dataclass(frozen=True)
class Cost:
    wall: float  # s
    cpu: float  # s
    memory: float  # MiB at the peak


def write_bag(bag: Path, storage: str, seconds: int) -> None:
    """Write the bag with rosbags, and a parameter file for each estimator beside it."""
    from dataclasses import replace

    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    from gyroless_attitude.config.parameter_file import save_config
    from gyroless_attitude.data import cdr
    from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

    simulator = Simulator(SimulationSettings(scenario="aerobatic", quality="ideal", mag_rate=1000))
    for estimator in ESTIMATORS:
        save_config(replace(simulator.config, estimator=estimator), bag.parent / f"{estimator}.yaml", overwrite=True)
    imu, field = cdr.Encoder(cdr.IMU, "imu"), cdr.Encoder(cdr.MAGNETIC_FIELD, "mag")
    typestore = get_typestore(Stores.ROS2_JAZZY)
    writer: Any
    if storage == "ros1":
        writer = rosbag1.Writer(bag)
    else:
        plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(bag, version=8, storage_plugin=plugin)
    if storage == "zstd":
        writer.set_compression(rosbag2.CompressionMode.MESSAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = [
            writer.add_connection(f"/{topic}", encoder.kind.name, typestore=typestore)
            for topic, encoder in zip(simulator.config.topics, [imu] * 4 + [field], strict=True)
        ]
        for _ in range(seconds):
            messages, truth = simulator.advance(1000)
            stamp_ns, readings = truth.stamp_ns + 1_700_000_000 * 10**9, messages.xyz.reshape(1000, 5, 3)
            columns = [
                imu.encode_many(stamp_ns, cdr.reading_doubles(cdr.IMU, readings[:, index])) for index in range(4)
            ]
            columns.append(field.encode_many(stamp_ns, cdr.reading_doubles(field.kind, readings[:, 4])))
            for stamp, *payloads in zip(stamp_ns.tolist(), *columns, strict=True):
                for connection, payload in zip(connections, payloads, strict=True):
                    wire = typestore.cdr_to_ros1(payload, connection.msgtype) if storage == "ros1" else payload
                    writer.write(connection, stamp, wire)


def make_bag(folder: Path, storage: str, minutes: float) -> Path:
    """In another process, because a child's peak memory starts from its parent's."""
    bag = folder / "input" / "bag"
    shutil.rmtree(bag.parent, ignore_errors=True)
    bag.parent.mkdir()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(write_bag, (bag, storage, round(60 * minutes)))
    return bag


def measure(*arguments: object) -> Cost:
    started = time.monotonic()
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {arguments}")
    return Cost(time.monotonic() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def replay(bag: Path, estimator: str, output: str, smooth: bool = False) -> Cost:
    with tempfile.TemporaryDirectory(dir=bag.parent) as folder:
        config, target = bag.parent / f"{estimator}.yaml", Path(folder, OUTPUTS[output])
        more = ["--smooth", "--report", Path(folder, "report.html")] if smooth else []
        return measure("-m", "gyroless_attitude", "replay", bag, "--config", config, "--output", target, *more)


def speed(folder: Path, minutes: float, storages: list[str], estimators: list[str]) -> None:
    print(
        "| Storage | Job | Wall, s | CPU, s | rosbags' wall time over this | The same for CPU |\n" + "| --- " * 6 + "|"
    )
    for storage in storages:
        bag = make_bag(folder, storage, minutes)
        peer = measure("-c", READ_WITH_ROSBAGS, bag, storage)
        print(f"| {storage} | rosbags reads and deserialises | {peer.wall:.1f} | {peer.cpu:.1f} | | |")
        for estimator, output in product(estimators, OUTPUTS):
            cost = replay(bag, estimator, output)
            ratios = f"{peer.wall / cost.wall:.1f} | {peer.cpu / cost.cpu:.1f}"
            print(
                f"| {storage} | `{estimator}` to {output} | {cost.wall:.1f} | {cost.cpu:.1f} | {ratios} |", flush=True
            )


def length(folder: Path, minutes: float, storages: list[str], estimators: list[str]) -> None:
    lengths = f"{minutes:g} → {10 * minutes:g} min"
    print(f"| Storage | Job | Memory, MiB, {lengths} | CPU, s, {lengths} | Growth in CPU time |\n" + "| --- " * 5 + "|")
    jobs = [job for job in LONG_JOBS if job[0] in estimators]
    for storage in storages:
        costs = []
        for factor in (1, 10):
            bag = make_bag(folder, storage, factor * minutes)
            costs.append([replay(bag, *job) for job in jobs])
        for (estimator, output, smooth), short, long in zip(jobs, *costs, strict=True):
            figures = f"{short.memory:.0f} → {long.memory:.0f} | {short.cpu:.1f} → {long.cpu:.1f}"
            job = f"`{estimator}` to {output}" + ", `--smooth --report`" * smooth
            print(f"| {storage} | {job} | {figures} | {long.cpu / short.cpu:.1f} |", flush=True)


def readers(folder: Path, minutes: float, storages: list[str], _: list[str]) -> None:
    print("| Storage | Ours, CPU s | MiB | rosbags, undecoded, CPU s | MiB |\n" + "| --- " * 5 + "|")
    for storage in storages:
        bag = make_bag(folder, storage, minutes)
        costs = (measure("-c", script, bag, storage) for script in (READ_AND_DECODE, READ_UNDECODED))
        print(f"| {storage} | {' | '.join(f'{cost.cpu:.1f} | {cost.memory:.0f}' for cost in costs)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("benchmark", choices=("speed", "length", "readers"), nargs="?", default="speed")
    parser.add_argument("--minutes", type=float, default=6.0)
    parser.add_argument("--storage", choices=STORAGES, nargs="+", default=STORAGES[:2])
    parser.add_argument("--estimator", choices=ESTIMATORS, nargs="+", default=ESTIMATORS)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="gyroless-") as name:
        warm_up = make_bag(Path(name), STORAGES[0], 0.05)
        for job in LONG_JOBS:
            replay(warm_up, *job)  # fills the compiler's cache
        run = {"speed": speed, "length": length, "readers": readers}[arguments.benchmark]
        run(Path(name), arguments.minutes, arguments.storage, arguments.estimator)


if __name__ == "__main__":
    main()
