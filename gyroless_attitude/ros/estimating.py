"""The node around the estimator."""

from __future__ import annotations

import gc
import time
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from ..base.compiled import COMPILED
from ..base.errors import ConfigError
from ..config import Config, checks, declared
from ..data.estimates import Estimates
from ..data.output_topics import outputs, signals
from ..estimation.estimator import Estimator
from ..sensing import catalogue, limits
from .diagnostics import Diagnostics
from .display import Display, Pace
from .node_parameters import ConfiguredNode
from .playback import on_rewind
from .sensor_inbox import SensorInbox
from .tf_frames import frames_in
from .wiring import OUTPUT_QOS, SIGNAL_QOS, ros_type

_MAX_DELAY = 0.5  # s; under overload, a message that has waited this long is dropped
BATCH = 500 if COMPILED else 50  # messages; few enough to keep the services and diagnostics on time
_BATCH_INTERVAL = 0.0019  # s; up to 500 Hz each sample is a batch, and above that the CPU's load barely grows
_LEAST_QUIET = 0.05  # s
_LIVE = [parameter.name for parameter in declared(Config) if parameter.live]


class ObserverNode(ConfiguredNode):
    """Estimates from the sensors' topics. `work_until` takes the inputs, and an executor serves the rest."""

    _OUTPUT_QOS = OUTPUT_QOS
    _OWN_PARAMETERS: tuple[str, ...] = ()

    def __init__(self, files: Sequence[Path] = ()) -> None:
        super().__init__("observer_node", files)
        config = self.checked_config(self._OWN_PARAMETERS)
        self.declare_config(config)
        topics = self._resolved_inputs(config)
        world_frame, body_frame = frames_in(self.get_namespace(), config)
        self.get_logger().info(f"Starting with {config.describe()}; attitude of {body_frame} in {world_frame}.")
        if config.estimates_pose and world_frame.rpartition("/")[2] == "odom":
            self.notes.append(catalogue.POSE_IN_ODOM(frame=world_frame).message)
            self.get_logger().warning(self.notes[-1])

        self._estimator = Estimator(config, topics)
        self._display = Display(self, self._estimator)
        self._estimator.warm_up()
        # Or each full collection walks all of numba's objects, and holds up the estimates for tens of ms.
        gc.freeze()

        self._outputs = [
            (self.create_publisher(ros_type(output.encoder.kind), output.topic, self._OUTPUT_QOS), output)
            for output in outputs(config, world_frame, body_frame)
        ]
        self._ready, self._resets = signals()
        self._signals = {
            signal: self.create_publisher(ros_type(signal.encoder.kind), signal.topic, SIGNAL_QOS)
            for signal in (self._ready, self._resets)
        }
        self._withdraw_ready()
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._rewinds = on_rewind(self, self._on_rewind)

        self._inbox = self._new_inbox(config)
        self._diagnostics = Diagnostics(self, self._estimator, self._inbox, body_frame, self.notes)
        self._diagnostics_pace = Pace(1.0)
        self._estimate_count = 0
        self._flush_at: float | None = None
        self._stale_at = 0.0
        self.get_logger().info(f"Listening to {', '.join(self._inbox.topics)}.")

    def work_until(self, deadline: float) -> None:
        """Turn messages into estimates until `deadline` on the monotonic clock."""
        quiet = max(self._estimator.config.max_wait, _LEAST_QUIET)
        now = time.monotonic()
        while True:
            if batch := self._inbox.take(deadline - now, BATCH):
                self._publish(estimates := self._estimator.feed(self._inbox.decode(batch)))
                self._flush_at = time.monotonic() + quiet
                if len(estimates):
                    self._stale_at = time.monotonic() + max(limits.GAP, quiet + _LEAST_QUIET)
            elif self._flush_at is not None and now >= self._flush_at and not self._inbox.is_holding:
                self._publish(self._estimator.flush())
                self._flush_at = None
            # `now` is from before the inbox was emptied, so a stall of this process is not taken for silence.
            if now > self._stale_at and not self._inbox.is_holding:
                self._withdraw_ready()
            if (now := time.monotonic()) >= deadline:
                break
        self._look_around()

    def _new_inbox(self, config: Config) -> SensorInbox:
        return SensorInbox(self, config, _MAX_DELAY, _BATCH_INTERVAL)

    def _look_around(self) -> None:
        self._inbox.follow_publishers()
        if self._diagnostics_pace.is_due():
            self._display.show_health(self._diagnostics.publish(self._estimate_count))
        self._display.keep_up()

    def _resolved_inputs(self, config: Config) -> list[str]:
        """Refuse topics that clash only once the namespace and the remappings are applied."""
        topics = [self.resolve_topic_name(topic) for topic in config.topics]
        checks.distinct(config.channels, topics, (), [one.kind for one in config.inputs])
        for output in ("pose", "markers", "view", "ready", "resets", *(each.topic for each in outputs(config, "", ""))):
            if (resolved := self.resolve_topic_name(output)) in topics:
                raise ConfigError(
                    f"{checks.topic_key(config.channels[topics.index(resolved)])} is {resolved}, which this node "
                    "publishes. Name the driver's raw topic, or run this node in a namespace of its own."
                )
        return topics

    def _publish(self, estimates: Estimates, is_shown: bool = True) -> None:
        if not len(estimates):
            return
        self._estimate_count += len(estimates)
        wanted: list[tuple[Any, Any]] = [(publisher, signal) for signal, publisher in self._signals.items()]
        wanted += [(publisher, output) for publisher, output in self._outputs if publisher.get_subscription_count()]
        stamps, sent = estimates.stamp_ns.tolist(), []
        for publisher, output in wanted:
            rows, doubles = output.messages(estimates)
            for row, values in zip(rows.tolist(), doubles.tolist(), strict=True):
                sent.append((row, publisher, output.encoder.encode(stamps[row], *values)))
        # Sample by sample, so that a signal goes out just ahead of the estimate at which it changes.
        for _, publisher, payload in sorted(sent, key=itemgetter(0)):
            publisher.publish(payload)
        if is_shown:
            self._display.show(estimates)

    def _withdraw_ready(self) -> None:
        """Say that there is no estimate to fly on. The next that is ready takes it back."""
        if self._ready.value != 0:
            self._ready.value = 0
            self._signals[self._ready].publish(self._ready.encoder.encode(0, 0))

    def _on_rewind(self) -> None:
        # Stamps show a rewind themselves, and at the exact message.
        if self._estimator.config.constant_dt:
            self._start_afresh()
        self._display.forget()

    def _start_afresh(self) -> None:
        self._publish(self._estimator.flush())
        self._estimator.reset()
        self._withdraw_ready()
        self._diagnostics.start_afresh(self._estimate_count)
        self._display.start_afresh()
        self.get_logger().info("Starting afresh.")

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._start_afresh()
        response.success, response.message = True, "The estimate starts afresh from the next samples."
        return response

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        gains = {name: getattr(self._estimator.config, name) for name in _LIVE}
        changed = {
            each.name: each.value for each in parameters if each.name in gains and each.value != gains[each.name]
        }
        try:
            if changed:
                self._estimator.set_gains(**gains | changed)
        except ConfigError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
