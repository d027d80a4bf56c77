"""Finding one axis of a magnetometer that clips or is stuck.

An axis rightly keeps its value in a turn about it, if the sensor is coarse or ideal. But a sensor's axes are about
equally noisy. So one is at fault if it stays exactly the same while both others show noise well above their resolution.
Noise shows in second differences, which motion hardly has: they are large, and change their sign.
"""

from ..base.compiled import inline, kernel
from ..geometry.vectors import Vector, norm
from .channels import FIELD_AXIS, FROZEN, GOOD, SKIPPED, Axes, Inputs

_WATCHED = 3  # readings in a row that repeat an axis; fewer are common, and not worth a look
_DOUBTFUL, _SURE = 3, 16  # signs of noise on each other axis, at which samples are skipped, and the axis is named
_COARSE = 2.5  # steps of the resolution; rounding alone makes second differences of up to two
_LEAST_NOISE = 3e-4  # of the field; less may be the rounding of a file's digits
_ROUNDING = 1e-6  # of the field; a smaller second difference is zero, in single precision


@inline
def screen_axes(inputs: Inputs, channel: int, raw: Vector, change: Vector) -> float:
    """The condition of a field that differs from the last by `change`."""
    axes = inputs.axes[channel - inputs.accel_count]
    axes.run, axes.condition = (axes.run + 1) * ((change.x == 0.0) | (change.y == 0.0) | (change.z == 0.0)), GOOD
    if axes.run >= _WATCHED:
        axes.condition = _judge(axes, norm(raw), change)
        inputs.counts[channel, FIELD_AXIS] += axes.condition == FROZEN
    return axes.condition


@kernel
def _judge(axes: Axes, strength: float, change: Vector) -> float:
    has_history = axes.run > _WATCHED
    for other in range(3):
        bend = change[other] - axes.change[other] if has_history else 0.0
        if abs(bend) > _ROUNDING * strength:
            axes.resolution = min(axes.resolution, abs(bend))
        is_large = abs(bend) > max(_COARSE * axes.resolution, _LEAST_NOISE * strength)
        is_noise = is_large and bend * axes.bend[other] < 0.0
        axes.change[other], axes.bend[other] = change[other], bend
        for axis in range(3):
            goes_on = has_history and change[axis] == 0.0
            axes.noise[axis, other] = axes.noise[axis, other] + is_noise if goes_on else 0
    most = 0
    for axis in range(3):
        signs = min(axes.noise[axis, (axis + 1) % 3], axes.noise[axis, (axis + 2) % 3])
        most, axes.stuck = max(most, signs), axis if signs >= _SURE else axes.stuck
    return FROZEN if most >= _SURE else SKIPPED if most >= _DOUBTFUL else GOOD
