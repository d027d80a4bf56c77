"""Checks of parameter values. Each takes the parameter's name and value, and returns the value in its plain form."""

from __future__ import annotations

import itertools
import math
import re
import reprlib
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from ..base.arrays import Floats
from ..base.errors import ConfigError

Check = Callable[[str, Any], Any]

MAX_SPAN = 10.0  # m; anything wider is far more likely to be millimetres
_MIN_SPREAD = 2e-4  # m
_MIN_ASPECT = 0.01
_PARALLEL = math.radians(1.0)
_TURN = 2 * math.pi + 0.01  # rad, with room for rounding
_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_IN_ONE_MESSAGE = (("accelerometer", "gyroscope"), ("velocity", "position"))  # an Imu, and an Odometry


def _refuse(name: str, value: Any, wanted: str) -> NoReturn:
    raise ConfigError(f"{name} is {reprlib.repr(value)}, but must be {wanted}.")


def _as_float(value: Any) -> float:
    """The value as a float, or NaN if it is no number."""
    try:
        return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    except OverflowError:
        return math.nan


def _check(wanted: str, holds: Callable[[Any], Any], plain: Callable[[Any], Any], first: Check | None = None) -> Check:
    """Refuse a value unless `holds` is true of it, after it has passed the check `first`."""

    def check(name: str, value: Any) -> Any:
        checked = first(name, value) if first else value
        return plain(checked) if holds(checked) else _refuse(name, value, wanted)

    return check


def between(low: float, high: float, unit: str = "") -> Check:
    wanted = f"a number from {low:.3g} to {high:.3g}" + (f", in {unit}" if unit else "")
    return _check(wanted, lambda value: low <= _as_float(value) <= high, float)


def one_of(*choices: str) -> Check:
    def plain(value: Any) -> Any:
        return isinstance(value, str) and value.strip().lower()

    return _check("one of " + ", ".join(choices), lambda value: plain(value) in choices, plain)


def numbers(count: int, largest: float = 1e9) -> Check:
    def holds(value: Any) -> bool:
        items = value.tolist() if isinstance(value, np.ndarray) else value
        is_list = isinstance(items, Sequence) and not isinstance(items, (str, bytes)) and len(items) == count
        return is_list and all(abs(_as_float(item)) <= largest for item in items)

    wanted = f"a list of {count} finite numbers, none larger than {largest:g}"
    return _check(wanted, holds, lambda value: tuple(map(float, value)))


def direction(count: int) -> Check:
    return _check("a list that is not all zeros", lambda value: math.hypot(*value) >= 1e-12, tuple, numbers(count))


def _is_invertible(entries: Sequence[float]) -> bool:
    gains = np.linalg.svd(np.reshape(entries, (3, 3)), compute_uv=False)
    return bool(gains[2] > 1e-3 * gains[0])


def _is_topic(value: Any) -> Any:
    return isinstance(value, str) and len(value) <= 240 and re.fullmatch(rf"((~/|/)?{_NAME}(/{_NAME})*)?", value)


def _is_frame(value: Any) -> Any:
    return isinstance(value, str) and len(value) <= 240 and value.strip("/ ") and value.isprintable()


positive = _check("a positive number, at most 1e6", lambda value: 0 < _as_float(value) <= 1e6, float)
limit = _check("a positive number, or left out for no limit", lambda value: _as_float(value) > 0, _as_float)
flag = _check("true or false, without quotes", lambda value: isinstance(value, (bool, np.bool_)), bool)
rpy = _check("three angles in radians, not degrees", lambda value: max(map(abs, value)) <= _TURN, tuple, numbers(3))
matrix = _check("an invertible 3 x 3 matrix, row by row", _is_invertible, tuple, numbers(9))
place = _check(
    "a latitude and a longitude in degrees, and a height in m",
    lambda value: abs(value[0]) <= 90 and abs(value[1]) <= 180,
    tuple,
    numbers(3, 1e7),
)
topic = _check("a ROS topic name: letters, digits and underscores, separated by /", _is_topic, str)
given_topic = _check("a ROS topic name", bool, str, topic)
frame = _check("the name of a TF frame, of at most 240 characters", _is_frame, str)


def names(name: str, value: Any, most: int) -> list[str]:
    if not isinstance(value, (list, tuple)) or not value:
        hint = "; for no magnetometer set use_mag: false" if name == "magnetometers" else ""
        _refuse(name, value, f"a list of sensor names{hint}")
    if len(value) > most:
        raise ConfigError(f"{name} lists {len(value)} sensors, and the limit is {most}. Leave some out.")
    for item in value:
        if not isinstance(item, str) or not re.fullmatch(_NAME, item) or len(item) > 64:
            _refuse(f"A name in {name}", item, "up to 64 letters, digits and underscores, not starting with a digit")
    return list(value)


def distinct(
    channels: Sequence[str], topics: Sequence[str], reserved: Sequence[str], kinds: Sequence[str] = ()
) -> None:
    """Refuse inputs that share a name, or a topic whose messages cannot hold both of their `kinds`."""
    taken, inputs = list(reserved), list(zip(channels, topics, kinds or channels, strict=True))
    for index, (name, its_topic, kind) in enumerate(inputs):
        if name.lower() in taken:  # names are CSV columns too, where letter case is ignored
            raise ConfigError(
                f"The name '{name}' in accelerometers, magnetometers, gyroscopes or directions is already in use. "
                "Rename it."
            )
        taken.append(name.lower())
        for other, other_topic, other_kind in inputs[:index]:
            if other_topic == its_topic and (other_kind, kind) not in _IN_ONE_MESSAGE:
                raise ConfigError(
                    f"{topic_key(name)} and {topic_key(other)} are both '{its_topic}'. Give each its own."
                )


def topic_key(channel: str) -> str:
    """The parameter that sets an input's topic."""
    return f"{channel}_topic" if channel in ("velocity", "position") else f"{channel}.topic"


def spread(references: Sequence[Any]) -> bool:
    """Whether two of the directions (3,) are not parallel. None is one that is not known yet, and may differ."""
    return any(
        a is None or b is None or np.linalg.norm(np.cross(a, b)) > _PARALLEL * math.hypot(*a) * math.hypot(*b)
        for a, b in itertools.combinations(references, 2)
    )


def spanned_dimensions(positions: Floats) -> int:
    """How many dimensions sensors at `positions` (S, 3) span by a usable margin: 1 is a line, 2 a plane."""
    if len(positions) < 2:
        return 0
    spread = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return int(np.sum(spread > max(_MIN_SPREAD, _MIN_ASPECT * spread[0])))


def layout(sensor_names: Sequence[str], positions: Floats) -> None:
    """Refuse positions (S, 3) from which no estimator can work."""
    which = ", ".join(f"{name}.position" for name in sensor_names[:4]) + (", ..." if len(sensor_names) > 4 else "")
    span = np.linalg.norm(positions[:, None] - positions, axis=2).max()
    if span > MAX_SPAN or np.abs(positions).max() > 10 * MAX_SPAN:
        raise ConfigError(
            f"{which}: the accelerometers are {span:.4g} m apart (limit {MAX_SPAN:g}) and up to "
            f"{np.abs(positions).max():.4g} m from the origin (limit {10 * MAX_SPAN:g}). "
            "Give each position in metres, not millimetres."
        )
    if len(positions) < 3:
        raise ConfigError(f"accelerometers lists {len(positions)}. It takes three or more, not in one line.")
    dimensions = spanned_dimensions(positions)
    if dimensions < 2:
        shape = "in a line (collinear)" if dimensions else "at one point"
        raise ConfigError(f"{which}: the accelerometers lie {shape}. Spread them over a plane at least.")
