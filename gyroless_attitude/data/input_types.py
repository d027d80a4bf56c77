"""The message types that each kind of input takes, and the way from a topic's messages to its inputs and back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..config import Config
from . import cdr
from .fix_messages import NO_READING, NO_SPREAD, Origin, fix_reader
from .messages import MALFORMED, Messages

# By `Input.kind`. The simulator writes the first.
INPUT_TYPES = {
    "accelerometer": (cdr.IMU, cdr.VECTOR3_STAMPED),
    "magnetometer": (cdr.MAGNETIC_FIELD, cdr.VECTOR3_STAMPED),
    "gyroscope": (cdr.IMU_RATE, cdr.VECTOR3_STAMPED),
    "velocity": (cdr.TWIST_STAMPED, cdr.TWIST_WITH_COVARIANCE_STAMPED, cdr.VECTOR3_STAMPED, cdr.ODOMETRY),
    "position": (cdr.POINT_STAMPED, cdr.NAV_SAT_FIX, cdr.POSE_STAMPED, cdr.ODOMETRY),
    "direction": (cdr.VECTOR3_STAMPED, cdr.MAGNETIC_FIELD),
    "reference": (cdr.VECTOR3_STAMPED, cdr.MAGNETIC_FIELD),
}
BY_NAME = {kind.name: kind for types in INPUT_TYPES.values() for kind in types if kind is not cdr.IMU_RATE}
WITH_VARIANCE = (cdr.TWIST_WITH_COVARIANCE_STAMPED, cdr.ODOMETRY, cdr.NAV_SAT_FIX)
_SHARED = {("accelerometer", "gyroscope"): cdr.IMU, ("velocity", "position"): cdr.ODOMETRY}


class InputTopic(NamedTuple):
    """A topic, and the one or two inputs that it serves."""

    name: str
    channels: tuple[int, ...]  # indices into Config.inputs
    types: tuple[cdr.MessageType, ...]  # that it may have, the usual one first


def input_topics(config: Config, names: Sequence[str] | None = None) -> list[InputTopic]:
    """Each topic once. `names` replaces `config.topics`, for a caller that has resolved them."""
    kinds, topics = [one.kind for one in config.inputs], list[InputTopic]()
    for channel, name in enumerate(names or config.topics):
        for index, first in enumerate(topics):
            shared = _SHARED.get((kinds[first.channels[-1]], kinds[channel]))
            if first.name == name and shared:
                topics[index] = InputTopic(name, (*first.channels, channel), (shared,))
                break
        else:
            topics.append(InputTopic(name, (channel,), INPUT_TYPES[kinds[channel]]))
    return topics


def part_read(kind: str, message: cdr.MessageType) -> cdr.MessageType:
    """The part of a message type that a kind of input reads: of an `Imu`, a gyroscope reads the angular velocity."""
    return cdr.IMU_RATE if kind == "gyroscope" and message is cdr.IMU else message


def usable_types(kind: str) -> str:
    """The types that a kind of input takes, in words."""
    *others, last = (each.short_name for each in INPUT_TYPES[kind])
    return f"{', '.join(others)} or {last}" if others else last


def input_encoders(config: Config, world_frame: str, prefix: str = "") -> list[cdr.Encoder]:
    """For each input, what its driver would write. A sensor's frame is its name after `prefix`."""
    in_world = ("velocity", "position", "reference")
    return [
        cdr.Encoder(INPUT_TYPES[one.kind][0], world_frame if one.kind in in_world else prefix + one.name)
        for one in config.inputs
    ]


def topic_doubles(topic: InputTopic, messages: Messages) -> tuple[Ints, Floats]:
    """What a driver would publish on a topic: indices (M,) into `messages`, in order, and the doubles (M, D).

    A gyroscope's sample shares the `Imu` of its accelerometer's sample of that stamp, if there is one.
    """
    own = np.flatnonzero(messages.channel == topic.channels[0])
    doubles = cdr.reading_doubles(topic.types[0], messages.xyz[own])
    if len(topic.channels) == 1:
        return own, doubles
    rates = np.flatnonzero(messages.channel == topic.channels[1])
    _, twins, paired = np.intersect1d(messages.stamp_ns[own], messages.stamp_ns[rates], return_indices=True)
    cdr.put_readings(cdr.IMU_RATE, doubles, twins, messages.xyz[rates[paired]])
    alone = np.delete(rates, paired)
    order = np.argsort(rows := np.concatenate([own, alone]))
    return rows[order], np.concatenate([doubles, cdr.reading_doubles(cdr.IMU_RATE, messages.xyz[alone])])[order]


def topic_decoder(
    config: Config, topic: InputTopic, message: cdr.MessageType, origin: Origin | None = None
) -> Callable[[bytes], Sequence[tuple]]:
    """A function from a payload to a row of `row_decoder` for each of the topic's channels."""
    kinds = [config.inputs[channel].kind for channel in topic.channels]
    first, *rest = (row_decoder(kind, message, config.world_frame, origin=origin) for kind in kinds)
    return (lambda payload: (first(payload), rest[0](payload))) if rest else lambda payload: (first(payload),)


def row_decoder(
    kind: str, message: cdr.MessageType, world_frame: str, ros1: bool = False, origin: Origin | None = None
) -> Callable[[bytes], tuple]:
    """A function from a payload to (stamp_ns, x, y, z, flag).

    A type `WITH_VARIANCE` adds the variances xx, yy and zz, and the covariances xy, xz and yz.
    """
    if message not in WITH_VARIANCE:
        return cdr.decoder(part_read(kind, message))
    read = fix_reader(kind, message, world_frame, origin)

    def decode(payload: bytes) -> tuple:
        if (whole := cdr.decode_whole(message, payload, ros1)) is None:
            return 0, *NO_READING, MALFORMED, *NO_SPREAD
        stamp_ns, status, doubles = whole
        xyz, flag, spread = read(status, doubles)
        return stamp_ns, *xyz, flag, *spread

    return decode
