"""The observer's gains: those that it derives, and which are stable. docs/method.md gives the reasons."""

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.compiled import inline
from ..geometry.frames import GRAVITY

_USUAL_ARRAY = 10.0  # 1/m from the sensors' errors into θ, on a corner of 10 cm
_DIRECTIONS_PACE = 6.0  # rad/s on that array
_SMALL_ARRAY = 15.0  # 1/m; a smaller array needs the vertical faster too


class Gains(NamedTuple):
    k1: float  # 1/s
    k2: float  # 1/s²
    k3: float  # 1/s³


class VerticalGains(NamedTuple):
    """For one source of velocity."""

    follow: float  # l, 1/s: how fast v̂ follows it
    k1: float  # 1/s
    k2: float  # 1/s²
    k3: float  # 1/s³
    k3_damped: float  # 1/s², times the damping, which would otherwise hide the bias
    damping: float  # 1/s, of a multirotor's rate about the leading direction, or of any body's heading with none
    calm: float  # rad/s across that direction, at which the damping has halved
    dip: float  # 1/s
    trust: float = 1.0  # the share of its pull that is taken for an error of the estimate, in judging that
    start: float = 0.0  # s; at first the loop runs start / (t + 1 s) times as fast
    shaken: float = 1.0  # and so many times as fast in a body that is seen to accelerate


# These were searched for on real flights and simulated users. The less a source can be trusted, the slower its loop.
RECEIVER = VerticalGains(20.0, 1.55, 1.05, 0.4, 0.9, damping=0.6, calm=3.0, dip=0.25)
DRAG = VerticalGains(1.4, 1.45, 0.9, 0.14, 0.095, damping=120.0, calm=0.4, dip=0.05, trust=0.5, shaken=0.54)
STILL = VerticalGains(4.5, 2.4, 3.6, 0.55, 0.0, damping=0.0, calm=1.0, dip=0.1, start=2.7, shaken=0.57)
# The same source, when no other direction helps.
ALONE = VerticalGains(16.0, 5.0, 6.0, 1.2, 0.0, damping=3.0, calm=0.3, dip=0.0)


@inline
def direction_gains(pace: float) -> tuple[float, float, float]:
    """k₁, k₂ and k₃ for a pace in rad/s: overdamped, and with the bias far slower than the rest."""
    return 3.5 * pace, 2.7 * pace**2, 0.08 * pace**3


def directions_pace(array_gain: float) -> float:
    """In rad/s. θ's error, which is `array_gain` (1/m) times the sensors', is integrated twice into the attitude."""
    return _DIRECTIONS_PACE * math.sqrt(array_gain / _USUAL_ARRAY)


def vertical_pace(array_gain: float) -> float:
    """How many times as fast as `VerticalGains` say. θ's error is integrated three times into the velocity."""
    return float(max(array_gain / _SMALL_ARRAY, 1.0) ** (1 / 3))


@inline
def pendulum_pace(gains: VerticalGains, lever: float) -> float:
    """The most, if the velocity is that of a point `lever` m from the array. At √(g / lever) its sway hides a tilt."""
    return math.sqrt(GRAVITY / max(lever, 1e-3)) / (2 * gains.k1)


def growth_rate(gains: Gains, references: Floats, rate: Floats) -> float:
    """In 1/s, of the worst small error in attitude, rate and bias; negative if all decay.

    The body turns steadily at `rate` (3,) rad/s, which is in the frame of the unit `references` (N, 3).
    """
    one, zero, turning = np.eye(3), np.zeros((3, 3)), np.cross(np.eye(3), rate)
    pull = len(references) * one - references.T @ references  # Λ, with α = Λe for a small error e
    system = np.block(
        [[-gains.k1 * pull, one, zero], [-gains.k2 * pull, turning, -one], [gains.k3 * pull, zero, turning]]
    )
    return float(np.linalg.eigvals(system).real.max())
