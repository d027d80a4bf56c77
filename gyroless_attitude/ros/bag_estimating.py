"""The node around the estimator, for a bag: it starts the paused player, loses nothing, and ends when the bag has."""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import QoSProfile

from ..base.errors import InputError
from ..base.text import listing
from ..config import Config
from .bag_inbox import BagInbox
from .display import Pace
from .estimating import BATCH, ObserverNode
from .player import RESUME

_ASK_AGAIN = 2.0  # s; DDS drops a request or its answer while the service has matched on one side only
_VIEWER_PATIENCE = 30.0  # s
_HAND_OVER = 10.0  # s for the subscribers of each output to confirm the last estimate


class ReplayNode(ObserverNode):
    """`observer_node` under replay.launch.py. With `await_viewer`, the bag also waits for RViz."""

    _OUTPUT_QOS = QoSProfile(depth=20_000)  # after a stall, seconds of estimates go out at once
    _OWN_PARAMETERS = ("await_viewer",)
    _RESUMES = False
    _inbox: BagInbox

    def __init__(self, files: Sequence[Path] = ()) -> None:
        super().__init__(files)
        self._viewer_deadline = time.monotonic() + _VIEWER_PATIENCE * bool(self.given.get("await_viewer"))
        self._player_pace = Pace(5.0)
        self._has_met_player = False
        self._resume: Any = None
        self._answers: list[Any] = []
        self._asked_at = 0.0

    def work_until(self, deadline: float) -> None:
        """Turn messages into estimates until `deadline`. A late topic is awaited, since no vehicle flies on these."""
        while (remaining := deadline - time.monotonic()) > 0:
            if batch := self._inbox.take(remaining, BATCH):
                self._publish(self._estimator.feed(self._inbox.decode(batch)))
        self._look_around()
        if self._player_pace.is_due():
            self._follow_player()

    def _new_inbox(self, config: Config, _: Any) -> BagInbox:
        return BagInbox(self, config)

    def _follow_player(self) -> None:
        is_waiting = not self._inbox.decoded and self._can_resume()
        if is_waiting and not any(answer.done() for answer in self._answers):
            self._start_bag()
        if is_waiting or self._inbox.played():
            self._has_met_player = True
        elif self._has_met_player:
            self._finish()

    def _can_resume(self) -> bool:
        """The player makes its services after its publishers, so once this holds DDS has told of all its topics."""
        if self._resume is None and any(name == RESUME for name, _ in self.get_service_names_and_types()):
            from rosbag2_interfaces.srv import Resume

            self._resume = self.create_client(Resume, RESUME)
        return self._resume is not None and self._resume.service_is_ready()

    def _start_bag(self) -> None:
        now = time.monotonic()
        if (self._display.has_viewer or now > self._viewer_deadline) and now - self._asked_at > _ASK_AGAIN:
            self._inbox.await_only_played()
            self._asked_at = now
            self._answers.append(self._resume.call_async(self._resume.srv_type.Request()))

    def _catch_up(self, this_pass: bool) -> None:
        self._inbox.release(this_pass)
        while self._inbox.is_ready:
            batch = self._inbox.take(0.0, BATCH)
            self._publish(self._estimator.feed(self._inbox.decode(batch)), is_shown=False)

    def _on_rewind(self) -> None:
        # The last pass ends here. It is not drawn, as RViz has just dropped its TF and would take this for the newest.
        self._catch_up(this_pass=True)
        super()._on_rewind()

    def _finish(self) -> None:
        self._catch_up(this_pass=False)
        self._publish(self._estimator.flush())
        if not self._inbox.decoded:
            raise InputError(
                f"The bag has no usable messages on {listing(self._inbox.topics)}. `ros2 bag info` lists its topics. "
                "Name them in the parameter file, and give namespace:= if they have one."
            )
        self._diagnostics.publish(self._estimate_count, bool(self._ready.value), is_last=True)
        for publisher, _ in self._outputs:
            publisher.wait_for_all_acked(Duration(seconds=_HAND_OVER))
        if not self._estimate_count:
            raise InputError("No estimate came out of the bag. See above for the cause.")
        counts = f"{self._estimate_count:,} estimates from {self._inbox.decoded:,} messages"
        self.get_logger().info(f"The bag has ended: {counts}.")
        self.is_done = True
