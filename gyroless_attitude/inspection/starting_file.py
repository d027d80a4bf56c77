"""A first parameter file, from the topics that a recording has."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ..base.errors import InputError
from ..base.text import listing
from ..config import MAX_ACCELEROMETERS, MAX_DIRECTIONS, MAX_GYROSCOPES, MAX_MAGNETOMETERS, Config, declared
from ..config.ros_yaml import PARAMETERS_KEY, format_value
from ..recordings.topics import full_name
from .sources import Source, of_kind, vehicles
from .survey import Survey
from .urdf_mounting import Mounting, numbers, position, rpy
from .vehicle import likely_vehicle

_HEADER = """\
# A starting point, from gyroless inspect. Where a position has a # before it, the recording did not tell it:
# nothing runs until you have measured and entered it, and removed the #.
# Body frame: x forward, y left, z up. Then run gyroless calibrate.
"""
_DIRECTION_HINT = "# If one is a direction, such as the sun's, list it under directions and give its reference."
_RESERVED = {
    "accelerometers",
    "magnetometers",
    "gyroscopes",
    "directions",
    "velocity",
    "position",
    *(parameter.name for parameter in declared(Config)),
}


def starting_file(survey: Survey, namespace: str | None, fixes: dict[str, list[str]], mounting: Mounting | None) -> str:
    """The file's text. Topics are as recorded, or relative to `namespace` if that is given."""
    usable = [source for source in survey.sources if source.values.usable]
    accelerometers = of_kind(usable, "accelerometer")[:MAX_ACCELEROMETERS]
    magnetometers = of_kind(usable, "magnetometer")[:MAX_MAGNETOMETERS]
    if not accelerometers:
        raise InputError("No parameter file was written, as the recording has no accelerometer. Record the Imu topics.")
    if found := vehicles(usable):
        raise InputError(f"No parameter file was written. Choose one of {listing(found)} with --namespace.")

    lines, taken = ["estimator: kalman", "vehicle: {}  # {}".format(*likely_vehicle(survey))], set(_RESERVED)
    if mounting and mounting.body != Config.fixed_frame:
        lines.append(
            f"frame_id: {format_value(mounting.body)}  # the body frame, in which /tf_static places the sensors"
        )

    def listed(key: str, names: list[str], sources: list[Source], remark: str = "") -> Iterator[str]:
        yield ""
        if names:
            yield f"{key}: {format_value(names)}{remark}"
        for name, source in zip(names, sources, strict=True):
            yield f"{format_value(name)}:"
            yield from (f"  {line}" for line in _block(name, source, namespace, mounting))

    lines += listed("accelerometers", _names(accelerometers, "imu", taken), accelerometers)
    if gyroscopes := of_kind(usable, "gyroscope")[:MAX_GYROSCOPES]:
        remark = "  # optional: used while they agree with the accelerometers"
        lines += listed("gyroscopes", _names(gyroscopes, "gyro", taken), gyroscopes, remark)
    lines += listed("magnetometers", _names(magnetometers, "mag", taken), magnetometers)
    lines.append(f"use_mag: {format_value(bool(magnetometers))}")
    if magnetometers:
        lines.append("declination: 0.0  # rad, east positive; set it for a heading from true north")
    if magnetometers and any(source.name == "mag_reference" for source in of_kind(usable, "reference")):
        lines.append("use_mag_reference: true  # the recording has the Earth's field in the world frame")
    if directions := of_kind(survey.sources, "direction")[:MAX_DIRECTIONS]:
        lines.append(f"directions: {format_value([source.name for source in directions])}")
    for source in directions:
        block = _block(source.name, source, namespace, mounting)
        block.append("# reference: [1.0, 0.0, 0.0]  # in the world, if it is fixed")
        lines += [f"{format_value(source.name)}:", *(f"  {line}" for line in block)]
    for kind, topics in fixes.items():
        if topics:
            lines.append(f"use_{kind}: true  # it must be in the world frame, as from GNSS")
        if topics and topics[0] != kind:
            others = f"  # or {listing([ascii(topic)[1:-1] for topic in topics[1:]], 5)}" if topics[1:] else ""
            lines.append(f"{kind}_topic: {_topic(topics[0], namespace)}{others}")
    if fixes.get("position") and not (mounting and mounting.body == "map"):
        lines.append("fixed_frame: map  # a pose from fixes jumps, which REP 105 forbids in odom")
    if mounting and mounting.antenna is not None:
        lines.append(f"antenna: {numbers(mounting.antenna)}  # m")
    if any(source.timing.is_stalled for source in accelerometers):
        if seconds := survey.period(accelerometers[0]):
            period = format_value(float(f"{min(seconds, 0.5):.4g}"))
            lines.append(f"constant_dt: {period}  # s, the mean period, as the stamps are unusable")
        else:
            lines.append("# constant_dt: 0.001  # s; enter the sample period, as the stamps are unusable")
    drafted = {source.topic.name for source in (*accelerometers, *magnetometers, *gyroscopes, *directions)}
    unused = [s for s in survey.sources if s.kind not in (*fixes, "reference") and s.topic.name not in drafted]
    if names := sorted({ascii(source.topic.name[:80])[1:-1] for source in unused}):
        lines += ["", f"# Left out: {listing(names, 20)}.", _DIRECTION_HINT]
    return _HEADER + "\n".join(["/**:", f"  {PARAMETERS_KEY}:", *(f"    {line}".rstrip() for line in lines), ""])


def _topic(name: str, namespace: str | None) -> str:
    return format_value(name.removeprefix(full_name("", namespace).rstrip("/") + "/" if namespace else ""))


def _block(name: str, source: Source, namespace: str | None, mounting: Mounting | None) -> list[str]:
    lines, T_body_sensor = [], mounting.poses.get(source.topic.name) if mounting else None
    if source.kind == "accelerometer":
        lines.append(
            "# position: [0.0, 0.0, 0.0]  # m" if T_body_sensor is None else f"position: {position(T_body_sensor)}  # m"
        )
    if source.topic.name != name:  # which also finds CSV columns of that name
        lines.append(f"topic: {_topic(source.topic.name, namespace)}")
    lines.append(f"rpy: {rpy(np.eye(4) if T_body_sensor is None else T_body_sensor)}  # rad, sensor to body")
    if (unit := source.known_unit) and unit.size != 1:
        matrix = float(f"{unit.size:.7g}") * np.eye(3)
        lines.append(f"matrix: {format_value(matrix.ravel().tolist())}  # it reads in {unit.name}")
    if source.range:
        lines.append(f"range: {format_value(source.range)}  # it clips just past this")
    return lines


def _names(sources: list[Source], stem: str, taken: set[str]) -> list[str]:
    """A CSV file's own names, or the part of each topic that tells it from the others. Adds them to `taken`."""
    parts = [source.topic.name.strip("/").split("/") for source in sources]
    shared = set.intersection(*map(set, parts)) if parts else set()
    names = []
    for index, (source, own) in enumerate(zip(sources, parts, strict=True)):
        name = source.topic.name if source.topic.type == "csv" else "_".join(p for p in own if p not in shared) or stem
        if source.kind == "gyroscope" and name.lower() in taken and not name.startswith(stem):
            name += f"_{stem}"  # after the accelerometer whose topic it shares
        while not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,63}", name) or name.lower() in taken:
            name, index = f"{stem}{index}", index + 1
        taken.add(name.lower())
        names.append(name)
    return names
