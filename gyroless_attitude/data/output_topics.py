"""The topics that carry every estimate, from the node and in a bag."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..config import Config
from . import cdr
from .estimates import Estimates

_NO_MESSAGES = np.empty(0, np.int64), np.empty((0, 1))
# The observer has no covariance, and consumers take zeros for certainty. Its messages state these deviations.
_OBSERVER_TILT, _OBSERVER_HEADING, _OBSERVER_RATE, _OBSERVER_FORCE = 0.1, 0.2, 0.3, 0.5  # rad, rad, rad/s and m/s²
_ANY_ANGLE, _ANY_RATE = np.pi / np.sqrt(3), 100.0  # rad and rad/s: the deviations of what is not known at all
_STEEPEST = 0.01  # the least cosine of the pitch; straight up, roll and yaw have no variance of their own


class Output(NamedTuple):
    topic: str
    encoder: cdr.Encoder
    doubles: Callable[[Estimates], Floats]  # (N, k): all of a message's, in the order of its definition

    def messages(self, estimates: Estimates) -> tuple[Ints, Floats]:
        """The rows (n,) of the estimates that have a message, and its doubles (n, k). Odometry awaits a position."""
        doubles = self.doubles(estimates)
        if self.encoder.kind is not cdr.ODOMETRY:
            return np.arange(len(doubles)), doubles
        rows = np.flatnonzero(np.isfinite(doubles[:, :3]).all(axis=1))
        return rows, doubles[rows]


class NumberEncoder(cdr.Encoder):
    """Writes a message of std_msgs, which is one whole number and has no stamp. `code` is its format in `struct`."""

    def __init__(self, name: str, code: str) -> None:
        self.kind, self._pack = cdr.MessageType(f"std_msgs/msg/{name}", 1), struct.Struct(f"<4s{code}").pack

    def encode(self, stamp_ns: int, *doubles: float) -> bytes:
        return self._pack(b"\0\1\0\0", int(doubles[0]))

    def encode_many(self, stamp_ns: Ints, doubles: Floats) -> list[bytes]:
        return [self.encode(0, *row) for row in doubles]


class Signal:
    """A latched topic for a property of the estimates. It has a message only where that changes."""

    def __init__(self, topic: str, encoder: NumberEncoder) -> None:
        self.topic, self.encoder = topic, encoder
        self.value: int | None = None  # of the last message

    def messages(self, estimates: Estimates) -> tuple[Ints, Floats]:
        """As `Output.messages`, for estimates that follow on from those of the last call."""
        values = getattr(estimates, self.topic)
        if not np.count_nonzero(values != self.value):
            return _NO_MESSAGES
        rows = np.flatnonzero(values != np.append(-1 if self.value is None else self.value, values[:-1]))
        self.value = int(values[-1])
        return rows, values[rows, None].astype(float)


def signals() -> tuple[Signal, Signal]:
    """`ready` and `resets`."""
    return Signal("ready", NumberEncoder("Bool", "?3x")), Signal("resets", NumberEncoder("UInt32", "I"))


def outputs(config: Config, world_frame: str, body_frame: str, uses_field: bool = True) -> list[Output]:
    """`uses_field` is False while the magnetometers are switched off."""
    has_heading = (config.use_mag and uses_field) or bool(config.directions)
    vector = cdr.Vector3StampedEncoder(body_frame)
    topics = [
        Output("attitude", cdr.QuaternionStampedEncoder(world_frame), attrgetter("quaternion_xyzw")),
        Output("angular_velocity", vector, attrgetter("angular_velocity")),
        Output("angular_acceleration", vector, attrgetter("angular_acceleration")),
        Output("imu/data", cdr.Encoder(cdr.IMU, body_frame), partial(_imu, has_heading)),
    ]
    if config.estimates_pose:
        topics.append(Output("odometry", cdr.Encoder(cdr.ODOMETRY, world_frame, body_frame), _odometry))
    return topics


def _in_euler_angles(quaternion_xyzw: Floats, covariance: Floats) -> Floats:
    """(N, 3, 3) the covariance of roll, pitch and yaw, as REP 103 has it, from that of turns about the world's axes."""
    x, y, z, w = quaternion_xyzw.T
    yaw, sin_pitch = np.arctan2(2 * (x * y + w * z), 1 - 2 * (y * y + z * z)), 2 * (w * y - x * z)
    cos_pitch = np.sqrt(np.maximum(1 - sin_pitch**2, _STEEPEST**2))
    J = np.zeros((len(yaw), 3, 3))
    J[:, 1, 0], J[:, 1, 1] = -np.sin(yaw), np.cos(yaw)
    J[:, 0, 0], J[:, 0, 1] = J[:, 1, 1] / cos_pitch, -J[:, 1, 0] / cos_pitch
    J[:, 2] = sin_pitch[:, None] * J[:, 0] + (0.0, 0.0, 1.0)
    return J @ covariance @ J.swapaxes(1, 2)


def stated_attitude_covariance(estimates: Estimates, has_heading: bool) -> Floats:
    """(N, 3, 3) rad², about the world's axes: the filter's own, or what stands in for the observer's."""
    if (covariance := estimates.attitude_covariance) is not None:
        return covariance
    stddev = _OBSERVER_TILT, _OBSERVER_TILT, _OBSERVER_HEADING if has_heading else _ANY_ANGLE
    return np.where(estimates.ready[:, None, None], stddev, _ANY_ANGLE) ** 2 * np.eye(3)


def _imu(has_heading: bool, estimates: Estimates) -> Floats:
    quaternion, attitude = estimates.quaternion_xyzw, stated_attitude_covariance(estimates, has_heading)
    rate, force = estimates.angular_velocity_covariance, estimates.specific_force_variance
    if rate is None:
        rate = np.where(estimates.ready[:, None, None], _OBSERVER_RATE, _ANY_RATE) ** 2 * np.eye(3)
        force = np.array([_OBSERVER_FORCE**2])
    doubles = np.zeros((len(estimates), cdr.IMU.doubles))
    doubles[:, 0:4], doubles[:, 4:13] = quaternion, _in_euler_angles(quaternion, attitude).reshape(-1, 9)
    doubles[:, 13:16], doubles[:, 16:25] = estimates.angular_velocity, rate.reshape(-1, 9)
    doubles[:, 25:28], doubles[:, 28::4] = estimates.specific_force, force[:, None]
    return doubles


def _odometry(estimates: Estimates) -> Floats:
    """The pose is in the world's frame and the twist in the body's, each with its covariance."""
    quaternion, velocity, attitude = estimates.quaternion_xyzw, estimates.velocity, estimates.attitude_covariance
    axis, turned = np.cross(np.eye(3), quaternion[:, None, :3]), np.cross(np.eye(3), velocity[:, None])
    R_body_world = np.eye(3) + 2 * (axis @ axis - quaternion[:, 3, None, None] * axis)
    # An error of attitude puts the velocity on the wrong axes of the body.
    spread = estimates.velocity_covariance - turned @ attitude @ turned
    pose, twist = np.zeros((2, len(estimates), 6, 6))
    pose[:, :3, :3], pose[:, 3:, 3:] = estimates.position_covariance, _in_euler_angles(quaternion, attitude)
    twist[:, :3, :3] = R_body_world @ spread @ R_body_world.swapaxes(1, 2)
    twist[:, 3:, 3:] = estimates.angular_velocity_covariance
    linear, angular = (R_body_world @ velocity[:, :, None])[:, :, 0], estimates.angular_velocity
    return np.hstack([estimates.position, quaternion, pose.reshape(-1, 36), linear, angular, twist.reshape(-1, 36)])
