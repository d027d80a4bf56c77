"""Which of a recording's topics are sensors, of what kind, and in what unit."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np

from ..analysis.corrections import followed_by
from ..analysis.timing import Timing
from ..config import Config, Sensor
from ..data import cdr
from ..data.input_types import BY_NAME, INPUT_TYPES
from ..data.messages import Messages
from ..geometry.frames import GRAVITY
from ..recordings.recording import Recording, TopicInfo
from ..recordings.topics import full_name
from ..sensing import limits
from .kinds import judge_kind, kind_by_name
from .units import DEGREES_PER_SECOND, RADIANS_PER_SECOND, G, Unit, stated_unit
from .values import Values

Reader = Callable[[Sequence[str | None]], Iterable[Messages]]  # the messages of the named topics

MAX_SOURCES = 64
SENSORS = ("accelerometer", "magnetometer")
_KINDS = (*SENSORS, "velocity", "position", "direction", "reference", "gyroscope", "other")
_AT_REST = 0.12  # of gravity: the error of an uncalibrated sensor
_LEAST_RATE_CEILING = 0.5  # rad/s; a gyroscope's readings that pile up below this are those of rest

_BY_TYPE = {cdr.IMU.name: "accelerometer", cdr.MAGNETIC_FIELD.name: "magnetometer"}
_PLAIN_VECTORS = ("csv", cdr.VECTOR3_STAMPED.name, cdr.TWIST_STAMPED.name)


@dataclass
class Source:
    """One topic of vectors, and what has been measured of it. What could not be measured is None."""

    topic: TopicInfo
    kind: str  # as in `Config.inputs`, or "other"
    name: str  # in findings
    sensor: Sensor | None = None  # its block in the parameter file
    rpy: tuple[float, float, float] = (0.0, 0.0, 0.0)  # rad, from TF, for one that has no block
    timing: Timing = field(default_factory=Timing)
    values: Values = field(default_factory=Values)
    clock_offset: float = 0.0  # s by which its stamps lead the others' on arrival
    shift: float = 0.0  # s by which they lead as a whole, if that is another clock
    skew: float | None = None  # s by which its stamps follow the first accelerometer's
    lag: float | None = None  # s by which its readings follow the others', whatever the stamps say
    is_frozen: bool = False  # for a while
    counts: dict[str, int] = field(default_factory=dict)  # as `Estimator.counts` gives them
    rest_length: float | None = None  # raw
    noise: float | None = None  # raw, per axis, at rest
    disagreement: float | None = None  # m/s² per axis, from the other accelerometers at rest
    is_in_doubt: bool = False  # its kind is only a guess from its name, until `identify` has seen its values
    seems_in_degrees: bool = False  # a gyroscope, whose readings the accelerometers could not miss if they were rad/s

    @property
    def length(self) -> float:
        """Of a raw reading: at rest if possible, and before a fall that takes up most of the recording."""
        if self.rest_length is not None:
            return self.rest_length
        return self.values.first_length if self.falls(self.values.length) else self.values.length

    def falls(self, length: Any) -> Any:
        """Whether readings of this length are a fall's, because the first ones showed gravity in m/s²."""
        began_at_rest = self.kind == "accelerometer" and abs(self.values.first_length / GRAVITY - 1) < _AT_REST
        return began_at_rest & (length < limits.WEIGHT[0] * GRAVITY)

    @property
    def unit(self) -> str:
        """The apparent unit of a sensor's raw readings, or "?"."""
        if self.kind not in ("accelerometer", "gyroscope"):
            return limits.field_unit(self.length) if self.kind == "magnetometer" else "-"
        if unit := self.known_unit:
            return unit.name
        return limits.accelerometer_unit(self.length, is_at_rest=self.rest_length is not None)

    @property
    def known_unit(self) -> Unit | None:
        """An accelerometer's or gyroscope's, if its title states it or its values show one that is not SI."""
        stated = stated_unit(self.topic.unit)
        stated = stated if stated and stated.kind == self.kind else None
        if self.kind == "gyroscope":
            return stated or (DEGREES_PER_SECOND if self.seems_in_degrees else RADIANS_PER_SECOND)
        if self.kind != "accelerometer":
            return None
        if stated and limits.accelerometer_unit(stated.size * self.length, is_at_rest=False) == "m/s²":
            return stated
        # Where the title and gravity disagree, gravity is believed. Without gravity there is only the title.
        seen = limits.accelerometer_unit(self.length, is_at_rest=self.rest_length is not None)
        return G if seen == "g" else stated if seen == "?" else None

    @property
    def in_si_units(self) -> Sensor:
        """The sensor as it is given, with a unit that was left out put right, so that it is not told twice."""
        sensor = self.sensor or Sensor(self.topic.name, "unused", rpy=self.rpy)
        size, given = self.known_unit.size if self.known_unit else 1.0, np.linalg.norm(sensor.body_from_raw, 2)
        is_unscaled = abs(np.log(given)) < abs(np.log(given / size))
        return followed_by(sensor, size * np.eye(3)) if is_unscaled else sensor

    @property
    def gain(self) -> float:
        """By how much `in_si_units` scales its raw readings."""
        return float(np.cbrt(abs(np.linalg.det(self.in_si_units.body_from_raw))))

    @property
    def range(self) -> float | None:
        """The `range` to set for an accelerometer or gyroscope that clips below its given one."""
        return self.ceiling[0]

    @property
    def ceiling(self) -> tuple[float | None, int]:
        """That range, and how many readings have piled up at it."""
        if self.kind == "accelerometer":
            return self.values.ceiling()
        return self.values.ceiling(_LEAST_RATE_CEILING / self.gain) if self.kind == "gyroscope" else (None, 0)


def configured_sources(recording: Recording, config: Config) -> list[Source]:
    """The inputs of `config` that the recording has, in its order."""
    by_name = {topic.name: topic for topic in recording.topics if topic.count}
    return [
        Source(by_name[name], one.kind, one.name, sensor, values=Values(sensor.range if sensor else np.inf))
        for name, one, sensor in zip_longest(recording.resolve(config), config.inputs, config.sensors)
        if name in by_name
    ]


def guessed_sources(recording: Recording, namespace: str | None, fixes: dict[str, list[str]]) -> list[Source]:
    """All topics that look like inputs. The first of each of `fixes` is the velocity or the position."""
    prefix = full_name("", namespace or "").rstrip("/") + "/"
    topics = [t for t in recording.topics if t.count and (t.type == "csv" or t.name.startswith(prefix))]
    aids = {names[0]: (kind, kind) for kind, names in reversed(fixes.items()) if names} | _directions(topics)
    topics = [topic for topic in topics if topic.name in aids or topic.type in (*_BY_TYPE, *_PLAIN_VECTORS)]
    copies, sources = _copies([topic.name for topic in recording.topics]), []
    for topic in sorted(topics, key=_natural_order):
        is_copy = topic.name in copies
        kind, name = aids.get(topic.name, ("other" if is_copy else _kind(topic), topic.name[:120]))
        is_open = not is_copy and topic.name not in aids and topic.type in _PLAIN_VECTORS[:2] and not topic.has_rate
        sources.append(Source(topic, kind, name, is_in_doubt=is_open))
        if topic.has_rate and kind == "accelerometer":
            sources.append(Source(topic, "gyroscope", f"{name}/angular_velocity"))
    return sorted(sources, key=lambda source: _KINDS.index(source.kind))[:MAX_SOURCES]


def _directions(topics: list[TopicInfo]) -> dict[str, tuple[str, str]]:
    """The kind and name of each direction and reference, by its topic. In CSV, a direction shows by its reference."""
    types, found = {topic.name: topic.type for topic in topics}, {}
    for topic, its_type in types.items():
        if re.search("(^|/|^imu_)mag_reference$", topic):
            found[topic] = "reference", "mag_reference"
            continue
        if its_type == "csv" and f"{topic}_reference" in types and topic not in ("mag", "imu_mag"):
            name, reference = topic, f"{topic}_reference"
        elif topic.endswith("/direction") and BY_NAME.get(its_type) in INPUT_TYPES["direction"]:
            name, reference = topic.split("/")[-2] or "direction", topic.removesuffix("direction") + "reference"
        else:
            continue
        found[topic] = "direction", name
        if types.get(reference) in _PLAIN_VECTORS:
            found[reference] = "reference", f"{name}_reference"
    return found


def silent_topics(recording: Recording) -> list[str]:
    """The sensors' topics that the recording names, but has no message on."""
    return [topic.name for topic in recording.topics if not topic.count and _kind(topic) in SENSORS]


def identify(sources: list[Source]) -> None:
    """Settle the kinds that were guessed, now that the values are known."""
    for source in sources:
        if source.is_in_doubt:
            source.kind = judge_kind(source.topic, source.values, [other.topic for other in sources])
        if source.kind == "gyroscope" and source.values.is_constant:  # as an accelerometer's driver fills it in
            source.kind = "other"
    for source in of_kind(sources, "accelerometer"):
        if not source.values.usable and any(other.topic is source.topic for other in of_kind(sources, "gyroscope")):
            source.kind = "other"  # a gyroscope's driver does the same
    typed = {source.kind for source in sources if source.topic.type in _BY_TYPE}
    for source in sources:
        if source.is_in_doubt and source.kind in typed:  # some drivers repeat a message's fields as plain vectors
            source.kind = "other"


def vehicles(sources: list[Source]) -> list[str]:
    """The namespaces that each hold an array, where the same sensors' topics appear in several."""
    members = defaultdict(set)
    for source in of_kind(sources, "accelerometer"):
        parts = source.topic.name.split("/")
        for cut in range(1, len(parts)):
            members["/".join(parts[:cut]) or "/"].add("/".join(parts[cut:]))
    arrays = {name: topics for name, topics in members.items() if len(topics) >= 3}
    return sorted(name for name in arrays if any(len(arrays[name] & arrays[o]) >= 3 for o in arrays if o != name))


def of_kind(sources: list[Source], kind: str) -> list[Source]:
    return [source for source in sources if source.kind == kind]


def _kind(topic: TopicInfo) -> str:
    if topic.has_rate:
        return "gyroscope" if topic.stem.endswith("angular_velocity") else "accelerometer"
    return _BY_TYPE.get(topic.type) or (topic.type in _PLAIN_VECTORS[:2] and kind_by_name(topic)) or "other"


def _copies(names: list[str]) -> set[str]:
    """The topics on which a filter repeats raw data: `data` beside `data_raw`, and `observer_node`'s own."""
    sources = (("/data_raw", "/data"), ("/attitude", "/imu/data"), ("/attitude", "/angular_velocity"))
    return {name.removesuffix(ending) + copy for name in names for ending, copy in sources if name.endswith(ending)}


def _natural_order(topic: TopicInfo) -> str:
    """So that imu2 comes before imu10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(8), topic.name)
