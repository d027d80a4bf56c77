"""The velocity and the position of an antenna at r, as they were a time a = age + τ ago, with τ the receiver's delay:

    z_v = v + ∫ (R f − g) dt + R (ω × r)
    z_p = p − a v + ∬ (R f − g) dt² + R r

The integrals run from now back to then, and R and ω are as they were then.
"""

import math

from ....base.compiled import inline, kernel
from ....geometry.matrices import EYE, skew
from ....geometry.quaternions import as_matrix
from ....geometry.vectors import UP, Vector, cross, squared
from ..aid import Aid, sample_variance
from ..state import ANTENNA, ATTITUDE, POSITION, POSITION_DELAY, VELOCITY, VELOCITY_DELAY, Estimate
from ..trail import Trail, look_back
from ..update import Rows, clear, column, set_block, set_column

_VERTICAL = 3.0  # how much worse a receiver knows height than place


@kernel
def measure_velocity(rows: Rows, aid: Aid, estimate: Estimate, trail: Trail, gravity: float, floor: float) -> None:
    clear(rows)
    a, r, g = aid.age + estimate.velocity_delay, estimate.antenna, gravity * UP
    _, impulse, force, R, rate = look_back(trail, estimate.world_from_coast, a)
    turning = impulse + R @ cross(rate, r)  # the part that turns with the attitude
    rows.residual = aid.sample - (estimate.velocity + turning + g * a)
    set_block(rows.H, VELOCITY, EYE)
    set_block(rows.H, ATTITUDE, -skew(turning))
    set_block(rows.H, ANTENNA, as_matrix(R) @ skew(rate))
    set_column(rows.H, VELOCITY_DELAY, -(force - g + R @ cross(rate, cross(rate, r))))
    # Drivers that have no vertical speed write zero.
    rows.noise = _noise(aid, column(rows.H, VELOCITY_DELAY), floor, aid.has_vertical)


@kernel
def measure_position(rows: Rows, aid: Aid, estimate: Estimate, trail: Trail, gravity: float, floor: float) -> None:
    clear(rows)
    a, r, g, v = aid.age + estimate.position_delay, estimate.antenna, gravity * UP, estimate.velocity
    travel, impulse, _, R, rate = look_back(trail, estimate.world_from_coast, a)
    turning = travel + R @ r
    rows.residual = aid.sample - (estimate.position - a * v + turning - g * a**2 / 2)
    set_block(rows.H, POSITION, EYE)
    set_block(rows.H, VELOCITY, -a * EYE)
    set_block(rows.H, ATTITUDE, -skew(turning))
    set_block(rows.H, ANTENNA, as_matrix(R))
    set_column(rows.H, POSITION_DELAY, -(v + impulse + g * a + R @ cross(rate, r)))
    rows.noise = _noise(aid, column(rows.H, POSITION_DELAY), floor, True)


@inline
def _noise(aid: Aid, change: Vector, floor: float, has_vertical: bool) -> Vector:
    """A fix's variances. `change` is how fast it should change, and `floor` its least standard deviation."""
    # A value that is repeated may be as old as its first time. On a body that stands or cruises that costs nothing.
    stale, learnt = squared(change) * aid.repeated**2, sample_variance(aid) + floor**2
    x, y, z = aid.extra if aid.given_noise == 0.0 else 0.0 * UP
    return Vector(
        stale + (x + floor**2 if x > 0.0 else learnt),
        stale + (y + floor**2 if y > 0.0 else learnt),
        (stale + (z + floor**2 if z > 0.0 else learnt * _VERTICAL**2))
        * (has_vertical and not math.isnan(aid.sample.z)),
    )
