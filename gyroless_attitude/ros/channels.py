"""The message type of each input, and the quality of service on either side of the nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import TwistStamped
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, MagneticField

from ..config import Config
from ..messages import Messages
from ..recordings import cdr

# A best-effort subscription matches publishers of either kind, and a reliable publisher matches any subscription.
INPUT_QOS = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
OUTPUT_QOS = QoSProfile(depth=1000, reliability=ReliabilityPolicy.RELIABLE)


class Wire(NamedTuple):
    """How one kind of input travels."""

    type: type
    decode: Callable[[bytes], tuple]
    encoder: type[cdr.Encoder]


def wires(config: Config) -> list[Wire]:
    """One for each of `config.channels`."""
    accelerometers = len(config.accelerometers)
    return (
        [Wire(Imu, cdr.decode_imu, cdr.ImuEncoder)] * accelerometers
        + [Wire(MagneticField, cdr.decode_magnetic_field, cdr.MagneticFieldEncoder)]
        * (len(config.sensors) - accelerometers)
        + [Wire(TwistStamped, cdr.decode_twist_stamped, cdr.TwistStampedEncoder)] * config.use_velocity
    )


class SensorPublishers:
    """Publishes readings as the sensors' drivers would, each channel in its own one of `frames`."""

    def __init__(self, node: Node, config: Config, frames: list[str], qos: QoSProfile = OUTPUT_QOS) -> None:
        kinds = wires(config)
        self._encoders = [wire.encoder(frame) for wire, frame in zip(kinds, frames, strict=True)]
        self.publishers = [
            node.create_publisher(wire.type, topic, qos) for wire, topic in zip(kinds, config.topics, strict=True)
        ]

    def encode(self, messages: Messages) -> list[tuple[Callable[[bytes], None], bytes]]:
        """For each message, the function that publishes it and its payload."""
        payloads = []
        for channel, encoder in enumerate(self._encoders):
            own = messages[messages.channel == channel]
            if encoder.kind is cdr.IMU:
                doubles = cdr.raw_imu_doubles(own.xyz)
            else:
                doubles = np.pad(own.xyz, [(0, 0), (0, encoder.kind.doubles - 3)])
            payloads.append(iter(encoder.encode_many(own.stamp_ns, doubles)))
        return [(self.publishers[channel].publish, next(payloads[channel])) for channel in messages.channel.tolist()]
