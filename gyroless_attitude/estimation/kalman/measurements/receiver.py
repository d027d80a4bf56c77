"""The velocity and the position of an antenna at r, as they were a time a = age + τ ago, with τ the receiver's delay:

    z_v = v + ∫ (R f − g) dt + R (ω × r) + w_v
    z_p = p − a v + ∬ (R f − g) dt² + R r + w_p

The integrals run from now back to then, and R and ω are as they were then. A receiver's error wanders over
seconds, whatever it claims: w is a Gauss-Markov process, whose size is learnt (beliefs.py).
"""

import math

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....geometry.matrices import EYE, diagonal, load_matrix, skew, store_matrix
from ....geometry.quaternions import as_matrix, exp
from ....geometry.vectors import UP, ZERO, Vector, accumulate, cross, load, squared
from ..aid import Aid, level_or_whole, sample_variance
from ..recovery.likeness import compare_fix
from ..state import (
    ANTENNA,
    ATTITUDE,
    POSITION,
    POSITION_DELAY,
    POSITION_WANDER,
    STATES,
    VELOCITY,
    VELOCITY_DELAY,
    VELOCITY_WANDER,
    Estimate,
    covariance,
)
from ..trail import Trail, look_back
from ..update import Rows, clear, column, set_block, set_column, transform_states

_VERTICAL = 3.0  # how much worse a receiver knows height than place
_PRECISE, _NO_CLAIM = 0.05, 100.0  # m of standard deviation
_STEADY_SHARE = 0.5  # of the claimed standard deviation, which is the least size of the wander


@kernel
def measure_velocity(rows: Rows, aid: Aid, estimate: Estimate, trail: Trail, gravity: float, floor: float) -> None:
    clear(rows)
    a, r, g = aid.age + estimate.velocity_delay, estimate.antenna, gravity * UP
    _, impulse, force, R, rate, rate_variance = look_back(trail, estimate.world_from_coast, a)
    turning = impulse + R @ cross(rate, r)  # the part that turns with the attitude
    rows.residual = aid.sample - (estimate.velocity + turning + g * a)
    set_block(rows.H, VELOCITY, EYE)
    set_block(rows.H, ATTITUDE, -skew(turning))
    set_block(rows.H, ANTENNA, as_matrix(R) @ skew(rate))
    set_column(rows.H, VELOCITY_DELAY, -(force - g + R @ cross(rate, cross(rate, r))))
    ahead = squared(force - g) * min(a, 0.0) ** 2  # a fix from the future is compared with a guess
    _add_errors(
        rows, aid, estimate, VELOCITY_DELAY, VELOCITY_WANDER, floor, _bent(aid, impulse, a, rate_variance) + ahead
    )
    if not aid.has_vertical:  # drivers that have no vertical speed write zero
        rows.noise = Vector(rows.noise.x, rows.noise.y, 0.0)


@kernel
def measure_position(rows: Rows, aid: Aid, estimate: Estimate, trail: Trail, gravity: float, floor: float) -> None:
    clear(rows)
    a, r, g, v = aid.age + estimate.position_delay, estimate.antenna, gravity * UP, estimate.velocity
    travel, impulse, _, R, rate, rate_variance = look_back(trail, estimate.world_from_coast, a)
    turning = travel + R @ r
    rows.residual = aid.sample - (estimate.position - a * v + turning - g * a**2 / 2)
    set_block(rows.H, POSITION, EYE)
    set_block(rows.H, VELOCITY, -a * EYE)
    set_block(rows.H, ATTITUDE, -skew(turning))
    set_block(rows.H, ANTENNA, as_matrix(R))
    set_column(rows.H, POSITION_DELAY, -(v + impulse + g * a + R @ cross(rate, r)))
    _add_errors(rows, aid, estimate, POSITION_DELAY, POSITION_WANDER, floor, _bent(aid, travel, a, rate_variance))


@kernel
def compare_with_motion(aid: Aid, estimate: Estimate, trail: Trail, gravity: float, is_position: bool) -> None:
    a = aid.age + (estimate.position_delay if is_position else estimate.velocity_delay)
    _, impulse, _, R, _, _ = look_back(trail, estimate.world_from_coast, a)
    gained = trail.gained + impulse + gravity * a * UP
    compare_fix(aid.likeness, aid.track, level_or_whole(aid.sample), gained, as_matrix(R), aid.since, is_position)


@inline
def _bent(aid: Aid, integral: Vector, a: float, rate_variance: float) -> float:
    """The variance that a rate whose own is `rate_variance` has put into an integral over the last `a` s.

    No correction reaches the trail, so this cannot go into H. Every fix within `a` shares it, and so counts for less.
    """
    return squared(integral) * (a / 2) ** 2 * rate_variance / 3 * abs(a) / max(min(aid.since, abs(a)), 1e-9)


@kernel
def _add_errors(rows: Rows, aid: Aid, estimate: Estimate, delay: int, wander: int, floor: float, added: float) -> None:
    """Add the wander to the fix in `rows`, and its noise: its own, a standard deviation `floor`, and a variance."""
    rows.residual -= load(estimate.x, wander)
    set_block(rows.H, wander, EYE)

    # A value that is repeated may be as old as its first time. On a body that stands or cruises that costs nothing.
    least, learnt = floor**2 + added + squared(column(rows.H, delay)) * aid.repeated**2, sample_variance(aid)
    x, y, z = aid.extra if aid.given_noise == 0.0 else ZERO
    if x > 0.0 and y > 0.0 and abs(aid.covariances.x) > 0.0:
        x, y = _decorrelate(rows, x, y, aid.covariances.x)
    z = max(z, learnt) if z > 0.0 else (learnt + floor**2) * _VERTICAL**2 - floor**2
    rows.noise = Vector(least + max(learnt, x), least + max(learnt, y), (least + z) * (not math.isnan(aid.sample.z)))


@inline
def _decorrelate(rows: Rows, xx: float, yy: float, xy: float) -> tuple[float, float]:
    """Turn the level rows to the axes of their covariance, as wheel odometry needs. Return the variances along them."""
    turn = as_matrix(exp(-math.atan2(2 * xy, xx - yy) / 2 * UP))
    for first in range(0, STATES, 3):
        set_block(rows.H, first, turn @ load_matrix(rows.H, 0, first))
    x, y, z = rows.residual
    rows.residual = turn @ Vector(x, y, 0.0) + Vector(0.0, 0.0, z)
    spread = math.hypot((xx - yy) / 2, xy)
    return (xx + yy) / 2 + spread, (xx + yy) / 2 - spread


@kernel
def carry_wander(aid: Aid, estimate: Estimate, rows: Rows, first: int, usual: float, time: float, tape: Floats) -> None:
    """Carry w on from the last fix to this one. `usual` is its size before any is learnt, and `time` its memory."""
    size = usual * aid.wander.scale
    if first == POSITION_WANDER and 0.0 < min(aid.extra.x, aid.extra.y) < _NO_CLAIM**2:
        # The claim of RTK or a tracker is believed at first. An error that hardly changes is known from claims alone.
        claim = math.sqrt(min(aid.extra.x, aid.extra.y))
        size = max(claim * aid.wander.scale if claim < _PRECISE else size, _STEADY_SHARE * claim)
    faded = kept = math.exp(-aid.since / time) if aid.wander_size else 0.0
    if first == POSITION_WANDER and size < aid.wander_size:
        # What was put down to a larger wander was position after all. Their sum, which the fixes show, must not change.
        _add_share(estimate, rows, POSITION, first, 1.0 - size / aid.wander_size, tape)
        kept *= size / aid.wander_size
    _add_share(estimate, rows, first, first, kept - 1.0, tape)
    aid.wander_size = size
    added = (1.0 - faded**2) * size**2 * diagonal(Vector(1.0, 1.0, _VERTICAL**2))
    store_matrix(estimate.P, first, first, covariance(estimate, first) + added)


@kernel
def _add_share(estimate: Estimate, rows: Rows, target: int, source: int, share: float, tape: Floats) -> None:
    """Add a share of the three states from `source` to those from `target`."""
    clear(rows)
    set_block(rows.H, source, share * EYE)
    transform_states(estimate, rows, target, tape)
    accumulate(estimate.x, target, share * load(estimate.x, source))
    accumulate(estimate.error, target, share * load(estimate.error, source))
