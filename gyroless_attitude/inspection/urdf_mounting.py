"""Where a bag's /tf_static puts the sensors, and whether a parameter file agrees."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from transforms3d.affines import compose
from transforms3d.euler import mat2euler

from ..analysis.corrections import angle_of, nearest_orthogonal
from ..base.arrays import Floats
from ..base.findings import Finding
from ..base.text import listing
from ..config import Config, Direction, Sensor
from ..config.ros_yaml import format_value
from ..recordings.recording import Recording
from ..recordings.static_frames import StaticFrames, frame_of, read_static_frames
from ..sensing import catalogue, limits
from .sources import Source, of_kind


@dataclass(frozen=True)
class Mounting:
    """What TF says, in the frame `body`."""

    body: str
    poses: dict[str, Floats]  # by topic, T_body_sensor (4, 4)
    unplaced: dict[str, str]  # by topic, why it has no pose
    antenna: Floats | None  # (3,) m

    def describe(self) -> str:
        lines = [f"Mounting from /tf_static, with {self.body} as the body frame:"]
        lines += [f"  {topic}: position {position(T)}, rpy {rpy(T)}" for topic, T in self.poses.items()]
        lines += [f"  {topic}: unknown, as {reason}" for topic, reason in self.unplaced.items()]
        if self.antenna is not None:
            lines.append(f"  antenna: {numbers(self.antenna)}")
        return "\n".join(lines)


def position(T_body_sensor: Floats) -> str:
    """As a parameter file has it."""
    return numbers(T_body_sensor[:3, 3])


def rpy(T_body_sensor: Floats) -> str:
    """As a parameter file has it. Rounding first keeps a pitch of 90° from turning noise into roll and yaw."""
    return numbers(mat2euler(T_body_sensor[:3, :3].round(12) + 0.0))


def read_mounting(
    recording: Recording, sources: list[Source], fixes: dict[str, list[str]], config: Config | None
) -> Mounting | None:
    """None if TF places no accelerometer. Fills in each source's `rpy`. The antenna is that of the first of `fixes`."""
    accelerometers = [source.topic.name for source in of_kind(sources, "accelerometer")]
    static = read_static_frames(recording, accelerometers[0]) if accelerometers else None
    if static is None:
        return None
    others = [source.topic.name for source in sources if source.kind in ("magnetometer", "gyroscope", "direction")]
    receivers = [fixes[kind][0] for kind in ("position", "velocity") if fixes.get(kind)]
    wanted = {*accelerometers, *others, *receivers}
    frames = {topic.name: frame_of(recording, topic) for topic in recording.topics if topic.name in wanted}
    array = [frames[topic] for topic in accelerometers]
    body = static.body(array, config.frame_id.lstrip("/") if config else None)
    if body is None:
        recording.notes.add(
            f"/tf_static has none of the accelerometers' frames ({listing([repr(f) for f in dict.fromkeys(array)], 8)})"
            f"; it has {listing(sorted(static.names), 12)}. Set each driver's frame_id to its link in the URDF."
        )
        return None
    poses, unplaced = {}, {}
    for topic in dict.fromkeys((*accelerometers, *others)):
        frame = frames[topic]
        if array.count(frame) > 1:
            unplaced[topic] = (
                f"several accelerometers name the frame {frame[:80]!r}. Give each driver its own frame_id."
            )
        elif (T_body_sensor := static.transform(body, frame)) is None:
            unplaced[topic] = f"nothing static joins its frame {frame[:80]!r} to the body."
        else:
            poses[topic] = T_body_sensor
    for source in sources:
        source.rpy = mat2euler(poses.get(source.topic.name, np.eye(4)))
    return Mounting(
        body, poses, unplaced, _antenna(static, body, [frames[t] for t in receivers]) if receivers else None
    )


def _antenna(static: StaticFrames, body: str, frames: list[str]) -> Floats | None:
    """A fix's frame is often the world's or the body's, and then only a link's name can tell."""
    named = [frame for frame in static.names if re.search("gps|gnss|antenna", frame.lower())]
    leaves = [frame for frame in named if not any(frame in static.lineage(other)[1:] for other in named)]
    for frame in (*frames, *(leaves if len(leaves) == 1 else ())):
        is_own = frame not in static.lineage(body) and not frame.endswith(("base_link", "base_footprint", "_frd"))
        if is_own and (T_body_antenna := static.transform(body, frame)) is not None:
            return T_body_antenna[:3, 3]
    return None


def disagreements(mounting: Mounting, config: Config, topics: Sequence[str | None]) -> Iterator[Finding]:
    """`topics` are the recording's, for each of `config.channels`."""
    by_name = dict(zip(config.channels, topics, strict=True))
    sensors: list[Sensor | Direction] = [*config.sensors, *config.directions]
    pairs = {
        sensor.name: (_given_pose(sensor), T)
        for sensor in sensors
        if (T := mounting.poses.get(by_name[sensor.name] or "")) is not None
    }
    wrong = {name: differences for name, (given, T) in pairs.items() if (differences := _differences(given, T))}
    given, T = next(iter(pairs.values()), (np.eye(4), np.eye(4)))
    T_file_body = given @ np.linalg.inv(T)
    if len(wrong) > 2 and not any(_differences(given, T_file_body @ T) for given, T in pairs.values()):
        T_body_file = np.linalg.inv(T_file_body)
        yield catalogue.TF_BODY(body=mounting.body, position=position(T_body_file), rpy=rpy(T_body_file))
        return
    for name, differences in wrong.items():
        yield catalogue.TF_MISMATCH(name, body=mounting.body, differences=", and ".join(differences))
    if mounting.antenna is not None and np.linalg.norm(mounting.antenna - config.antenna) > limits.TF_ANTENNA:
        difference = f"it is {numbers(config.antenna)} in the file and {numbers(mounting.antenna)} in TF"
        yield catalogue.TF_MISMATCH("antenna", body=mounting.body, differences=difference)


def _given_pose(sensor: Sensor | Direction) -> Floats:
    """T_body_sensor (4, 4), with any turn in its `matrix`. Only an accelerometer's position is not NaN."""
    turn = nearest_orthogonal(getattr(sensor, "body_from_raw", sensor.R_body_sensor))
    R_body_sensor = turn if np.linalg.det(turn) > 0 else sensor.R_body_sensor
    return np.asarray(compose(getattr(sensor, "position", [np.nan] * 3), R_body_sensor, np.ones(3)))


def _differences(T_given: Floats, T_static: Floats) -> list[str]:
    distance = np.linalg.norm(T_given[:3, 3] - T_static[:3, 3])
    angle = np.degrees(angle_of(T_given[:3, :3].T @ T_static[:3, :3]))
    differences = []
    if distance > limits.TF_DISTANCE:
        differences.append(f"its position is {distance * 1000:.0f} mm from TF's {position(T_static)}")
    if angle > limits.TF_ANGLE:
        differences.append(f"its rpy is {angle:.0f}° from TF's {rpy(T_static)}")
    return differences


def numbers(values: Sequence[float] | Floats) -> str:
    """To a micrometre or a microradian."""
    return format_value((np.round(values, 6) + 0.0).tolist())
