"""RViz's shapes, and the sensor array drawn with them."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from numpy.typing import ArrayLike
from std_msgs.msg import ColorRGBA
from transforms3d.axangles import axangle2mat
from visualization_msgs.msg import Marker

from ..base.arrays import Floats

Colour = tuple[float, float, float, float]  # red, green, blue and opacity
Sightings = Mapping[str, tuple[Floats, Floats, float]]  # as `Estimator.sightings` gives them

RATE_COLOUR = (0.85, 0.45, 1.0, 1.0)
_ARM_COLOUR = (0.8, 0.8, 0.8, 1.0)
_REFERENCE_COLOUR = (0.9, 0.9, 0.9, 0.6)
_DIRECTION_COLOUR = (0.3, 0.9, 0.4, 1.0)
_OUT_OF_SIGHT = 2.5  # s without a reading, after which a direction is no longer drawn
_LIFETIME = Duration(sec=2)  # a picture that is not drawn again goes, so that a dead node leaves no green OK
_SPACE = 0.45  # of the text's height; RViz's own space is a metre wide
_SPELT = str.maketrans({"°": " deg", "±": "+-", "µ": "u", "θ": "theta", "σ": "sigma", "×": "x", "−": "-"})


def pose_of(position: ArrayLike = (0.0, 0.0, 0.0), quaternion_xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0)) -> Pose:
    x, y, z, w = np.asarray(quaternion_xyzw, float).tolist()
    return Pose(position=points(np.atleast_2d(position))[0], orientation=Quaternion(x=x, y=y, z=z, w=w))


def points(xyz: ArrayLike) -> list[Point]:
    """From (N, 3)."""
    return [Point(x=x, y=y, z=z) for x, y, z in np.asarray(xyz, float).tolist()]


def colours(each: Sequence[Colour]) -> list[ColorRGBA]:
    return [ColorRGBA(r=r, g=g, b=b, a=a) for r, g, b, a in each]


def shape(name: str, kind: int, corners: ArrayLike, scale: ArrayLike, colour: Colour, pose: Pose) -> Marker:
    """A marker through `corners` (N, 3). What `scale` (3,) or () means depends on the kind."""
    x, y, z = np.broadcast_to(np.asarray(scale, float), 3).tolist()
    size, (tint,) = Vector3(x=x, y=y, z=z), colours([colour])
    return Marker(ns=name, type=kind, points=points(corners), scale=size, color=tint, pose=pose, lifetime=_LIFETIME)


def lines(name: str, ends: ArrayLike, width: float, colour: Colour, pose: Pose, is_joined: bool = False) -> Marker:
    """A line for each pair of `ends` (N, 3), or one through them all."""
    return shape(name, Marker.LINE_STRIP if is_joined else Marker.LINE_LIST, ends, (width, 0.0, 0.0), colour, pose)


def absent(name: str) -> Marker:
    """Takes away what was drawn under this name."""
    return Marker(ns=name, action=Marker.DELETE)


def text(name: str, words: str, position: ArrayLike, height: float, colour: Colour) -> Marker:
    """Centred on `position`, and facing the camera. RViz's font has ASCII only."""
    marker = shape(name, Marker.TEXT_VIEW_FACING, [], (_SPACE * height, 0.0, height), colour, pose_of(position))
    marker.text = unicodedata.normalize("NFKD", words.translate(_SPELT)).encode("ascii", "replace").decode()
    return marker


def arrow(name: str, tip: Floats, size: float, colour: Colour, pose: Pose) -> Marker:
    marker = shape(name, Marker.ARROW, [np.zeros(3), tip], (0.04 * size, 0.1 * size, 0.0), colour, pose)
    marker.action = Marker.ADD if tip.any() else Marker.DELETE
    return marker


def array(positions: Floats, size: float, health: Sequence[Colour], body: Pose) -> list[Marker]:
    """The accelerometers at `positions` (S, 3), each in its own colour and on an arm from the origin."""
    balls = shape("accelerometers", Marker.SPHERE_LIST, positions, 0.14 * size, health[0], body)
    balls.colors = colours(health)
    arms = np.hstack([np.zeros_like(positions), positions]).reshape(-1, 3)
    return [balls, lines("arms", arms, 0.015 * size, _ARM_COLOUR, body)]


def rate_arrow(rate: Floats, size: float, body: Pose) -> Marker:
    """Of length `size` at 0.3 rad/s, and at most twice that, so that it shows in a hover and in a spin alike."""
    tip = 2 * size * rate / (math.hypot(*rate) + 0.3)
    return arrow("angular_velocity", tip, size, RATE_COLOUR, body)


def direction_arrows(sightings: Sightings, rate: Floats, size: float, world: Pose, body: Pose) -> Iterator[Marker]:
    """Each direction as the world has it, and as it was last read. They line up if the estimate is right."""
    for name, (reference, reading, age) in sightings.items():
        if is_seen := age < _OUT_OF_SIGHT and reading.any():
            reading = axangle2mat(rate if rate.any() else reading, -age * np.linalg.norm(rate)) @ reading
        yield arrow(f"directions/{name}_reference", 2.0 * size * reference, 0.5 * size, _REFERENCE_COLOUR, world)
        yield arrow(f"directions/{name}", 1.6 * size * reading * is_seen, size, _DIRECTION_COLOUR, body)
