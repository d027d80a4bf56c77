"""What holds of anything that is not in orbit: it neither speeds up nor turns for long.

    v = v_cruise + noise,    with v_cruise a random walk. This is what makes gravity a reference for tilt.
    ω = 0 + noise.           This holds the turn that the field cannot see.

Each noise has a floor, and grows with the movement of the last few seconds.
"""

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....base.structs import floats
from ..noise import fade
from ..state import ATTITUDE, CRUISE, RATE, VELOCITY, Estimate, world_from_body
from ..tuning import Tuning
from ..tuples import (
    UP,
    Vector,
    accumulate,
    add,
    add_scaled,
    basis,
    cross,
    dot,
    load,
    load_quaternion,
    rotate,
    scale,
    store,
    subtract,
    unit,
)
from ..update import Rows, clear, set_column
from ..window import Window


class Movement:
    """How the body has moved lately."""

    sway: Floats = floats(2, 3)  # m/s about the cruise, through two low-passes
    push: Floats = floats(2, 3)  # m/s², likewise
    speed_level: float  # (m/s)² · s, held at its peaks
    cruise_level: float  # the same with its floor
    push_power: float  # (m/s²)², of the level part, held likewise
    fix_sway: float = 25.0  # the same as the fixes show it, over a second; recovery/review.py sets it
    turn: Floats = floats(3)  # rad/s, low-passed
    turn_level: Floats = floats(3)  # (rad/s)² · s


@inline
def low_pass(held: Floats, value: Vector, gain: float) -> Vector:
    """Move `held` (3,) toward `value`, and return it."""
    accumulate(held, 0, subtract(value, load(held, 0)), gain)
    return load(held, 0)


@kernel
def measure_cruise(
    rows: Rows, m: Movement, e: Estimate, w: Window, p: Tuning, centre: Floats, gravity: float, floor: float
) -> None:
    clear(rows)
    T, attitude, arm = w.duration, world_from_body(e), load(centre, 0)
    lever = rotate(attitude, cross(load(e.x, RATE), arm))  # it is the body's origin that keeps its speed
    sway = subtract(load(e.x, VELOCITY), add(load(e.x, CRUISE), lever))
    store(rows.residual, 0, scale(sway, -1.0))
    for axis in range(3):
        set_column(rows, VELOCITY + axis, basis(axis))
        set_column(rows, CRUISE + axis, scale(basis(axis), -1.0))
        set_column(rows, ATTITUDE + axis, cross(lever, basis(axis)))
        set_column(rows, RATE + axis, rotate(attitude, cross(arm, basis(axis))))

    force = scale(rotate(load_quaternion(e.world_from_coast, 0), load(w.impulse, 0)), 1.0 / T)
    push = add_scaled(force, UP, -gravity)
    for stage in range(2):
        sway = low_pass(m.sway[stage], sway, fade(T, p.short_memory))
        push = low_pass(m.push[stage], push, fade(T, p.short_memory))
    m.push_power = max(m.push[0, 0] ** 2 + m.push[0, 1] ** 2, m.push_power * (1.0 - fade(T, p.memory)))
    pushed = max(
        dot(push, push) - 0.2 * gravity**2 * (e.P[0, 0] + e.P[1, 1]), 0.0
    )  # past what the tilt's doubt explains
    level = p.memory * (dot(sway, sway) + p.push_time**2 * pushed)
    m.speed_level = max(level, m.speed_level * (1.0 - fade(T, p.long_memory)))
    level = m.cruise_level = floor**2 + m.speed_level * p.adapts_cruise
    store(rows.variance, 0, (level / T, level / T, level / T))


@kernel
def measure_no_turn(rows: Rows, m: Movement, e: Estimate, w: Window, p: Tuning, floors: Vector, spread: float) -> None:
    """`floors` are the least noise about each axis, in rad/s · √s. A brisk turn about one axis suggests one about the
    others too, by the share `spread`."""
    clear(rows)
    T, rate = w.duration, scale(load(w.rate, 0), 1.0 / w.duration)
    turn = low_pass(m.turn, rate, fade(T, p.memory))
    store(rows.residual, 0, scale(rate, -1.0))
    # The rate's own doubt is taken off the evidence, or an error in it would excuse itself.
    along, brisk = unit(turn), dot(turn, turn) - (0.1 * p.tumble_rate) ** 2
    for axis in range(3):
        brisk -= 2.0 * along[axis] * dot(load(e.P[RATE + axis], RATE), along)
    for axis, floor in enumerate(floors):
        level = p.turn_time * max(turn[axis] ** 2 - 2.0 * e.P[RATE + axis, RATE + axis], spread * brisk)
        m.turn_level[axis] = max(level, m.turn_level[axis] * (1.0 - fade(T, p.memory)))
        rows.H[axis, RATE + axis] = 1.0
        rows.variance[axis] = (floor**2 + m.turn_level[axis] * p.adapts_turn) / T
