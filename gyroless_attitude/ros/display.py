"""What is published for people to look at, at a display's rate: `pose`, `markers`, `view` and `/tf`."""

from __future__ import annotations

import contextlib
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, PoseStamped, Transform, TransformStamped, Vector3
from rclpy.node import Node
from rclpy.time import Time
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from ..base.arrays import Floats
from ..base.errors import ConfigError
from ..data.estimates import Estimates
from ..estimation.estimator import Estimator
from ..geometry.frames import quaternion_world_enu_xyzw
from . import markers
from .diagnostics import Report
from .scene import Scene, health_colour
from .tf_frames import VIEW_FRAME, frames_in, in_namespace
from .truth_inbox import TruthInbox

_IDLE = 0.9  # s without an estimate to draw, after which the last is drawn again


def pose_stamped(frame: str, stamp_ns: int, quaternion_xyzw: Floats, position: Floats | None = None) -> PoseStamped:
    """An attitude (4,) at a position (3,) in `frame`, or at its origin while there is none."""
    place = position if position is not None and np.isfinite(position).all() else np.zeros(3)
    header = Header(frame_id=frame, stamp=Time(nanoseconds=max(int(stamp_ns), 0)).to_msg())
    return PoseStamped(header=header, pose=markers.pose_of(place, quaternion_xyzw))


class Pace:
    """Says when something is due, `rate` times a second of wall time."""

    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self._next = time.monotonic() + self._period

    def is_due(self) -> bool:
        now = time.monotonic()
        if now < self._next:
            return False
        self._next = max(self._next + self._period, now + self._period / 2)
        return True


class Display:
    """The publishers. Nothing is built for one that has no subscriber."""

    def __init__(self, node: Node, estimator: Estimator) -> None:
        self._node, self._estimator, config = node, estimator, estimator.config
        self._world_frame, self._body_frame = frames_in(node.get_namespace(), config)
        self._view_frame = in_namespace(node.get_namespace(), VIEW_FRAME)
        self._pace, self._scene, self._report = Pace(config.display_rate), Scene(config), Report({}, [])
        self._pose = node.create_publisher(PoseStamped, "pose", 10)
        self._markers = node.create_publisher(MarkerArray, "markers", 10)
        self._view = node.create_publisher(MarkerArray, "view", 10)
        self._tf: Any = self._new_tf_publisher() if config.publish_tf else None
        self._truth: TruthInbox | None = None  # only while there is a viewer
        self._latest: Estimates | None = None
        self._drawn_at, self._has_begun = 0.0, False

    @property
    def has_viewer(self) -> bool:
        return bool(self._view.get_subscription_count())

    def show(self, estimates: Estimates) -> None:
        """Publish the last of one or more estimates, if it is time to."""
        self._latest = estimates
        if not self._pace.is_due():
            return
        wants_pose, wants_markers = self._pose.get_subscription_count(), self._markers.get_subscription_count()
        wants_tf = self._estimator.config.publish_tf and self._tf.get_subscription_count()
        if wants_pose or wants_markers or wants_tf:
            last = estimates[-1]
            pose = pose_stamped(self._world_frame, int(last.stamp_ns), last.quaternion_xyzw, last.position)
            if wants_pose:
                self._pose.publish(pose)
            if wants_markers:
                self._markers.publish(_marker_array(pose.header, self._array_at(pose.pose, last.angular_velocity)))
            if wants_tf:
                self._publish_tf(pose, self._body_frame)
        self._draw()

    def show_health(self, report: Report) -> None:
        self._report = report
        if self.has_viewer:
            self._scene.set_health(report)

    def keep_up(self) -> None:
        """Call this often, so that a viewer is served while there are no estimates too."""
        if time.monotonic() - self._drawn_at > _IDLE:
            self._draw()

    def forget(self) -> None:
        """Never draw the last estimate again."""
        self._latest = None

    def withdraw_ok(self) -> None:
        self._scene.withdraw_ok()

    def _array_at(self, body: Pose, rate: Floats) -> list[Marker]:
        """At its true size, and posed in the world's frame, so that it shows without TF."""
        config = self._estimator.config
        size, world = float(np.linalg.norm(config.positions, axis=1).max()), Pose(position=body.position)
        health = [health_colour(self._report, sensor.name) for sensor in config.accelerometers]
        return [
            *markers.array(config.positions, size, health, body),
            markers.rate_arrow(rate, size, body),
            *markers.direction_arrows(self._estimator.sightings(), rate, size, world, body),
        ]

    def _draw(self) -> None:
        """Publish `view`, and its frame."""
        self._follow_viewer()
        if self._truth is None:
            return
        self._drawn_at, last = time.monotonic(), None if self._latest is None else self._latest[-1]
        stamp_ns, position = (0, None) if last is None else (int(last.stamp_ns), last.position)
        world_view_xyzw = quaternion_world_enu_xyzw(self._estimator.config.world_frame)
        # The frame must exist before the first estimate, but TF complains of a stamp of zero after others.
        self._has_begun |= last is not None
        if self._tf is not None and (last is not None or not self._has_begun):
            self._publish_tf(pose_stamped(self._world_frame, stamp_ns, world_view_xyzw, position), self._view_frame)
        drawn = self._scene.draw(last, self._truth.at(stamp_ns), self._estimator.sightings())
        # With no stamp, RViz takes the newest transform and waits for none.
        self._view.publish(_marker_array(Header(frame_id=self._view_frame), drawn))

    def _follow_viewer(self) -> None:
        has_viewer = self.has_viewer
        if has_viewer and self._truth is None:
            self._truth = TruthInbox(self._node)
            self._scene.set_health(self._report)
            with contextlib.suppress(ConfigError):  # the view itself needs no TF
                self._tf = self._tf or self._new_tf_publisher()
        elif not has_viewer and self._truth is not None:
            self._truth.close()
            self._truth = None
            self._scene.forget_path()

    def _new_tf_publisher(self) -> Any:
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            raise ConfigError(
                "publish_tf is true, but tf2_msgs is not installed; the ROS 2 wheels lack it. "
                "Install it with rosdep, or set publish_tf: false."
            ) from None
        return self._node.create_publisher(TFMessage, "/tf", 100)

    def _publish_tf(self, pose: PoseStamped, child_frame: str) -> None:
        place = pose.pose.position
        transform = Transform(translation=Vector3(x=place.x, y=place.y, z=place.z), rotation=pose.pose.orientation)
        stamped = TransformStamped(header=pose.header, child_frame_id=child_frame, transform=transform)
        self._tf.publish(self._tf.msg_type(transforms=[stamped]))


def _marker_array(header: Header, drawn: list[Marker]) -> MarkerArray:
    for marker in drawn:
        marker.header = header
    return MarkerArray(markers=drawn)
