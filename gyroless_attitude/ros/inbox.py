"""Taking serialised messages from several topics in batches, in order of arrival.

An executor spends far longer on dispatching a message than the estimators do on using it, and cannot bound how stale
it is. So these subscriptions have a wait set of their own, as in `rclpy.wait_for_message`.
"""

from __future__ import annotations

import bisect
import time
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile

# Its place in the order in ns, when it was taken from DDS on the monotonic clock, the topic's index, the payload.
Arrival = tuple[int, float, int, bytes]

_GATHER = 0.0002  # s
_TRANSIT_NS = 20_000_000  # a lag within this may be only the way here, and would shuffle topics of one clock


class _NotForExecutors(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    """Raw subscriptions to (type, topic) pairs. Under overload, a message is dropped after `max_delay` seconds.

    A batch costs far more than a message. With an `interval`, in seconds, batches are that far apart at least, and the
    first message of each waits a moment for the other sensors' samples of the same instant.

    Topics are emptied one after another, and the process can be held up in between. So what arrives meanwhile is left
    for the next batch, or the topics that were emptied first would seem to be late.

    Attributes:
        topics: the resolved names.
    """

    def __init__(
        self,
        node: Node,
        inputs: Sequence[tuple[type, str]],
        qos: QoSProfile,
        max_delay: float = float("inf"),
        interval: float = 0.0,
    ) -> None:
        self._node, self._depth, self._max_delay, self._group = node, qos.depth, max_delay, _NotForExecutors()
        self._interval, self._next_batch = interval, 0.0
        self._names = [topic for _, topic in inputs]
        self.topics = [node.resolve_topic_name(topic) for topic in self._names]
        self._subscriptions: dict[int, Any] = {}
        self._sources: list[Any] = [None] * len(inputs)
        self._wait_set = rclpy_implementation.WaitSet(len(inputs), 0, 0, 0, 0, 0, node.context.handle)
        self._backlog: list[Arrival] = []
        self._passed_over = 0  # how many of the backlog the last batch had no room for
        self._newest_ns = [0] * len(inputs)
        self._lag_ns = [0] * len(inputs)  # from a message's sending, on its publisher's clock, to its arrival
        self._drained_ns = self._drained_before_ns = 0  # when the latest two drains began
        self._last_number = [0] * len(inputs)
        self._skipped_numbers = [0] * len(inputs)
        self._dropped = [0] * len(inputs)
        for index, (kind, _) in enumerate(inputs):
            self.subscribe(index, kind, qos)

    def subscribe(self, index: int, kind: type, qos: QoSProfile) -> None:
        """Subscribe to one of the topics, in place of any earlier subscription to it."""
        if index in self._subscriptions:
            self._wait_set.clear_entities()
            self._sources[index] = None
            self._node.destroy_subscription(self._subscriptions.pop(index))
        self._subscriptions[index] = self._node.create_subscription(
            kind, self._names[index], lambda _: None, qos, callback_group=self._group, raw=True
        )
        self._sources[index], self._last_number[index] = (self._subscriptions[index].handle, kind), 0

    def close(self) -> None:
        """Unsubscribe from all topics."""
        self._wait_set.clear_entities()
        self._sources.clear()
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    @property
    def is_holding(self) -> bool:
        """Whether messages have arrived that have not been taken yet."""
        return bool(self._backlog)

    def take(self, timeout: float, most: int | None = None) -> list[Arrival]:
        """The oldest messages, after waiting up to `timeout` seconds if there are none."""
        if not self._backlog and timeout > 0:
            self._wait_set.clear_entities()
            for handle, _ in self._sources:
                self._wait_set.add_subscription(handle)
            self._wait_set.wait(int(timeout * 1e9))
            if self._interval:
                time.sleep(max(_GATHER, self._next_batch - time.monotonic()))
        now = time.monotonic()
        self._next_batch = now + self._interval
        self._drop_older_than(now - self._max_delay)
        waiting = len(self._backlog)
        self._drain(now)
        # What came during the drain waits, but only for the next: the system's clock may have been set back.
        complete = max(waiting, bisect.bisect(self._backlog, self._drained_ns, key=itemgetter(0)))
        batch = self._backlog[: complete if most is None else min(most, complete)]
        del self._backlog[: len(batch)]
        self._passed_over = complete - len(batch)
        return batch

    def collect_drops(self) -> list[int]:
        """How many of each topic's messages were published since the last call, but will never be taken."""
        # Each publisher numbers its own messages, so gaps mean nothing on a topic that has several.
        drops = [
            dropped + (skipped if skipped and self._node.count_publishers(topic) <= 1 else 0)
            for topic, dropped, skipped in zip(self.topics, self._dropped, self._skipped_numbers, strict=True)
        ]
        self._dropped, self._skipped_numbers = [0] * len(drops), [0] * len(drops)
        return drops

    def _drain(self, now: float) -> None:
        backlog, self._drained_before_ns, self._drained_ns = self._backlog, self._drained_ns, time.time_ns()
        backlog_waits = bool(backlog)
        for index, (handle, kind) in enumerate(self._sources):
            messages: list[tuple[bytes, dict[str, int]]] = []
            while len(messages) < self._depth and (taken := handle.take_message(kind, True)):
                messages.append(taken)
            if not messages:
                continue
            # A topic keeps its order, also behind what the last drain left over.
            received = self._newest_ns[index] if backlog_waits else 0
            key, lag_ns = self._timing(index, messages[0][1], messages[-1][1])
            for payload, info in messages:
                received = max(received, info[key] + lag_ns)
                backlog.append((received, now, index, payload))
                if number := info.get("publication_sequence_number"):  # Humble and Cyclone DDS give none
                    if 0 < self._last_number[index] < number - 1:
                        self._skipped_numbers[index] += number - 1 - self._last_number[index]
                    self._last_number[index] = number
            self._newest_ns[index] = received
        backlog.sort(key=itemgetter(0))

    def _timing(self, index: int, first: dict[str, int], last: dict[str, int]) -> tuple[str, int]:
        """Which of a topic's times tell when its messages arrived, and how many ns to add, from the first and last.

        Cyclone DDS gives the moment of taking as that of reception, or nothing. The time of sending then serves, but
        it is on the publisher's clock. That is brought onto ours by what is sure of the last message: it came after
        the drain before this one, and no later than now.
        """
        sent, received = last["source_timestamp"], last["received_timestamp"] or time.time_ns()
        if not sent or 0 < first["received_timestamp"] < self._drained_ns:
            self._lag_ns[index] = received - sent
            return "received_timestamp", 0
        self._lag_ns[index] = min(max(self._lag_ns[index], self._drained_before_ns - sent), received - sent)
        return "source_timestamp", self._lag_ns[index] if abs(self._lag_ns[index]) > _TRANSIT_NS else 0

    def _drop_older_than(self, oldest: float) -> None:
        count = 0
        for _, taken, index, _ in self._backlog[: self._passed_over]:
            if taken >= oldest:
                break
            self._dropped[index] += 1
            count += 1
        del self._backlog[:count]
