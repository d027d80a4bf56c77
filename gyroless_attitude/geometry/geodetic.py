"""Latitude, longitude and height on the WGS84 ellipsoid, as metres from an origin."""

import math

import numpy as np
from pymap3d import geodetic2enu

from ..base.arrays import Floats


class TangentPlane:
    """East, north and up at one place. Angles are in degrees. The conversion is exact at any distance."""

    def __init__(self, latitude: float, longitude: float) -> None:
        self._place, self._height = (latitude, longitude), math.nan

    def to_enu(self, latitude: float, longitude: float, height: float) -> Floats:
        """(3,) m. The first height that is known is the origin's, and up is NaN where the height is."""
        if math.isnan(self._height):
            self._height = height
        base = 0.0 if math.isnan(self._height) else self._height
        east, north, up = geodetic2enu(latitude, longitude, base if math.isnan(height) else height, *self._place, base)
        return np.array([east, north, math.nan if math.isnan(height) else up])
