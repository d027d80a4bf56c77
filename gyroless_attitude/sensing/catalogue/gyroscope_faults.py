"""What the filter finds wrong with a gyroscope. `axes` is worded as "x axis" or "x and z axes"."""

from functools import partial

from .fault import Fault

_gyroscope = partial(Fault, "aids")

GYROSCOPE_SATURATED = _gyroscope(
    "gyroscope_saturated",
    "It stays at one rate while the body turns faster",
    "clips on its {axes}, so the array gives that rate until the turn slows.",
    "Choose a wider range in its driver, if it has one.",
)
GYROSCOPE_FROZEN = _gyroscope(
    "gyroscope_frozen",
    "It repeats one value",
    "is frozen on its {axes}, which the array stands in for.",
    "Check the sensor and its driver.",
)
GYROSCOPE_JUMP = _gyroscope(
    "gyroscope_jump",
    "Its bias jumped, or is large from the start",
    "its bias jumped by {size:.2f} rad/s. What that did was undone, and the new bias has been learnt.",
    "If it is the same at every start, run `gyroless calibrate`; otherwise check the sensor and its supply.",
)
GYROSCOPE_DRIFT = _gyroscope(
    "gyroscope_drift",
    "Its bias keeps moving",
    "its bias has drifted by {size:.2f} rad/s. The filter follows it, and trusts it less.",
    "Let it warm up, or shield it from heat and draughts.",
)
GYROSCOPE_RESONANCE = _gyroscope(
    "gyroscope_resonance",
    "It swings where the body does not",
    "swings by {size:.2f} rad/s on its {axes} where the array does not, as in resonance, and is left out there.",
    "Mount it more softly, or away from the source of sound or vibration.",
)
GYROSCOPE_AXES = _gyroscope(
    "gyroscope_axes",
    "Its axes are not the body's",
    "its axes do not fit the array's, so it is left out: {detail}.",
    "Correct `{sensor}.rpy`.",
)
GYROSCOPE_ASKEW = GYROSCOPE_AXES.variant("its {axis} axis is about {degrees:.0f}° askew, which has been learnt.")
GYROSCOPE_UNITS = _gyroscope(
    "gyroscope_units",
    "It reads in °/s, or at another wrong scale",
    "reads {gain:.3g} times the array's rate{detail}, so it is left out.",
    "Have its driver publish rad/s, or scale it with `{sensor}.matrix`.",
)
GYROSCOPE_REJECTED = _gyroscope(
    "gyroscope_rejected",
    "It disagrees in some other way",
    "disagrees with the array or the aids on its {axes}, and is left out there until it agrees.",
    "If this lasts, check its mounting, its range and its driver.",
)
