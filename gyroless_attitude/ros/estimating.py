"""The node around the estimator."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from sensor_msgs.msg import NavSatFix
from std_srvs.srv import Trigger

from ..base.compiled import COMPILED
from ..base.errors import ConfigError
from ..config import Config, checks
from ..data.estimates import Estimates
from ..data.output_topics import Signal, outputs, signals
from ..estimation.estimator import AIDS, Estimator
from ..sensing import catalogue, limits
from ..sensing.agreement import load_solver
from .diagnostics import Diagnostics
from .display import Display, Pace
from .memory import Memory
from .node_parameters import ConfiguredNode
from .playback import on_rewind
from .sensor_inbox import SensorInbox
from .tf_frames import frames_in
from .wiring import OUTPUT_QOS, SIGNAL_QOS, ros_type

_MAX_DELAY = 0.5  # s; under overload, a message that has waited this long is dropped
BATCH = 500 if COMPILED else 50  # messages; few enough to keep the services and diagnostics on time
_BATCH_INTERVAL = 0.0019  # s; up to 500 Hz each sample is a batch, and above that the CPU's load barely grows
_LEAST_QUIET = 0.05  # s
_LAST_WORD = 0.2  # s for the subscribers to confirm that `ready` is false, as the node ends
_GAINS = ("k1", "k2", "k3")
_OTHER_OUTPUTS = ("pose", "markers", "view", "ready", "resets", "origin")


class ObserverNode(ConfiguredNode):
    """Estimates from the sensors' topics. `work_until` takes the inputs, and an executor serves the rest."""

    _OUTPUT_QOS = OUTPUT_QOS
    _OWN_PARAMETERS: tuple[str, ...] = ()
    _LIVE = (*_GAINS, *AIDS)
    _RESUMES = True  # carries on from a node of its name that has died

    def __init__(self, files: Sequence[Path] = ()) -> None:
        super().__init__("observer_node", files)
        config = self.checked_config(self._OWN_PARAMETERS)
        self.declare_config(config)
        topics = self._resolved_inputs(config)
        self._frames = world_frame, body_frame = frames_in(self.get_namespace(), config)
        self.get_logger().info(f"Starting with {config.describe()}; attitude of {body_frame} in {world_frame}.")
        if config.estimates_pose and world_frame.rpartition("/")[2] == "odom":
            self.notes.append(catalogue.POSE_IN_ODOM(frame=world_frame).message)
            self.get_logger().warning(self.notes[-1])

        self._memory = Memory(self) if self._RESUMES else None
        recalled = self._memory.recalled if self._memory else {}
        self._ready, self._resets = signals()
        self._signals = {
            signal: self.create_publisher(ros_type(signal.encoder.kind), signal.topic, SIGNAL_QOS)
            for signal in (self._ready, self._resets)
        }
        self._send(self._ready, False)
        self._send(self._resets, resets := recalled.get("resets", -1) + 1)
        self._origin = self.create_publisher(NavSatFix, "origin", SIGNAL_QOS) if config.use_position else None
        self._told_place: tuple[float, float, float] | None = None

        self._estimator = Estimator(config, topics, resets)
        self._display = Display(self, self._estimator)
        self._estimator.load_kernels()
        self._outputs = [
            (self.create_publisher(ros_type(output.encoder.kind), output.topic, self._OUTPUT_QOS), output)
            for output in outputs(config, world_frame, body_frame)
        ]
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._rewinds = on_rewind(self, self._on_rewind)
        if recalled:
            self.get_logger().warning("Carrying on from a node that has ended, with its origin and its switches.")
            self.set_parameters([Parameter(name, value=False) for name in recalled.get("aids_off", ())])

        self._inbox = self._new_inbox(config, recalled.get("origin"))
        self._diagnostics = Diagnostics(self, self._estimator, self._inbox, body_frame, self.notes)
        self._diagnostics_pace = Pace(1.0)
        self._estimate_count, self._was_ready = 0, False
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
                self._send(self._ready, False)
            if (now := time.monotonic()) >= deadline:
                break
        self._look_around()

    def destroy_node(self) -> None:
        self._send(self._ready, False)
        self._signals[self._ready].wait_for_all_acked(Duration(seconds=_LAST_WORD))
        if self._memory:
            self._memory.close()
        super().destroy_node()

    def _new_inbox(self, config: Config, place: Sequence[float] | None) -> SensorInbox:
        return SensorInbox(self, config, _MAX_DELAY, _BATCH_INTERVAL, place=place)

    def _look_around(self) -> None:
        self._inbox.follow_publishers()
        if self._origin and (place := self._inbox.origin.place) and place is not self._told_place:
            self._tell_origin(self._origin, place)
        if self._memory:
            self._memory.keep(origin=self._told_place, resets=self._resets.value, aids_off=[*self._estimator.aids_off])
        if (is_ready := bool(self._ready.value)) != self._was_ready:
            self.get_logger().info("The estimate is ready." if is_ready else "The estimate is no longer ready.")
            self._was_ready = is_ready
            self._display.withdraw_ok()
        if self._diagnostics_pace.is_due():
            self._display.show_health(self._diagnostics.publish(self._estimate_count, is_ready))
            if self._memory:
                self._memory.refresh()
        self._display.keep_up()

    def _tell_origin(self, publisher: Any, place: tuple[float, float, float]) -> None:
        self._told_place, fix = place, NavSatFix(latitude=place[0], longitude=place[1], altitude=place[2])
        fix.header.frame_id, fix.header.stamp = self._frames[0], self.get_clock().now().to_msg()
        fix.status.status = fix.status.STATUS_FIX
        publisher.publish(fix)
        self.get_logger().info("The origin is [{:.8f}, {:.8f}, {:.3f}].".format(*place))

    def _resolved_inputs(self, config: Config) -> list[str]:
        """Refuse topics that clash only once the namespace and the remappings are applied."""
        topics = [self.resolve_topic_name(topic) for topic in config.topics]
        checks.distinct(config.channels, topics, (), [one.kind for one in config.inputs])
        for output in (*_OTHER_OUTPUTS, *(each.topic for each in outputs(config, "", ""))):
            if (resolved := self.resolve_topic_name(output)) in topics:
                raise ConfigError(
                    f"{checks.topic_key(config.channels[topics.index(resolved)])} is {resolved}, which this node "
                    "publishes. Name the driver's raw topic, or run this node in a namespace of its own."
                )
        return topics

    def _publish(self, estimates: Estimates, is_shown: bool = True) -> None:
        if not len(estimates):
            return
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
        if not self._estimate_count:  # only findings need it, and it takes as long to load as all the rest
            threading.Thread(target=load_solver, daemon=True).start()
        self._estimate_count += len(estimates)
        if is_shown:
            self._display.show(estimates)

    def _send(self, signal: Signal, value: int) -> None:
        """Change a signal between estimates. The next estimate sets it again."""
        if signal.value != value:
            signal.value = int(value)
            self._signals[signal].publish(signal.encoder.encode(0, value))

    def _on_rewind(self) -> None:
        # Stamps show a rewind themselves, and at the exact message.
        if self._estimator.config.constant_dt:
            self._start_afresh()
        self._display.forget()

    def _start_afresh(self) -> None:
        self._publish(self._estimator.flush())
        self._estimator.reset()
        self._send(self._ready, False)
        self._diagnostics.start_afresh(self._estimate_count)
        self.get_logger().info("Starting afresh.")

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._start_afresh()
        response.success, response.message = True, "The estimate starts afresh from the next samples."
        return response

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        estimator, given = self._estimator, {parameter.name: parameter.value for parameter in parameters}
        gains, before = {name: getattr(estimator.config, name) for name in _GAINS}, estimator.aids_off
        asked = {name: given.get(name, gain) for name, gain in gains.items()}
        switches = {name: given[name] for name in AIDS if name in given}
        try:
            if any(asked[name] is None for name in _GAINS if name in given):
                raise ConfigError(f"{' and '.join(given)} cannot be unset while the node runs. Give a number.")
            estimator.set_aids(
                **{name: on for name, on in switches.items() if on is not self.get_parameter(name).value}
            )
            if asked != gains:
                estimator.set_gains(**asked)
        except ConfigError as error:
            estimator.set_aids(**{name: name not in before for name in before ^ estimator.aids_off})
            return SetParametersResult(successful=False, reason=str(error))
        anew = outputs(estimator.config, *self._frames, uses_field="use_mag" not in estimator.aids_off)
        self._outputs = [(publisher, output) for (publisher, _), output in zip(self._outputs, anew, strict=True)]
        return SetParametersResult(successful=True)
