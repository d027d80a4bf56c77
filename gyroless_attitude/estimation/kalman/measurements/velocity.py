"""The velocity of an antenna at r, as it was a time a = age + τ ago, with τ the receiver's delay:

z = v − ∫ (R f − g) dt + R (ω × r)        the integral over the last a seconds
"""

from ....base.compiled import kernel
from ..aiding import Aid
from ..state import ANTENNA, ATTITUDE, VELOCITY, VELOCITY_DELAY, Estimate
from ..tuples import UP, add, add_scaled, basis, cross, load, load_quaternion, multiply, rotate, scale
from ..update import Rows, clear, set_column
from ..window import Trail, look_back
from .receiver import compare_fix


@kernel
def measure_velocity(rows: Rows, aid: Aid, e: Estimate, trail: Trail, gravity: float, floor: float) -> None:
    clear(rows)
    age, to_world = aid.time + e.x[VELOCITY_DELAY], load_quaternion(e.world_from_coast, 0)
    _, impulse, force, attitude, rate = look_back(trail, age)
    attitude, swing = multiply(to_world, attitude), cross(rate, load(e.x, ANTENNA))
    felt = add(rotate(to_world, impulse), rotate(attitude, swing))
    force = add(rotate(to_world, force), rotate(attitude, cross(rate, swing)))
    for axis in range(3):
        set_column(rows, VELOCITY + axis, basis(axis))
        set_column(rows, ATTITUDE + axis, cross(basis(axis), felt))
        set_column(rows, ANTENNA + axis, rotate(attitude, cross(rate, basis(axis))))
    set_column(rows, VELOCITY_DELAY, scale(add_scaled(force, UP, -gravity), -1.0))
    compare_fix(rows, aid, add_scaled(add(load(e.x, VELOCITY), felt), UP, gravity * age), floor, VELOCITY_DELAY)
    if not aid.has_vertical:  # drivers that have none write zero
        rows.variance[2] = 0.0
