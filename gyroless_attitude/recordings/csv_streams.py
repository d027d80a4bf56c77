"""Which columns of a CSV file belong together as one sensor's x, y and z, and by what names they go."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from ..base.arrays import Floats, Ints
from ..data import cdr
from ..data.fix_messages import Origin, fix_reader
from ..data.input_types import INPUT_TYPES
from ..data.messages import USABLE
from .csv_header import TRUTH_RATE_COLUMNS, UNIT, Header, axes, plain_name, sensor_name
from .recording import TopicInfo

_POSITION, _TWIST, _RATE = axes("pose_pose_position"), axes("twist_twist_linear"), axes("angular_velocity")
_ORIENTATION = (*axes("pose_pose_orientation"), "pose_pose_orientation_w")
# Each type's fields as PlotJuggler and `rostopic echo -p` name them: those needed, and those used if present.
# A type comes before any other that would claim some of its fields.
_MESSAGES = (
    (cdr.ODOMETRY, (*_TWIST, *_ORIENTATION), _POSITION),
    (cdr.NAV_SAT_FIX, ("latitude", "longitude"), ("altitude", "status_status")),
    (cdr.IMU, axes("linear_acceleration"), ()),
    (cdr.IMU, _RATE, ()),
    (cdr.MAGNETIC_FIELD, axes("magnetic_field"), ()),
    (cdr.TWIST_WITH_COVARIANCE_STAMPED, _TWIST, ()),
    (cdr.TWIST_STAMPED, axes("twist_linear"), ()),
    (cdr.POSE_STAMPED, _POSITION, ()),
    (cdr.POSE_STAMPED, axes("pose_position"), ()),
    (cdr.POINT_STAMPED, axes("point"), ()),
    (cdr.VECTOR3_STAMPED, axes("vector"), ()),
)
# Where those fields lie among the doubles of a type whose reading must be worked out. The status comes last.
_PLACES = {cdr.ODOMETRY: [43, 44, 45, 3, 4, 5, 6, 0, 1, 2], cdr.NAV_SAT_FIX: [0, 1, 2, -1]}
# What loggers call one kind of sensor, in a file that holds other kinds too.
WORDS = {
    "accelerometer": ("a", "acc", "accel", "acceleration", "accelerometer", "linear_acceleration"),
    "magnetometer": ("m", "mag", "magnetometer", "magnetic_field"),
    "gyroscope": ("g", "w", "gyr", "gyro", "gyroscope", "omega", "rate", "angular_rate", "angular_velocity"),
    "velocity": ("twist_linear", "twist_twist_linear"),
    "position": ("point", "pose_position", "pose_pose_position", "latitude"),
}
_MAY_LACK_Z = ("velocity", "position")


@dataclass(frozen=True, eq=False)
class Stream:
    """One sensor's columns."""

    header: Header
    name: str  # a topic, with its leading slash, or else a name for a sensor, in lower case
    type: str  # the topic's, or "csv"
    owner: str  # what the names of its other columns begin with, such as its stamps'
    columns: list[int]  # x, y and, if there is one, z; or the fields of `message`
    aliases: tuple[str, ...]  # plain names, the first of which is its columns'
    message: cdr.MessageType | None = None  # of which its columns are fields
    rate: list[int] | None = None  # an Imu's angular velocity; also `columns`, if its acceleration was left out

    def info(self, count: int) -> TopicInfo:
        unit = UNIT.search(self.header.cells[self.columns[0]])
        return TopicInfo(self.name, self.type, count, self.aliases[0], unit[1].strip() if unit else "", bool(self.rate))

    def serves(self, kind: str) -> bool:
        """Whether it can be an input of that kind."""
        if self.message is cdr.IMU and (self.type != "csv" or kind in ("accelerometer", "gyroscope")):
            return bool(self.rate) if kind == "gyroscope" else kind == "accelerometer" and self.rate != self.columns
        return self.type == "csv" or self.message in INPUT_TYPES[kind]

    def reader(
        self, role: str, world_frame: str, origin: Origin
    ) -> tuple[list[int], Callable[[Floats], tuple[Floats, Ints]]]:
        """The columns to read, and for one pass a function from their values (N, k) to readings (N, 3) and flags."""
        kind = self.message if self.message in _PLACES else None
        read = fix_reader(role, kind, world_frame, origin) if kind else None

        def readings(values: Floats) -> tuple[Floats, Ints]:
            xyz, flag = np.full((len(values), 3), np.nan), np.full(len(values), USABLE)
            if not (kind and read):
                xyz[:, : len(self.columns)] = values
                return xyz, flag
            doubles = np.full(kind.doubles + 1, np.nan)
            for row in np.flatnonzero(~np.isnan(values).all(axis=1)):
                doubles[_PLACES[kind][: len(self.columns)]] = values[row]
                xyz[row], flag[row], _ = read(int(np.nan_to_num(doubles[-1])), doubles[:-1])
            return xyz, flag

        return self.rate if role == "gyroscope" and self.rate else self.columns, readings


def find_streams(header: Header, in_folder: bool) -> list[Stream]:
    """In a folder, a file's only vector takes the file's name, and several take it as a prefix."""
    file, streams = plain_name(header.path.stem), list(_messages(header))
    taken = {column for stream in streams for column in stream.columns}
    # A message's other vectors, such as an Imu's angular velocity, are not sensors.
    others = tuple(f"{s.owner}_" for s in streams if s.type != "csv" or s.owner == "field")
    for vectors in (_vectors(header, in_folder), _odd_vectors(header)):
        for stem, names in vectors.items():
            may_lack_z = stem in _MAY_LACK_Z or (in_folder and file in _MAY_LACK_Z)
            columns = header.columns(names) or (header.columns(names[:2]) if may_lack_z else None)
            is_new = columns and columns[0] not in taken and not any(s.name == (stem or file) for s in streams)
            if columns and is_new and not stem.startswith(others):
                streams.append(Stream(header, stem or file, "csv", stem, columns, (stem or file,)))
                taken.update(columns)
        if streams and in_folder:  # where a further vector would change the name of the first
            break
    streams.sort(key=lambda stream: stream.columns[0])

    def name(stream: Stream) -> str:
        return sensor_name(stream.name if not in_folder else f"{file}_{stream.name}" if streams[1:] else file)

    return [replace(stream, name=name(stream)) if stream.type == "csv" else stream for stream in streams]


def matching(streams: Sequence[Stream], known_as: Sequence[str], kind: str) -> list[Stream]:
    """The streams that best fit an input: by a name that it is `known_as`, alone or with a word for its kind."""
    bases = [plain_name(name) for name in known_as]
    names = [*bases, *(f"{base}_{word}" for base in bases for word in WORDS.get(kind, ()))]
    usable = [stream for stream in streams if stream.serves(kind)]
    by_name = ([stream for stream in usable if plain_name(stream.name) == wanted] for wanted in names)
    by_alias = ([stream for stream in usable if wanted in stream.aliases] for wanted in names)
    return next(filter(None, (*by_name, *by_alias)), [])


def _messages(header: Header) -> Iterator[Stream]:
    """The columns that are named as a message's fields. With slashes or dots before those, they name its topic."""
    taken: set[int] = set()
    for kind, needed, optional in _MESSAGES:
        for name in header.names:
            prefix = name.removesuffix(needed[0])
            columns = header.columns([prefix + field for field in needed]) if prefix[-1:] in "_" else None
            if prefix == name or not columns or columns[0] in taken:
                continue
            columns += map(header.names.index, takewhile(header.names.__contains__, (prefix + f for f in optional)))
            rate = header.columns([prefix + field for field in _RATE]) if kind is cdr.IMU else None
            stem, owner = name.removesuffix("_x"), prefix[:-1]
            path = UNIT.sub("", header.cells[columns[0]]).strip().replace(".", "/")
            if owner not in ("", "field") and "/" in path:
                taken.update(columns, rate or ())
                topic = "/" + path[: -len(needed[0]) - 1].strip("/")
                yield Stream(header, topic, kind.name, owner, columns, (stem, owner), kind, rate)
            elif kind is not cdr.NAV_SAT_FIX or {"field", "position"} & {owner, plain_name(header.path.stem)}:
                # Outside `rostopic`'s own form, an angular velocity is a vector by itself.
                rate = rate if owner == "field" or needed is _RATE else None
                taken.update(columns, rate or ())
                yield Stream(header, stem, "csv", owner, columns, (stem,), kind, rate)


def _vectors(header: Header, in_folder: bool) -> dict[str, tuple[str, ...]]:
    """The names that each vector's columns would have, by their stem. Loggers also write `AccX` and `ax`."""
    pattern = r"(.*?)(_?)x" if in_folder else r"(?:(.*)(_))?x"
    matches = [match.groups("") for name in header.names if (match := re.fullmatch(pattern, name))]
    return {stem: tuple(f"{stem}{joint}{axis}" for axis in "xyz") for stem, joint in matches}


def _odd_vectors(header: Header) -> dict[str, tuple[str, ...]]:
    """The same, with the axis anywhere in the name: `1X`, `X1`, `acc_x_2`, `xgyro`. Quaternions are left out."""
    counts, found = Counter(header.names), {}
    for name in header.names:
        for before, after in ((name[:at], name[at + 1 :]) for at, letter in enumerate(name) if letter == "x"):
            *names, fourth = (f"{before}{axis}{after}" for axis in "xyzw")
            if all(counts[one] == 1 for one in names) and not counts[fourth] and tuple(names) != TRUTH_RATE_COLUMNS:
                found[plain_name(f"{before}_{after}")] = tuple(names)
    return {stem: names for stem, names in found.items() if stem}
