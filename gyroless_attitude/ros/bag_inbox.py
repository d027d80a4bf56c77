"""Taking a bag player's messages: all of them, in the order in which it sent them, however late they come.

DDS keeps the order within a topic only, and sends a lost message again seconds later. So a message is given out once
every topic has a later one, by the times at which they were sent. Only delay is traded for that.
"""

from __future__ import annotations

import bisect
import math
import struct
import time
from collections import deque
from operator import itemgetter

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..config import Config
from ..sensing import limits
from .inbox import Arrival
from .sensor_inbox import SensorInbox, is_durable

_MOST_HELD = 500_000  # messages by which a slow node may fall behind, in about 250 MB
BAG_QOS = QoSProfile(
    depth=_MOST_HELD, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL
)

_POLL = 0.005  # s between looks at the topics
_MAKE_ROOM = 0.25  # s between emptyings of DDS while behind; Fast DDS holds 5000 messages a topic, whatever the depth
_PATIENCE = 4.0  # s until a quiet topic is no longer awaited; Fast DDS looks for lost messages every 3 s
_LONGEST_TURN = 0.1  # s; more than this between looks is this process's own stall, and uses up no patience
_SETTLING = 0.2  # s for which complete messages still wait, so that a rewind of /clock is seen ahead of them
_LONGEST_DELAY = 1.3  # s; enough to even out the steps of a 1 Hz receiver
_CATCHING_UP = 0.05  # s of that delay given back each second


class BagInbox(SensorInbox):
    """The subscriptions to a player whose publishers are reliable and keep their latest messages."""

    def __init__(self, node: Node, config: Config) -> None:
        super().__init__(node, config, qos=BAG_QOS)
        self._quiet = dict.fromkeys(range(len(self.topics)), 0.0)  # for each topic, s since its last message
        self._seen_ns = list(self._newest_ns)  # as of the last look
        self._lapsed: set[int] = set()  # the topics that are not awaited now
        self._horizons: deque[tuple[float, float]] = deque([(0.0, 0.0)])  # when, and complete up to which time in ns
        self._delay, self._looked_at, self._ready = 0.0, time.monotonic(), 0
        self._first: dict[int, bytes] = {}  # by topic, the first payload that was given out
        self._latest: dict[int, bytes] = {}

    @property
    def is_ready(self) -> bool:
        """Whether `take` has messages to give out without looking for more."""
        return bool(self._ready)

    def played(self) -> set[int]:
        """The indices of the topics that a player publishes."""
        publishers = map(self._node.get_publishers_info_by_topic, self.topics)
        return {index for index, own in enumerate(publishers) if any(is_durable(each.qos_profile) for each in own)}

    def await_only_played(self) -> None:
        """Never wait for a topic that the bag lacks. Call this once all of the player's topics are known."""
        self._quiet = {index: self._quiet[index] for index in self.played() & self._quiet.keys()}

    def take(self, timeout: float, most: int | None = None) -> list[Arrival]:
        if not self._ready:
            time.sleep(max(0.0, min(timeout, _POLL)))
            complete_ns = self._look()
            self._ready = bisect.bisect(self._backlog, complete_ns, key=itemgetter(0))
        elif len(self._backlog) < _MOST_HELD and time.monotonic() - self._backlog[-1][1] > _MAKE_ROOM:
            self._drain(time.monotonic())
        batch = self._backlog[: self._ready if most is None else min(most, self._ready)]
        del self._backlog[: len(batch)]
        self._ready -= len(batch)
        self._first = {index: payload for _, _, index, payload in reversed(batch)} | self._first
        self._latest |= {index: payload for _, _, index, payload in batch}
        return batch

    def release(self, this_pass: bool = False) -> None:
        """Let `take` give out, without waiting, all that has come, or only what is left of `this_pass` of a loop."""
        self._drain(time.monotonic())
        self._ready, latest = len(self._backlog), dict(self._latest)
        for count, (_, _, index, payload) in enumerate(self._backlog if this_pass else ()):
            before, latest[index] = latest.get(index, payload), payload
            # Where the stamps are of no use, the next pass shows by the bag's first message coming again.
            if _stamp(payload) < _stamp(before) - limits.REWIND or before != payload == self._first.get(index):
                self._ready = count
                break

    def _timing(self, index: int, first: dict[str, int], last: dict[str, int]) -> tuple[str, int]:
        return "source_timestamp", 0

    def _look(self) -> float:
        """Collect what has come, and return the time of sending up to which it may be given out, in ns."""
        now = time.monotonic()
        elapsed, self._looked_at = min(now - self._looked_at, _LONGEST_TURN), now
        self._drain(now)
        for index, quiet in self._quiet.items():
            is_heard = self._newest_ns[index] > self._seen_ns[index]
            self._quiet[index] = 0.0 if is_heard else quiet + elapsed * self.is_holding
            # It takes two messages to be awaited again, or a very slow topic would hold up the others with each.
            if quiet >= _PATIENCE:
                self._lapsed.add(index)
            elif is_heard:
                self._lapsed.discard(index)
        self._seen_ns = list(self._newest_ns)
        awaited = [self._newest_ns[index] for index in self._quiet.keys() - self._lapsed]
        horizon_ns, last_ns = min(awaited, default=max(self._newest_ns)), self._horizons[-1][1]

        # The horizon moves in steps of the slowest topic's period. A delay of one step keeps the output flowing.
        step = (horizon_ns - last_ns) / 1e9 + _SETTLING if horizon_ns > last_ns > 0 else -math.inf
        self._delay = min(max(self._delay - _CATCHING_UP * elapsed, step, 0.0), _LONGEST_DELAY)
        self._horizons.append((now, horizon_ns))
        while self._horizons[1][0] < now - _SETTLING:
            self._horizons.popleft()
        return min(self._horizons[0][1], horizon_ns, time.time_ns() - 1e9 * self._delay)


def _stamp(payload: bytes) -> float:
    """s, from the header that each input begins with."""
    seconds, nanoseconds = struct.unpack_from("<4xiI" if payload[1:2] == b"\1" else ">4xiI", payload.ljust(12))
    return seconds + nanoseconds / 1e9
