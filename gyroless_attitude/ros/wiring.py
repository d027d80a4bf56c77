"""The message classes, and the quality of service on either side of the nodes."""

from __future__ import annotations

import importlib
from collections.abc import Callable

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..base.errors import ConfigError
from ..config import Config
from ..data import cdr
from ..data.input_types import input_encoders, input_topics, topic_doubles
from ..data.messages import Messages
from .tf_frames import frames_in, in_namespace

# A best-effort subscription matches publishers of either kind, and a reliable publisher matches any subscription.
INPUT_QOS = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
OUTPUT_QOS = QoSProfile(depth=1000, reliability=ReliabilityPolicy.RELIABLE)
LATCHED_QOS = QoSProfile(depth=100, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SIGNAL_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL)

Call = tuple[Callable[[bytes], None], bytes]  # a publisher's `publish`, and a payload


def ros_type(kind: cdr.MessageType) -> type:
    """A message type's class. Its package is loaded only if it is used."""
    package = kind.name.partition("/")[0]
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind.short_name)
    except ImportError:
        raise ConfigError(f"{kind.name} is needed, but {package} is not installed. Install it with rosdep.") from None


class SensorPublishers:
    """Publishes readings as the sensors' drivers would.

    Attributes:
        publishers: one for each topic, in the order of the inputs.
    """

    def __init__(self, node: Node, config: Config, qos: QoSProfile = OUTPUT_QOS) -> None:
        self._topics = input_topics(config)
        if any(topic.types[0] is cdr.ODOMETRY for topic in self._topics):
            raise ConfigError("The simulator has no Odometry. Give velocity_topic and position_topic a name each.")
        namespace = node.get_namespace()
        self._encoders = input_encoders(config, frames_in(namespace, config)[0], in_namespace(namespace, ""))
        self.publishers = [node.create_publisher(ros_type(topic.types[0]), topic.name, qos) for topic in self._topics]

    def encode(self, messages: Messages) -> list[Call]:
        """In order, the function that publishes each message and its payload."""
        return list(self.encode_by_row(messages).values())

    def encode_by_row(self, messages: Messages) -> dict[int, Call]:
        """The same, by the row in `messages`. A gyroscope's row is absent if its accelerometer's `Imu` holds it."""
        calls: dict[int, Call] = {}
        for topic, publisher in zip(self._topics, self.publishers, strict=True):
            rows, doubles = topic_doubles(topic, messages)
            payloads = self._encoders[topic.channels[0]].encode_many(messages.stamp_ns[rows], doubles)
            calls |= {row: (publisher.publish, payload) for row, payload in zip(rows.tolist(), payloads, strict=True)}
        return {row: calls[row] for row in sorted(calls)}
