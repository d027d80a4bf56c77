"""The wire form (CDR) of the message types in use, each of which is a header and then doubles.

A payload is 4 bytes that give the byte order, the stamp, the frame's name with its length, padding to 8 bytes, and
the doubles. Two types have one more field before the padding. The functions for one message serve the node, and those
for many serve bags.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike, NDArray

from ..base.arrays import Floats, Ints
from .messages import MALFORMED, UNAVAILABLE, USABLE

Bytes = NDArray[np.uint8]

_NAME_START = 16


@dataclass(frozen=True)
class MessageType:
    """Where the part that is read lies among a type's doubles."""

    name: str
    doubles: int
    first: int = 0
    count: int = 3
    has_covariance: bool = False  # the next double is a covariance's first, and -1 there means no reading
    needs_zeros: bool = False  # that -1 counts only beside a reading of zeros; beside any other it means "unknown"

    @property
    def short_name(self) -> str:
        return self.name.rpartition("/")[2]


IMU = MessageType("sensor_msgs/msg/Imu", 37, first=25, has_covariance=True)
IMU_RATE = MessageType(IMU.name, 37, first=13, has_covariance=True, needs_zeros=True)
# A covariance of -1 stands beside good readings here: MAVROS sends it for "unknown".
MAGNETIC_FIELD = MessageType("sensor_msgs/msg/MagneticField", 12)
TWIST_STAMPED = MessageType("geometry_msgs/msg/TwistStamped", 6)
VECTOR3_STAMPED = MessageType("geometry_msgs/msg/Vector3Stamped", 3)
QUATERNION_STAMPED = MessageType("geometry_msgs/msg/QuaternionStamped", 4, count=4)
POINT_STAMPED = MessageType("geometry_msgs/msg/PointStamped", 3)
POSE_STAMPED = MessageType("geometry_msgs/msg/PoseStamped", 7)
# These are not for `decode_many`.
TWIST_WITH_COVARIANCE_STAMPED = MessageType("geometry_msgs/msg/TwistWithCovarianceStamped", 42)
ODOMETRY = MessageType("nav_msgs/msg/Odometry", 85)  # after the child frame's name
NAV_SAT_FIX = MessageType("sensor_msgs/msg/NavSatFix", 12)  # after an int8 status and a uint16 service


def decoder(kind: MessageType) -> Callable[[bytes], tuple]:
    """A function from a payload to (stamp_ns, x, y, z, flag), with w before the flag for a quaternion."""
    part, malformed = slice(kind.first, kind.first + kind.count), (0, *[math.nan] * kind.count, MALFORMED)

    def decode(payload: bytes) -> tuple:
        if (whole := decode_whole(kind, payload)) is None:
            return malformed
        stamp_ns, _, doubles = whole
        values = doubles[part].tolist()
        is_absent = kind.has_covariance and doubles[part.stop] == -1.0 and not (kind.needs_zeros and any(values))
        return stamp_ns, *values, UNAVAILABLE if is_absent else USABLE

    return decode


decode_vector3_stamped = decoder(VECTOR3_STAMPED)
decode_quaternion_stamped = decoder(QUATERNION_STAMPED)


def decode_whole(kind: MessageType, payload: bytes, ros1: bool = False) -> tuple[int, int, Floats] | None:
    """The stamp in ns, a `NavSatFix`'s status and all the doubles, or None if the payload is malformed."""
    order = "<" if ros1 else {b"\0\0": ">", b"\0\1": "<"}.get(payload[:2])
    if order is None:
        return None

    def aligned(offset: int, size: int) -> int:
        return offset if ros1 else offset + (4 - offset) % size

    try:
        seconds, nanoseconds, name_length = struct.unpack_from(f"{order}4x{'I' if ros1 else 'i'}II", payload)
        end, status = _NAME_START + name_length, 0
        if kind is ODOMETRY:
            end = aligned(end, 4) + 4 + struct.unpack_from(f"{order}I", payload, aligned(end, 4))[0]
        elif kind is NAV_SAT_FIX:
            end, status = aligned(end + 1, 2) + 2, struct.unpack_from("b", payload, end)[0]
        doubles = np.frombuffer(payload, f"{order}f8", kind.doubles, aligned(end, 8))
    except (struct.error, ValueError):
        return None
    return seconds * 1_000_000_000 + nanoseconds, status, doubles


def gather(data: Bytes, offsets: Ints, dtype: DTypeLike, count: int = 1) -> np.ndarray:
    """(N, count) items read at byte `offsets` (N,), which need not be aligned."""
    width = np.dtype(dtype).itemsize * count
    return sliding_window_view(data, width)[offsets].view(dtype) if len(offsets) else np.empty((0, count), dtype)


def decode_many(
    kind: MessageType, data: Bytes, start: Ints, size: Ints, ros1: bool = False
) -> tuple[Ints, Floats, Ints]:
    """Stamps (N,), values (N, kind.count) and flags (N,) of the payloads at `start` (N,) in `data`.

    ROS 1 differs only in having a sequence number in place of the byte order, unsigned seconds and no padding.
    """
    stamp_ns = np.zeros(len(start), np.int64)
    values = np.full((len(start), kind.count), np.nan)
    flag = np.full(len(start), MALFORMED, np.int64)
    long_enough = np.flatnonzero(size >= _NAME_START)
    marks = gather(data, start[long_enough], ">u2")[:, 0]
    for order, rows in (
        [("<", long_enough)] if ros1 else [("<", long_enough[marks == 1]), (">", long_enough[marks == 0])]
    ):
        header = gather(data, start[rows] + 4, f"{order}u4", 3).astype(np.int64)
        body = header[:, 2] + _NAME_START if ros1 else ((header[:, 2] + 19) & ~7) + 4
        whole = body + 8 * kind.doubles <= size[rows]
        rows, header, body = rows[whole], header[whole], body[whole]
        doubles = gather(data, start[rows] + body + 8 * kind.first, f"{order}f8", kind.count + kind.has_covariance)
        seconds = header[:, 0] if ros1 else header[:, 0].astype(np.int32).astype(np.int64)
        stamp_ns[rows] = seconds * 10**9 + header[:, 1]
        values[rows] = doubles[:, : kind.count]
        is_absent = kind.has_covariance & (doubles[:, -1] == -1.0)
        if kind.needs_zeros:
            is_absent &= ~doubles[:, :-1].any(axis=1)
        flag[rows] = np.where(is_absent, UNAVAILABLE, USABLE)
    return stamp_ns, values, flag


class Encoder:
    """Writes little-endian messages of one type in one frame."""

    def __init__(self, kind: MessageType, *frames: str) -> None:
        """`frames` are the header's frame and, for `Odometry`, the child frame."""
        self.kind, self._frame = kind, b""
        for name in (frame.encode() + b"\0" for frame in frames):
            self._frame += bytes(-len(self._frame) % 4) + struct.pack("<I", len(name)) + name
        self._frame += bytes(-len(self._frame) % 8)
        self._pack = struct.Struct(f"<4sII{len(self._frame)}s{self.kind.doubles}d").pack

    def encode(self, stamp_ns: int, *doubles: float) -> bytes:
        """One payload, from all of the type's doubles in the order of its definition."""
        seconds, nanoseconds = divmod(stamp_ns, 1_000_000_000)
        return self._pack(b"\0\1\0\0", seconds & 0xFFFFFFFF, nanoseconds, self._frame, *doubles)

    def encode_many(self, stamp_ns: Ints, doubles: Floats) -> list[bytes]:
        """N payloads, from stamps (N,) and doubles (N, kind.doubles)."""
        body = 12 + len(self._frame)
        payloads = np.empty((len(stamp_ns), body + 8 * self.kind.doubles), np.uint8)
        payloads[:, :body] = np.frombuffer(b"\0\1\0\0" + bytes(8) + self._frame, np.uint8)
        payloads[:, 4:12] = np.column_stack(np.divmod(stamp_ns, 10**9)).astype("<u4").view(np.uint8)
        payloads[:, body:] = np.ascontiguousarray(doubles, "<f8").view(np.uint8)
        return list(payloads.view(f"V{payloads.shape[1]}")[:, 0].tolist())


QuaternionStampedEncoder = partial(Encoder, QUATERNION_STAMPED)
Vector3StampedEncoder = partial(Encoder, VECTOR3_STAMPED)


def reading_doubles(kind: MessageType, xyz: Floats) -> Floats:
    """(N, kind.doubles) for a sensor's readings (N, 3). An `Imu` has its other parts marked as absent."""
    doubles = np.zeros((len(xyz), kind.doubles))
    if kind.name == IMU.name:
        doubles[:, [3, 4, IMU_RATE.first + 3, IMU.first + 3]] = 1.0, -1.0, -1.0, -1.0
    put_readings(kind, doubles, slice(None), xyz)
    return doubles


def put_readings(kind: MessageType, doubles: Floats, rows: slice | Ints, xyz: Floats) -> None:
    """Write readings (M, 3) into these rows of `doubles`, and mark them as present."""
    doubles[rows, kind.first : kind.first + 3] = xyz
    if kind.has_covariance:
        doubles[rows, kind.first + 3] = 0.0
