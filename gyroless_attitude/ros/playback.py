"""What simulated time tells of a bag: that it has not begun, is paused, or has looped. None of these is a fault."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node

from ..base.findings import Finding
from ..sensing import limits
from .sensor_inbox import SensorInbox

_FIRST_FEW = 200  # messages at a bag's start, which need not include every accelerometer
_SAME_REWIND = 10.0  # s of wall time, within which the clock's rewind and the stamps' are one event


def on_rewind(node: Node, callback: Callable[[], None]) -> Any:
    """Call back whenever simulated time goes back, for as long as the returned handle is kept."""
    backward = JumpThreshold(min_forward=None, min_backward=Duration(seconds=-limits.REWIND), on_clock_change=False)
    return node.get_clock().create_jump_callback(backward, post_callback=lambda _: callback())


class Playback:
    """Follows the node's clock from one report to the next. On the system's time, it excuses nothing.

    Attributes:
        is_standing: simulated time has hardly moved since the last report.
    """

    def __init__(self, node: Node, inbox: SensorInbox) -> None:
        self._node, self._inbox = node, inbox
        self._clock_ns = 0
        self._rewound_at = -math.inf
        self._rewinds = on_rewind(node, self._note_rewind)
        self._unexplained: list[Finding] = []
        self.is_standing = False
        self.start_afresh()

    def start_afresh(self) -> None:
        """Count messages from now, as the estimator does."""
        self._decoded = self._decoded_at_start = self._inbox.decoded

    def is_under_way(self) -> bool:
        """Whether the inputs can be judged by the time since the last call."""
        if not self._is_simulated():
            return True
        before_ns, self._clock_ns = self._clock_ns, self._node.get_clock().now().nanoseconds
        before, self._decoded = self._decoded, self._inbox.decoded
        self.is_standing = not before_ns or self._clock_ns - before_ns < 1e9 * limits.SILENCE
        if self._decoded > before:
            return before > self._decoded_at_start or self._decoded - before > _FIRST_FEW
        return not (self.is_standing or self._inbox.is_holding)

    def without_loops(self, findings: list[Finding]) -> list[Finding]:
        """Leave out a rewind that the clock has made too. It is told one report late, as the clock may lag."""
        if not self._is_simulated():
            return findings
        earlier, self._unexplained = self._unexplained, [each for each in findings if each.code == "rewind"]
        if time.monotonic() - self._rewound_at < _SAME_REWIND:
            earlier, self._unexplained = [], []
        return [*earlier, *(each for each in findings if each.code != "rewind")]

    def _is_simulated(self) -> bool:
        return bool(self._node.get_parameter("use_sim_time").value)

    def _note_rewind(self) -> None:
        self._rewound_at = time.monotonic()
        self._node.get_logger().info("Simulated time has gone back, as when a bag loops.")
