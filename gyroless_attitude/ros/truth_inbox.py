"""The true attitude at an estimate's stamp, where a simulator, a bag or a tracking system publishes one."""

from __future__ import annotations

import bisect
import math

import numpy as np
from geometry_msgs.msg import QuaternionStamped
from rclpy.node import Node

from ..base.arrays import Floats
from ..data import cdr
from .inbox import Inbox
from .wiring import INPUT_QOS

_KEPT = 10_000  # messages; estimates from a bag can be seconds behind its truth
_NEAR_NS = 50_000_000


class TruthInbox(Inbox):
    """The subscription to `truth/attitude`."""

    def __init__(self, node: Node) -> None:
        super().__init__(node, [(QuaternionStamped, "truth/attitude")], INPUT_QOS)
        self._stamps: list[int] = []
        self._quaternions: list[list[float]] = []

    def at(self, stamp_ns: int) -> Floats | None:
        """The nearest unit quaternion (4,), as x, y, z, w, if any is near."""
        stamps, quaternions = self._stamps, self._quaternions
        for *_, payload in self.take(0.0):
            its_stamp, *quaternion, _ = cdr.decode_quaternion_stamped(payload)
            if 0.5 < math.hypot(*quaternion) < 2.0:  # a tracker that has lost its target sends zeros or NaN
                if stamps and its_stamp < stamps[-1]:
                    del stamps[:], quaternions[:]
                stamps.append(its_stamp)
                quaternions.append(quaternion)
        del stamps[:-_KEPT], quaternions[:-_KEPT]
        after = bisect.bisect(stamps, stamp_ns)
        around = [(abs(stamps[row] - stamp_ns), row) for row in (after - 1, after) if 0 <= row < len(stamps)]
        apart_ns, row = min(around, default=(math.inf, 0))
        return np.array(quaternions[row]) / math.hypot(*quaternions[row]) if apart_ns < _NEAR_NS else None
