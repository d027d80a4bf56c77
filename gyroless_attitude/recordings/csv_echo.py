"""The columns of `ros2 topic echo --csv`, which writes a message's fields in order, and no header."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence


def _fields(name: str, parts: str = "xyz") -> list[str]:
    return [f"{name}.{part}" for part in parts]


_POSE = [*_fields("pose.position"), *_fields("pose.orientation", "xyzw")]
_TWIST = [*_fields("twist.linear"), *_fields("twist.angular")]
_POSE_WITH_COVARIANCE = [*(f"pose.{field}" for field in _POSE), 36]
_TWIST_WITH_COVARIANCE = [*(f"twist.{field}" for field in _TWIST), 36]
# What follows the header in each type. A number stands for a covariance of that many entries.
_TYPES: dict[str, Sequence[object]] = {
    "Imu": [*_fields("orientation", "xyzw"), 9, *_fields("angular_velocity"), 9, *_fields("linear_acceleration"), 9],
    "MagneticField": [*_fields("magnetic_field"), 9],
    "Vector3Stamped, or PointStamped": _fields("vector"),
    "QuaternionStamped": _fields("quaternion", "xyzw"),
    "TwistStamped": _TWIST,
    "TwistWithCovarianceStamped": _TWIST_WITH_COVARIANCE,
    "PoseStamped": _POSE,
    "PoseWithCovarianceStamped": _POSE_WITH_COVARIANCE,
    "Odometry": ["child_frame_id", *_POSE_WITH_COVARIANCE, *_TWIST_WITH_COVARIANCE],
    "NavSatFix": ["status.status", "status.service", "latitude", "longitude", "altitude", 9, "covariance_type"],
}
_HEADER = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
_MOST_INFO = 5  # cells that --include-message-info puts first; their number depends on the release
_STAMP = re.compile(r"\d{1,10}([.,]0+)? \d{1,9}([.,]0+)?")  # a spreadsheet may add the decimals
_NUMBER = re.compile(r"[-+.,\de]+")
_WIDE = 15  # cells; a narrower row with a number for its frame may be any table's
_HIDDEN_ARRAY = "<array"  # --no-arr writes one such cell for each


def echo_columns(row: Sequence[str]) -> list[str] | None:
    """Names for a row's cells, as `rostopic echo -p` would give them, or None if it is not a known message."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    is_brief = any(cell.startswith(_HIDDEN_ARRAY) for cell in cells)
    for first in range(_MOST_INFO + 1):
        seconds, nanoseconds, frame = [*cells[first:], "", "", ""][: len(_HEADER)]
        is_frame = not _NUMBER.fullmatch(frame) or (frame.isdigit() and len(cells) >= _WIDE)
        if _STAMP.fullmatch(f"{seconds} {nanoseconds}") and is_frame:
            for fields in _TYPES.values():
                names = [*["info"] * first, *_HEADER, *_expanded(fields, is_brief)]
                if len(names) == len(cells) and is_brief == ("covariance" in names):
                    return [f"field.{name}" for name in names]
    return None


def _expanded(fields: Sequence[object], is_brief: bool) -> Iterator[str]:
    for field in fields:
        if isinstance(field, int):
            yield from ["covariance"] if is_brief else (f"covariance{index}" for index in range(field))
        else:
            yield str(field)
