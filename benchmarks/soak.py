"""Run observer_node live: a long flight at 1 kHz with faults, then the highest rate that it holds.

This process is the sensors and the listener. The peer is an ordinary rclpy node that takes the same five topics and
computes nothing. Exits 1 if the flight loses a sample outside a fault, a quaternion is not unit, or memory grows.
Set NUMBA_DISABLE_JIT=1, with --minutes 0, for the rates of the uncompiled path.
"""

from __future__ import annotations

import argparse
import contextlib
import gc
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil
import rclpy
from geometry_msgs.msg import QuaternionStamped
from rclpy.signals import SignalHandlerOptions

from gyroless_attitude.config import Config
from gyroless_attitude.config.parameter_file import save_config
from gyroless_attitude.data import cdr
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.ros.inbox import Inbox
from gyroless_attitude.ros.isolation import isolate, node_command, running
from gyroless_attitude.ros.wiring import INPUT_QOS, OUTPUT_QOS, SensorPublishers, ros_type
from gyroless_attitude.simulation.simulator import SimulationSettings, Simulator

NAMESPACE = "soak"
PEER = "plain rclpy"
SCENARIO = {"observer": "paper", "kalman": "aerobatic", PEER: "paper"}
RATES = (10, 15, 20, 30, 40, 50, 75, 100, 150, 200, 300, 400, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000, 8000, 12000)
TRIAL_SECONDS = 5
HELD_LATENCY = 0.1  # s; a 99th percentile past this means that a queue is building up
FAULT_EVERY, FAULT_SECONDS, RECOVERY_SECONDS = 10, 2, 2
MEMORY_GROWTH = 5.0  # MB
MAG = 4


def overwritten(messages: Messages, channel: int, value: object) -> Messages:
    return replace(messages, xyz=np.where((messages.channel == channel)[:, None], value, messages.xyz))


def one_in(count: int, messages: Messages) -> np.ndarray:
    return messages.stamp_ns // 10**6 % count == 0


# Each fault, and the channels whose drivers are restarted: their publishers are destroyed and made anew.
FAULTS: list[tuple[Callable[[Messages], Messages], tuple[int, ...]]] = [
    (lambda m: m[m.channel != 0], (0,)),
    (lambda m: overwritten(m, MAG, np.nan), ()),
    (lambda m: m[(m.channel != 2) | ~one_in(20, m)], ()),
    (lambda m: m[:0], (0, 1, 2, 3, MAG)),
    (lambda m: overwritten(m, 1, [1.0, 2.0, 9.0]), ()),
    (lambda m: replace(m, stamp_ns=m.stamp_ns + (m.channel == 3) * 12 * 10**9), ()),
    (lambda m: overwritten(m, 2, 1e296), ()),
    (lambda m: m[m.channel != MAG], (MAG,)),
]


@dataclass
class Run:
    """One row for each sample sent."""

    latency: np.ndarray  # s from publishing the sample to DDS receiving its estimate; NaN if none came
    is_clean: np.ndarray  # no fault was on, or had just been
    norm_error: float  # the worst of any quaternion
    megabytes: list[float]  # the node's resident memory, each second
    cpu_share: float
    kept_pace: bool  # this process sent in real time

    @property
    def lost(self) -> int:
        return int(np.isnan(self.latency[self.is_clean]).sum())

    def latency_ms(self, percentile: float) -> float:
        latencies = self.latency[self.is_clean & np.isfinite(self.latency)]
        return float(np.percentile(latencies, percentile) * 1e3) if len(latencies) else np.inf


class Bench:
    """The sensors and the listener of one running node."""

    def __init__(self, node: rclpy.node.Node, name: str, process: psutil.Process) -> None:
        self._node, self._name, self._process = node, name, process
        self._inbox = Inbox(node, [(QuaternionStamped, "attitude")], OUTPUT_QOS)
        self._sensors = SensorPublishers(node, Config(), INPUT_QOS)
        while not all(publisher.get_subscription_count() for publisher in self._sensors.publishers):
            if process.status() == psutil.STATUS_ZOMBIE:
                sys.exit(f"{name} ended at its start.")
            time.sleep(0.2)
        time.sleep(1)

    def play(self, rate: int, seconds: int, faults: bool = False) -> Run:
        """Send five topics at `rate`. The first second, and the last tenth of one, are not judged."""
        simulator = Simulator(SimulationSettings(SCENARIO[self._name], rate=rate, mag_rate=rate))
        count, block, epoch_ns = rate * seconds, max(1, rate // 50), time.time_ns()
        sent, received = np.zeros(count + block, np.int64), np.zeros(count + block, np.int64)
        norm_error, megabytes = 0.0, []

        def listen(timeout: float) -> bool:
            nonlocal norm_error
            arrivals = self._inbox.take(timeout)
            for received_ns, _, _, payload in arrivals:
                stamp_ns, *quaternion, _ = cdr.decode_quaternion_stamped(payload)
                norm_error = np.maximum(norm_error, abs(sum(x * x for x in quaternion) ** 0.5 - 1))  # keeps a NaN
                if 0 <= (row := round((stamp_ns - epoch_ns) * rate / 1e9)) < count:
                    received[row] = received_ns
            return bool(arrivals)

        start, cpu = time.monotonic(), sum(self._process.cpu_times()[:2])
        for first in range(0, count, block):
            messages, truth = simulator.advance(block)
            if faults:
                messages = self._with_faults(messages, first / rate)
            # A message whose stamp a fault has put ahead goes out with the next one.
            due_ns = np.minimum.accumulate(messages.stamp_ns[::-1])[::-1]
            ends = np.searchsorted(due_ns, truth.stamp_ns, "right")
            payloads = self._sensors.encode(replace(messages, stamp_ns=messages.stamp_ns + epoch_ns))
            for row, (begin, end) in enumerate(zip([0, *ends], ends, strict=False), first):
                if (early := start + row / rate - time.monotonic()) > 0:
                    time.sleep(early)
                sent[row] = time.time_ns()
                for publish, payload in payloads[begin:end]:
                    publish(payload)
            listen(0)
            if first >= len(megabytes) * rate:
                megabytes.append(self._process.memory_info().rss / 1e6)
        elapsed = time.monotonic() - start
        cpu_share = (sum(self._process.cpu_times()[:2]) - cpu) / elapsed
        while listen(1.5):
            pass

        second = np.arange(count) / rate
        is_clean = (second >= 1) & (second < seconds - 0.1)
        if faults:
            is_clean &= (second < FAULT_EVERY) | (second % FAULT_EVERY >= FAULT_SECONDS + RECOVERY_SECONDS)
        latency = np.where(received > 0, (received - sent) / 1e9, np.nan)[:count]
        return Run(latency, is_clean, float(norm_error), megabytes, cpu_share, elapsed < 1.02 * seconds)

    def _with_faults(self, messages: Messages, second: float) -> Messages:
        number, phase = divmod(second, FAULT_EVERY)
        if not number or phase >= FAULT_SECONDS:
            return messages
        fault, restarted = FAULTS[(int(number) - 1) % len(FAULTS)]
        for channel in restarted if phase == 1 else ():
            old = self._sensors.publishers[channel]
            kind, topic = old.msg_type, old.topic_name
            self._node.destroy_publisher(old)
            self._sensors.publishers[channel] = self._node.create_publisher(kind, topic, INPUT_QOS)
        return fault(messages)


@contextlib.contextmanager
def bench(name: str, folder: Path) -> Iterator[Bench]:
    command = [sys.executable, __file__, "--peer"]
    if name != PEER:
        config = Simulator(SimulationSettings(SCENARIO[name])).config
        save_config(replace(config, estimator=name), folder / "soak.yaml", overwrite=True)
        command = node_command("observer_node", NAMESPACE, folder / "soak.yaml")
    node = rclpy.create_node("bench", namespace=NAMESPACE)
    try:
        with running(command, folder / "node.log") as process:
            yield Bench(node, name, psutil.Process(process.pid))
    finally:
        node.destroy_node()


def soak(estimator: str, seconds: int, folder: Path) -> bool:
    with bench(estimator, folder) as sensors:
        run = sensors.play(1000, seconds, faults=True)
    settled = run.megabytes[len(run.megabytes) // 10]
    print(f"{estimator}: {seconds} s at 5 x 1 kHz, with {(seconds - 1) // FAULT_EVERY} faults")
    print(f"  lost outside the faults  {run.lost} of {run.is_clean.sum()}")
    print(f"  latency                  median {run.latency_ms(50):.2f} ms, 99th percentile {run.latency_ms(99):.2f} ms")
    worst = np.nanmax(run.latency[1000:-100]) * 1e3
    print(
        f"  worst latency            {run.latency_ms(100):.1f} ms, and {worst:.0f} ms with the faults and their waits"
    )
    print(f"  quaternion's length      within {run.norm_error:.1e} of 1")
    print(
        f"  memory                   {settled:.1f} MB after a tenth of the run, {run.megabytes[-1]:.1f} MB at its end"
    )
    print(f"  CPU                      {run.cpu_share:.0%} of a core\n", flush=True)
    return not run.lost and run.norm_error < 1e-9 and run.megabytes[-1] - settled < MEMORY_GROWTH


def highest_rate(name: str, folder: Path) -> tuple[int, str, Run]:
    """Step up or down from 1 kHz. Return the highest rate held, what failed above it, and the run at 1 kHz."""

    def failure(run: Run) -> str:
        if not run.kept_pace:
            return "the sender fell behind"
        return "loss" if run.lost else "delay" if run.latency_ms(99) > 1e3 * HELD_LATENCY else ""

    with bench(name, folder) as sensors:
        nominal = sensors.play(1000, TRIAL_SECONDS)
        held, why = 1000, failure(nominal)
        if why:
            for held in [rate for rate in reversed(RATES) if rate < 1000]:
                if not (below := failure(sensors.play(held, TRIAL_SECONDS))):
                    return held, why, nominal
                why = below
            return 0, why, nominal
        for rate in [rate for rate in RATES if rate > 1000]:
            if why := failure(sensors.play(rate, TRIAL_SECONDS)):
                break
            held = rate
    return held, why or "not tried", nominal


def run_peer() -> None:
    rclpy.init(args=[])
    node, config = rclpy.create_node("peer", namespace=NAMESPACE), Config()
    output = node.create_publisher(QuaternionStamped, "attitude", OUTPUT_QOS)
    callbacks = [lambda _: None] * MAG + [lambda message: output.publish(QuaternionStamped(header=message.header))]
    for kind, topic, callback in zip([cdr.IMU] * MAG + [cdr.MAGNETIC_FIELD], config.topics, callbacks, strict=True):
        node.create_subscription(ros_type(kind), topic, callback, INPUT_QOS)
    with contextlib.suppress(KeyboardInterrupt):
        rclpy.spin(node)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10.0, help="the flight's length; 0 leaves it out")
    parser.add_argument("--estimator", choices=["observer", "kalman"], default="kalman", help="the one that flies")
    parser.add_argument("--no-rates", action="store_true", help="leave out the search for the highest rate")
    parser.add_argument("--peer", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.peer:
        run_peer()
        return 0

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        isolate(folder)
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        gc.freeze()
        holds = arguments.minutes <= 0 or soak(arguments.estimator, max(2, round(60 * arguments.minutes)), folder)
        if not arguments.no_rates:
            results = {name: highest_rate(name, folder) for name in SCENARIO}
            print("| Node | Highest rate held, Hz | Over the peer's | Above that | CPU at 1 kHz | Median latency, ms |")
            print("| --- " * 6 + "|")
            for name, (rate, why, nominal) in results.items():
                ratio = rate / max(results[PEER][0], 1)
                at_1_khz = f"{nominal.cpu_share:.0%} | {nominal.latency_ms(50):.2f}"
                print(f"| {name} | {rate} | {ratio:.2f} | {why} | {at_1_khz} |")
        rclpy.shutdown()
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
