"""A direction d that is known in the world, as from a sun sensor:

y = Rᵀ d
"""

from ....base.compiled import inline, kernel
from ....geometry.matrices import skew, trace
from ....geometry.vectors import ONES, UP, Vector, dot, unit
from ..aid import Aid, body_from_world, sample_variance
from ..state import ATTITUDE, RATE, Estimate, covariance
from ..update import Rows, clear, set_block

_SECOND_ORDER = 0.1  # of the attitude's variance squared: about that of δφ × δφ × d / 2 on one axis
_LARGEST_HEADING = 0.01  # rad² that counts in that, since the next sample takes the rest away


@inline
def second_order(estimate: Estimate, d: Vector, gravity: float) -> float:
    """The variance in rad² that linearising leaves out. The loose turn is about the vertical, or in orbit about d."""
    P, axis = covariance(estimate, ATTITUDE), UP if gravity else unit(d)
    loose = dot(axis, P @ axis)
    return _SECOND_ORDER * (trace(P) - loose + min(loose, _LARGEST_HEADING)) ** 2


@kernel
def measure_direction(rows: Rows, aid: Aid, estimate: Estimate, gravity: float) -> None:
    clear(rows)
    Rt, d = body_from_world(aid, estimate), aid.extra
    rows.residual = aid.sample - Rt @ d
    set_block(rows.H, ATTITUDE, Rt @ skew(d))
    set_block(rows.H, RATE, -aid.age * skew(Rt @ d))  # R was carried back to the sample's time with ω
    rows.noise = (sample_variance(aid) + second_order(estimate, d, gravity)) * ONES
