"""A direction d that is known in the world, as from a sun sensor:

y = Rᵀ d
"""

from ....base.compiled import inline, kernel
from ..aiding import Aid, sample_variance
from ..state import ATTITUDE, RATE, Estimate
from ..tuples import Vector, basis, cross, inverse, load, load_quaternion, rotate, scale, store, subtract, transform
from ..update import Rows, clear, set_column


@inline
def in_body(aid: Aid, e: Estimate, world: Vector) -> Vector:
    """Rᵀ `world`, averaged over the instants of the aid's samples."""
    return transform(aid.body_axes, rotate(inverse(load_quaternion(e.world_from_coast, 0)), world))


@inline
def second_order(e: Estimate) -> float:
    """The variance in rad² that linearising a turn leaves out."""
    return 0.1 * (e.P[0, 0] + e.P[1, 1] + min(e.P[2, 2], 0.01)) ** 2


@kernel
def measure_direction(rows: Rows, aid: Aid, e: Estimate) -> None:
    clear(rows)
    reference = load(aid.extra, 0)
    expected, variance = in_body(aid, e, reference), sample_variance(aid) + second_order(e)
    for axis in range(3):
        set_column(rows, ATTITUDE + axis, in_body(aid, e, cross(reference, basis(axis))))
        set_column(rows, RATE + axis, scale(cross(basis(axis), expected), aid.time))
    store(rows.residual, 0, subtract(load(aid.sample, 0), expected))
    store(rows.variance, 0, (variance, variance, variance))
