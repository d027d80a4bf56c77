"""The position of an antenna at r, as it was a time a = age + τ ago, with τ the receiver's delay:

z = p − a v + ∬ (R f − g) dt² + R r        the integrals over the last a seconds
"""

from ....base.compiled import kernel
from ..aiding import Aid
from ..state import ANTENNA, ATTITUDE, POSITION, POSITION_DELAY, VELOCITY, Estimate
from ..tuples import UP, add, add_scaled, basis, cross, load, load_quaternion, multiply, rotate, scale
from ..update import Rows, clear, set_column
from ..window import Trail, look_back
from .receiver import compare_fix


@kernel
def measure_position(rows: Rows, aid: Aid, e: Estimate, trail: Trail, gravity: float, floor: float) -> None:
    clear(rows)
    age, to_world = aid.time + e.x[POSITION_DELAY], load_quaternion(e.world_from_coast, 0)
    travel, impulse, _, attitude, rate = look_back(trail, age)
    attitude, antenna, velocity = multiply(to_world, attitude), load(e.x, ANTENNA), load(e.x, VELOCITY)
    moved = add(rotate(to_world, travel), rotate(attitude, antenna))
    felt = add(rotate(to_world, impulse), rotate(attitude, cross(rate, antenna)))
    for axis in range(3):
        set_column(rows, POSITION + axis, basis(axis))
        set_column(rows, VELOCITY + axis, scale(basis(axis), -age))
        set_column(rows, ATTITUDE + axis, cross(basis(axis), moved))
        set_column(rows, ANTENNA + axis, rotate(attitude, basis(axis)))
    set_column(rows, POSITION_DELAY, scale(add_scaled(add(velocity, felt), UP, gravity * age), -1.0))
    expected = add_scaled(add_scaled(add(load(e.x, POSITION), moved), velocity, -age), UP, -0.5 * gravity * age**2)
    compare_fix(rows, aid, expected, floor, POSITION_DELAY)
