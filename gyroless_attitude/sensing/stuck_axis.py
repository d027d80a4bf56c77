"""Finding one axis of a magnetometer that clips or is stuck.

An axis rightly keeps its value in a turn about it, if the sensor is coarse or ideal. But a sensor's axes are about
equally noisy. So one is at fault if it stays exactly the same while both others show noise well above their resolution.
Noise shows in second differences, which motion hardly has: they are large, and change their sign.
"""

from ..base.compiled import kernel
from ..geometry.vectors import Vector, norm
from .channels import FROZEN, GOOD, SKIPPED, Inputs

_DOUBTFUL, _SURE = 3, 16  # signs of noise on each other axis, at which samples are skipped, and the axis is named
_COARSE = 2.5  # steps of the resolution; rounding alone makes second differences of up to two
_LEAST_NOISE = 3e-4  # of the field; less may be the rounding of a file's digits
_ROUNDING = 1e-6  # of the field; a smaller second difference is zero, in single precision


@kernel
def judge_axes(inputs: Inputs, channel: int, raw: Vector, change: Vector) -> float:
    """The condition of a reading that differs from the last by `change`, which is zero on some axis."""
    axes, strength = inputs.axes[channel - inputs.accel_count], norm(raw)
    for other in range(3):
        bend = change[other] - axes.change[other] if axes.is_watched else 0.0
        if abs(bend) > _ROUNDING * strength:
            axes.resolution = min(axes.resolution, abs(bend))
        is_large = abs(bend) > max(_COARSE * axes.resolution, _LEAST_NOISE * strength)
        is_noise = is_large and bend * axes.bend[other] < 0.0
        axes.change[other], axes.bend[other] = change[other], bend
        for axis in range(3):
            goes_on = axes.is_watched and change[axis] == 0.0
            axes.noise[axis, other] = axes.noise[axis, other] + is_noise if goes_on else 0
    most = 0
    for axis in range(3):
        signs = min(axes.noise[axis, (axis + 1) % 3], axes.noise[axis, (axis + 2) % 3])
        most, axes.stuck = max(most, signs), axis if signs >= _SURE else axes.stuck
    axes.is_watched, axes.condition = True, FROZEN if most >= _SURE else SKIPPED if most >= _DOUBTFUL else GOOD
    return axes.condition
