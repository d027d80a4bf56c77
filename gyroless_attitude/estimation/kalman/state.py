"""The estimate, and the order of its error vector. The world frame is east-north-up."""

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats
from .tuples import Quaternion, exp, load, load_quaternion, multiply, renormalised, store_quaternion

ATTITUDE = 0  # 3, rad: a small turn about the world's axes
RATE = 3  # 3, rad/s, body frame
VELOCITY = 6  # 3, m/s, world frame, of the array's centre
POSITION = 9  # 3, m, likewise
BIAS = 12  # 4 × 3, m/s², for each mode of the array; see modes.py
MATRIX = 24  # 4 × 3 × 3: scale and misalignment, likewise
ARMS = 60  # 3 × 3, m: errors in the sensors' positions, for modes 1 to 3
INERTIAL = 69  # no later state enters the motion
CRUISE = 69  # 3, m/s, world frame: the velocity about which the body moves
FIELD = 72  # 2: north and up. Magnetic states are in units of the first field strength seen
FIELD_DELAY = 74  # 1, s
HARD_IRON = 75  # 3, body frame
SOFT_IRON = 78  # 3 × 3, misalignment included
WIND = 87  # 2, m/s: east and north
DRAG = 89  # 1, 1/s
AIRSPEED = 90  # 3, m/s: along the body's x, along its z, and what each further g of lift adds to that
VELOCITY_DELAY = 93  # 1, s
POSITION_DELAY = 94  # 1, s
ANTENNA = 95  # 3, m from the array's centre, body frame
STATES = 100  # rounded up to whole vector registers. A state that is not in use has no variance, and costs little


class Estimate:
    """The attitude is `world_from_coast` · `coast_from_body`.

    Samples turn only the second and corrections only the first, so what has been integrated in the coasting frame
    stays valid whatever is corrected later.
    """

    world_from_coast: Floats = floats(4)
    coast_from_body: Floats = floats(4)
    x: Floats = floats(STATES)  # the attitude's slots stay zero
    error: Floats = floats(STATES)  # true less estimated, as this window's measurements have it so far
    sizes: Floats = floats(STATES)  # the variance that each state had before anything was learnt
    P: Floats = floats(STATES, STATES)


@inline
def world_from_body(e: Estimate) -> Quaternion:
    return multiply(load_quaternion(e.world_from_coast, 0), load_quaternion(e.coast_from_body, 0))


@inline
def variance_sum(e: Estimate, first: int) -> float:
    """Of three states."""
    return e.P[first, first] + e.P[first + 1, first + 1] + e.P[first + 2, first + 2]


@kernel
def absorb_error(e: Estimate) -> None:
    """Move `error` into the estimate."""
    turned = multiply(exp(load(e.error, ATTITUDE)), load_quaternion(e.world_from_coast, 0))
    store_quaternion(e.world_from_coast, 0, renormalised(turned))
    for state in range(STATES):
        e.x[state] += e.error[state] if state >= RATE else 0.0
        e.error[state] = 0.0
