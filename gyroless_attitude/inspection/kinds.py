"""What kind of sensor a plain vector is, by the words of its name, its stated unit and its values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..recordings.recording import TopicInfo
from ..sensing import limits
from .units import stated_unit
from .values import Values

# Words that name a kind, and then those that only suggest one.
_NAMING = {
    "other": r"ofs|off(set)?s?|bias(es)?|grav(ity)?|ref(erence)?|rpy|euler|angles?|orientation|quat\w*|q|cov\w*|"
    r"std\w*|var(iance)?|err(or)?|\w*(?<!le)vel(ocity)?|twist|pos(ition)?",
    "gyroscope": r"(raw|imu)?gyr(os?|oscope|ometer)?(adc|raw|unfilt)?|omega|angvel",
    "magnetometer": r"mag|magn|magnet\w*|compass|mag(raw|adc|field)|(raw|imu)mag",
    "accelerometer": r"acc|accl|accel\w*|acc(raw|adc|smooth)|(raw|imu|lin|linear)acc\w*",
}
_SUGGESTING = {"gyroscope": "g|w|rates?", "magnetometer": r"m|mag\w*", "accelerometer": r"a|\w*(imu|acc)\w*"}
_FILLER = "data|raw|field|vector|value|sensor|axis|uncal(ibrated)?|cal(ibrated)?|filtered"
_NO_SENSOR = r"truth|angular_?acc|setpoint|target|cmd"
_STEADY = 0.25  # of its length: the most that gravity's quartiles differ by, where that alone must tell


class _Clue(NamedTuple):
    kind: str | None = None
    is_sure: bool = False  # the last word names it
    is_last: bool = False  # no word follows the one that tells


def kind_by_name(topic: TopicInfo) -> str | None:
    """What the words alone say, if anything."""
    return _clue(topic).kind


def judge_kind(topic: TopicInfo, values: Values, topics: Sequence[TopicInfo]) -> str:
    """The kind of a vector among `topics`, or "other"."""
    clue, unit = _clue(topic), topic.unit
    if unit == "G":  # the earth's field is well under a gauss
        unit = "g" if limits.accelerometer_unit(values.length, is_at_rest=False) == "g" else "gauss"
    stated = stated_unit(unit)
    siblings = [other for other in topics if other is not topic and _is_beside(topic, other)]
    named_beside = {other.kind for other in map(_clue, siblings) if other.is_last}
    # `g` beside `a` is a gyroscope's letter, but beside `b` or `c` it only counts sensors.
    if len(_words(topic)[-1]) == 1 and any(_words(other)[-1] in ("b", "c") for other in (topic, *siblings)):
        clue, named_beside = (_Clue(), set()) if _reads_gravity(values, may_vary=True) else (clue, named_beside)
    if clue.kind == "other" or (clue.kind is None and topic.type != "csv"):
        return "other"
    if clue.kind and clue.is_sure and (stated or "accelerometer" in map(kind_by_name, topics)):
        return clue.kind
    if not clue.is_last and (stated.kind if stated else clue.kind) in named_beside:
        return "other"
    if stated:
        return stated.kind
    if clue.kind and clue.is_last and "accelerometer" in named_beside:
        return clue.kind
    if _reads_gravity(values, may_vary=clue.kind in (None, "accelerometer")) and "accelerometer" not in named_beside:
        return "accelerometer"
    if clue.kind is None:
        is_field = limits.field_unit(values.length) == "T" and not values.is_constant
        return "magnetometer" if is_field else "other"
    return "other" if values.is_constant and not clue.is_last else clue.kind


def _words(topic: TopicInfo) -> list[str]:
    """Those of its file or topic, and then those of its columns."""
    name = f"{topic.name.removesuffix(topic.stem)}_{topic.stem}".lower()
    name = re.sub("angular_?(velocity|vel|rate)", "gyro", name)
    return [word for word in re.findall("[a-z]+", name) if not re.fullmatch(_FILLER, word)] or [""]


def _clue(topic: TopicInfo) -> _Clue:
    """The last word that tells decides, so `mag_test_acc` is an accelerometer and `mag_ofs` is no sensor."""
    if re.search(_NO_SENSOR, topic.name.lower()):
        return _Clue("other")
    for distance, word in enumerate(reversed(_words(topic))):
        for patterns in (_NAMING, _SUGGESTING):
            for kind, pattern in patterns.items():
                if re.fullmatch(pattern, word) and (len(word) > 1 or not distance):
                    return _Clue(kind, not distance and patterns is _NAMING, not distance)
    return _Clue()


def _is_beside(topic: TopicInfo, other: TopicInfo) -> bool:
    """Whether two vectors' names differ only in their last words, as in one sensor's file."""
    owners = [re.sub(r"[a-z]+$", "", one.name.removesuffix(one.stem) or one.stem) for one in (topic, other)]
    return topic.type == other.type == "csv" and owners[0] == owners[1]


def _reads_gravity(values: Values, may_vary: bool) -> bool:
    if limits.accelerometer_unit(values.length, is_at_rest=True) != "m/s²":
        return False
    low, high = np.quantile(np.linalg.norm(values.sample, axis=1), [0.25, 0.75])
    return may_vary or high - low < _STEADY * values.length
