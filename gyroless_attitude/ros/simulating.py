"""The node that plays the simulator in real time."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped, QuaternionStamped, Vector3Stamped

from ..base.arrays import Floats
from ..config import declared
from ..config.parameters import PAPER
from ..data import cdr
from ..geometry.frames import R_world_enu
from ..simulation.simulator import SimulationSettings, Simulator
from .display import Pace, pose_stamped
from .node_parameters import ConfiguredNode
from .tf_frames import frames_in
from .wiring import OUTPUT_QOS, Call, SensorPublishers

_BLOCK = 100  # samples encoded at a time
_DISCOVERY = 3.0  # s that the first sample waits for the sensors and the truth to have subscribers
_LEAD_NS = 500_000_000  # more, for DDS to match the rest
_MAX_LAG_NS = 200_000_000  # after a longer stall the simulation resumes, and does not race to catch up


class _Sample(NamedTuple):
    stamp_ns: int
    quaternion_xyzw: Floats
    position: Floats
    readings: list[Call]
    truth: tuple[bytes, bytes]


class SimNode(ConfiguredNode):
    """Publishes the sensors and the truth. Stamps count from the system's time at the start."""

    def __init__(self, files: Sequence[Path] = ()) -> None:
        super().__init__("sim_node", files)
        names = [parameter.name for parameter in declared(SimulationSettings)]
        settings = SimulationSettings(**{name: self.given[name] for name in names if name in self.given})
        if not files and "accelerometers" not in self.given:
            self.given = PAPER | self.given
        self._simulator = Simulator(settings, self.checked_config(others=names))
        config = self._simulator.config
        self.declare_fields(settings)
        self.declare_config(config)

        self._world_frame, body_frame = frames_in(self.get_namespace(), config)
        self._sensors = SensorPublishers(self, config)
        self._truth_encoders = cdr.QuaternionStampedEncoder(self._world_frame), cdr.Vector3StampedEncoder(body_frame)
        self._truth = (
            self.create_publisher(QuaternionStamped, "truth/attitude", OUTPUT_QOS),
            self.create_publisher(Vector3Stamped, "truth/angular_velocity", OUTPUT_QOS),
        )
        self._pose = self.create_publisher(PoseStamped, "truth/pose", 10)
        self._pose_pace = Pace(config.display_rate)
        geometry = config.describe().partition("; ")[2]
        self.get_logger().info(f"Simulating '{settings.scenario}' at {self._simulator.rate:g} Hz with {geometry}.")

        self._samples: deque[_Sample] = deque()
        self._await_subscribers()
        self._epoch_ns = time.time_ns() + _LEAD_NS
        self._stamp_to_monotonic = time.monotonic_ns() - time.time_ns()

    def work_until(self, deadline: float) -> None:
        """Publish each sample as it falls due, until `deadline` on the monotonic clock."""
        while (remaining := deadline - time.monotonic()) > 0:
            if not self._samples:
                self._encode_block()
            lag_ns = time.monotonic_ns() - self._samples[0].stamp_ns - self._stamp_to_monotonic
            if lag_ns < 0:
                time.sleep(min(-lag_ns / 1e9, remaining))
                continue
            if lag_ns > _MAX_LAG_NS:
                self._stamp_to_monotonic += lag_ns
                self.get_logger().warning(
                    "The simulation is behind real time. Lower `rate`, or free a core.", throttle_duration_sec=5.0
                )
            self._publish(self._samples.popleft())

    def _await_subscribers(self) -> None:
        deadline = time.monotonic() + _DISCOVERY
        while time.monotonic() < deadline:
            if self._sensors.publishers[0].get_subscription_count() and self._truth[0].get_subscription_count():
                return
            time.sleep(0.02)

    def _encode_block(self) -> None:
        messages, truth = self._simulator.advance(_BLOCK)
        readings = self._sensors.encode_by_row(replace(messages, stamp_ns=messages.stamp_ns + self._epoch_ns))
        ends = np.searchsorted(messages.stamp_ns, truth.stamp_ns, side="right").tolist()
        stamps = truth.stamp_ns + self._epoch_ns
        attitudes = self._truth_encoders[0].encode_many(stamps, truth.quaternion_xyzw)
        rates = self._truth_encoders[1].encode_many(stamps, truth.angular_velocity)
        config, positions = self._simulator.config, np.zeros((_BLOCK, 3))
        if config.estimates_pose:  # or the truth stays at the origin, as the estimate does
            positions = self._simulator.displacement_enu(truth.stamp_ns / 1e9) @ R_world_enu(config.world_frame).T
        for row, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
            pose = truth.quaternion_xyzw[row], positions[row]
            calls = [readings[index] for index in range(start, end) if index in readings]
            self._samples.append(_Sample(int(stamps[row]), *pose, calls, (attitudes[row], rates[row])))

    def _publish(self, sample: _Sample) -> None:
        # The truth goes first, so that it is at hand when its estimate is drawn.
        for publisher, payload in zip(self._truth, sample.truth, strict=True):
            if publisher.get_subscription_count():
                publisher.publish(payload)
        for publish, payload in sample.readings:
            publish(payload)
        if self._pose_pace.is_due() and self._pose.get_subscription_count():
            self._pose.publish(
                pose_stamped(self._world_frame, sample.stamp_ns, sample.quaternion_xyzw, sample.position)
            )
