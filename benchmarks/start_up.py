"""The CPU time from the start of observer_node's process to its first estimate, beside a bare rclpy node's start."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import rclpy
from geometry_msgs.msg import QuaternionStamped
from tables import PAGE, new_parser, publish, table

from gyroless_attitude.config.parameter_file import save_config
from gyroless_attitude.ros.inbox import Inbox
from gyroless_attitude.ros.isolation import isolate, node_command, running
from gyroless_attitude.ros.wiring import OUTPUT_QOS, SensorPublishers
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

BARE = "import rclpy, time; rclpy.init(); rclpy.create_node('bare'); print(time.process_time())"


def until_first_estimate(estimator: str, folder: Path, namespace: str) -> float:
    """Seconds of CPU, while the sensors publish all along."""
    simulator = Simulator(SimulationSettings("hover", rate=200))
    save_config(replace(simulator.config, estimator=estimator), folder / "array.yaml", overwrite=True)
    node = rclpy.create_node("drivers", namespace=namespace)
    sensors, inbox = (
        SensorPublishers(node, simulator.config),
        Inbox(node, [(QuaternionStamped, "attitude")], OUTPUT_QOS),
    )
    with running(node_command("observer_node", namespace, folder / "array.yaml"), folder / "node.log") as process:
        while not inbox.take(0.01):
            if process.poll() is not None:
                sys.exit((folder / "node.log").read_text())
            for send, payload in sensors.encode(simulator.advance(2)[0]):
                send(payload)
        seconds = sum(psutil.Process(process.pid).cpu_times()[:2])
    node.destroy_node()
    return seconds


def main() -> None:
    arguments, rows = new_parser(__doc__, seeds=7).parse_args(), {}
    with tempfile.TemporaryDirectory() as folder:
        isolate(Path(folder))
        rclpy.init(args=[])
        runs = range(arguments.seeds)
        bare = np.median([float(subprocess.check_output([sys.executable, "-c", BARE])) for _ in runs])
        for name in ("kalman", "observer"):
            seconds = np.median([until_first_estimate(name, Path(folder), f"{name}{run}") for run in runs])
            rows[f"`{name}`"] = [seconds, seconds / bare]
        rclpy.shutdown()
    columns = ["CPU until the first estimate, s", "Over the start of a bare rclpy node"]
    publish("start-up", [table("Estimator", columns, rows)], arguments.update, PAGE.with_name("vehicle.md"))


if __name__ == "__main__":
    main()
