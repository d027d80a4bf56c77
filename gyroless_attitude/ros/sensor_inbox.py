"""The subscriptions to the estimator's inputs, each of the type that its publisher has."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..base.errors import ConfigError
from ..base.findings import Finding
from ..base.text import listing
from ..config import Config
from ..data.fix_messages import Origin
from ..data.input_types import input_topics, topic_decoder, usable_types
from ..data.messages import Messages
from ..sensing import catalogue
from .inbox import Arrival, Inbox
from .wiring import INPUT_QOS, LATCHED_QOS, ros_type

_LOOK_EVERY = 0.1  # s


class SensorInbox(Inbox):
    """Starts with each topic's usual type, and changes to another that a publisher turns out to have.

    A topic that serves two inputs is subscribed to once.

    Attributes:
        input_topics: by an input's name, its resolved topic.
        mistyped: by an input's name, why its publisher cannot be used.
        decoded: how many messages have been decoded.
        origin: from which a `NavSatFix` is measured.
    """

    def __init__(
        self,
        node: Node,
        config: Config,
        max_delay: float = math.inf,
        interval: float = 0.0,
        qos: QoSProfile = INPUT_QOS,
        place: Sequence[float] | None = None,
    ) -> None:
        self._config, self._inputs, self._qos = config, config.inputs, qos
        self.origin = Origin(config.origin or place)
        resolved = [node.resolve_topic_name(topic) for topic in config.topics]
        self.input_topics = dict(zip(config.channels, resolved, strict=True))
        self._served = input_topics(config, resolved)
        self._channels = [topic.channels for topic in self._served]
        self._types = [topic.types[0] for topic in self._served]
        # A resolved name would be remapped a second time.
        subscriptions = [(ros_type(topic.types[0]), config.topics[topic.channels[0]]) for topic in self._served]
        super().__init__(node, subscriptions, qos, max_delay, interval)
        self._decoders = [self._decoder(index) for index in range(len(self.topics))]
        self._is_latched = [False] * len(self.topics)
        self._heard: set[int] = set()
        self._next_look = 0.0
        self.mistyped: dict[str, Finding] = {}
        self.decoded = 0

    def decode(self, batch: list[Arrival]) -> Messages:
        indices, decoders, served = [arrival[2] for arrival in batch], self._decoders, self._channels
        self._heard.update(indices)
        self.decoded += len(batch)
        channels = [channel for index in indices for channel in served[index]]
        rows = [row for _, _, index, payload in batch for row in decoders[index](payload)]
        return Messages.from_decoded(channels, rows)

    def collect_input_drops(self) -> dict[str, int]:
        """As `collect_drops`, by the name of each input that has any."""
        drops = zip(self._channels, self.collect_drops(), strict=True)
        return {self._inputs[channel].name: count for channels, count in drops if count for channel in channels}

    def follow_publishers(self) -> None:
        """Every so often, look up the publishers of the topics from which nothing has come since the last look."""
        if (now := time.monotonic()) < self._next_look:
            return
        self._next_look, self.mistyped = now + _LOOK_EVERY, {}
        for index in set(range(len(self.topics))) - self._heard:
            self._follow(index)
        self._heard.clear()

    def _decoder(self, index: int) -> Callable[[bytes], Sequence[tuple]]:
        return topic_decoder(self._config, self._served[index], self._types[index], self.origin)

    def _follow(self, index: int) -> None:
        topic, channels, types = self._served[index]
        publishers, inputs = self._node.get_publishers_info_by_topic(topic), [self._inputs[each] for each in channels]
        if not (offered := {publisher.topic_type for publisher in publishers}):
            return

        def refuse(fault: catalogue.Fault, **figures: Any) -> None:
            self.mistyped |= {one.name: fault(one.name, label=f"{one.name} ({topic})", **figures) for one in inputs}

        kind = next((kind for kind in (self._types[index], *types) if kind.name in offered), None)
        if kind is None:
            usable = usable_types(inputs[0].kind) if len(types) > 1 else types[0].short_name
            return refuse(catalogue.WRONG_TYPE, found=listing(sorted(offered)), usable=usable)
        # A reference may have been published once, before this node started.
        is_latched = (
            inputs[0].kind == "reference"
            and not is_durable(self._qos)
            and all(is_durable(publisher.qos_profile) for publisher in publishers)
        )
        if kind is self._types[index] and is_latched == self._is_latched[index]:
            return
        try:
            self.subscribe(index, ros_type(kind), LATCHED_QOS if is_latched else self._qos)
        except ConfigError as error:
            return refuse(catalogue.PARAMETER, note=error)
        self._types[index], self._is_latched[index] = kind, is_latched
        self._decoders[index] = self._decoder(index)
        self._node.get_logger().info(f"Reading {topic} as {kind.name}.")


def is_durable(qos: QoSProfile) -> bool:
    """Whether a subscriber that comes late is still sent the messages that the publisher has kept."""
    return (qos.durability, qos.reliability) == (DurabilityPolicy.TRANSIENT_LOCAL, ReliabilityPolicy.RELIABLE)
