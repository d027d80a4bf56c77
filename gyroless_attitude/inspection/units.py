"""The units that loggers write into the titles of their columns."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import NamedTuple

from ..geometry.frames import GRAVITY


class Unit(NamedTuple):
    name: str
    kind: str  # of sensor
    size: float  # in m/s² or rad/s; 1 for a field, whose strength is not used


DEGREES_PER_SECOND = Unit("°/s", "gyroscope", math.pi / 180)
RADIANS_PER_SECOND = Unit("rad/s", "gyroscope", 1.0)
G = Unit("g", "accelerometer", GRAVITY)
_PER_SQUARE_SECOND = r"(/(s|sec)(2|/s|s)|[.·*]?s[-−]2)"
_UNITS = {
    f"m{_PER_SQUARE_SECOND}": Unit("m/s²", "accelerometer", 1.0),
    f"cm{_PER_SQUARE_SECOND}": Unit("cm/s²", "accelerometer", 0.01),
    f"mm{_PER_SQUARE_SECOND}": Unit("mm/s²", "accelerometer", 0.001),
    f"ft{_PER_SQUARE_SECOND}": Unit("ft/s²", "accelerometer", 0.3048),
    "(?-i:g)s?": G,  # G is gauss as often as not
    "(?-i:mg)|milli-?g": Unit("mg", "accelerometer", GRAVITY / 1000),
    "rad/(s|sec)": RADIANS_PER_SECOND,
    "mrad/(s|sec)": Unit("mrad/s", "gyroscope", 0.001),
    "(°|degs?|degrees)/(s|sec)|dps": DEGREES_PER_SECOND,
    "mdps": Unit("m°/s", "gyroscope", math.pi / 180_000),
    "[nuμm]?t|(micro|nano)?tesla|m?gauss": Unit("T", "magnetometer", 1.0),
}


def stated_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if it is a sensor's."""
    plain = re.sub(r"[\s^]|\*\*", "", unicodedata.normalize("NFKC", text))
    return next((unit for pattern, unit in _UNITS.items() if re.fullmatch(pattern, plain, re.IGNORECASE)), None)
