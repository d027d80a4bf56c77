"""Sensor readings on their way in: what the node, the readers and the simulator all produce."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from ..base.arrays import Floats, Ints

# Values of Messages.flag.
USABLE = 0
UNAVAILABLE = 1  # the driver set the reading's covariance[0] to -1, or a receiver has no fix
MALFORMED = 2  # the message could not be decoded; its stamp means nothing


@dataclass(frozen=True)
class Messages:
    """Raw readings in order of arrival, from any mix of sensors."""

    stamp_ns: Ints  # (N,) header stamps
    channel: Ints  # (N,) index into Config.channels
    xyz: Floats  # (N, 3) as the driver gave it, in the sensor's own frame
    flag: Ints  # (N,) USABLE, UNAVAILABLE or MALFORMED
    variance: Floats | None = None  # (N, 3) of a velocity or position, on each axis; unknown unless positive
    covariance: Floats | None = None  # (N, 3) between its axes: xy, xz and yz

    def __len__(self) -> int:
        return len(self.stamp_ns)

    def __getitem__(self, index: slice | np.ndarray) -> Messages:
        return Messages(*(None if array is None else array[index] for array in vars(self).values()))  # type: ignore[arg-type]

    @staticmethod
    def from_values(stamp_ns: Ints, channel: Ints, values: Floats, flag: Ints) -> Messages:
        """From values (N, 3), or (N, 9) with the variances and covariances after x, y and z."""
        xyz, *spread = (np.ascontiguousarray(values[:, first : first + 3]) for first in range(0, values.shape[1], 3))
        return Messages(stamp_ns, channel, xyz, flag, *spread)

    @staticmethod
    def from_decoded(channels: Sequence[int], rows: Sequence[tuple]) -> Messages:
        """From one or more rows as the decoders give them: (stamp_ns, x, y, z, flag), and six more for a fix."""
        stamps, x, y, z, flags, *spread = zip_longest(*rows, fillvalue=0.0)
        labels = np.array((stamps, channels, flags), np.int64)
        return Messages.from_values(labels[0], labels[1], np.array((x, y, z, *spread)).T, labels[2])

    @staticmethod
    def from_rows(stamp_ns: Ints, readings: Floats) -> Messages:
        """Flatten stamps (N,) and readings (N, channels, 3), in which three NaNs mean no sample."""
        row, channel = np.nonzero(~np.isnan(readings).all(axis=2))
        return Messages(stamp_ns[row], channel.astype(np.int64), readings[row, channel], np.zeros(len(row), np.int64))

    @staticmethod
    def concatenate(parts: Sequence[Messages]) -> Messages:
        """Join one or more batches in order."""

        def joined(arrays: list[Floats | None]) -> Floats | None:
            if all(array is None for array in arrays):
                return None
            pairs = zip(parts, arrays, strict=True)
            return np.concatenate([np.zeros((len(part), 3)) if array is None else array for part, array in pairs])

        return Messages(
            np.concatenate([part.stamp_ns for part in parts]),
            np.concatenate([part.channel for part in parts]),
            np.concatenate([part.xyz for part in parts]),
            np.concatenate([part.flag for part in parts]),
            joined([part.variance for part in parts]),
            joined([part.covariance for part in parts]),
        )


@dataclass(frozen=True)
class Truth:
    """The true motion, where a simulator or a tracking system supplies it."""

    stamp_ns: Ints  # (N,)
    quaternion_xyzw: Floats  # (N, 4) body to world
    angular_velocity: Floats  # (N, 3) rad/s, body frame; NaN where unknown

    def __getitem__(self, index: slice) -> Truth:
        return Truth(*(array[index] for array in vars(self).values()))

    @staticmethod
    def concatenate(parts: Sequence[Truth]) -> Truth:
        return Truth(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
