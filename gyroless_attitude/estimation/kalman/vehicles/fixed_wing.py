"""An aeroplane flies along its nose, at an airspeed V that changes slowly:

    Rᵀ (v − wind) = (V, 0, W + W′ (f_z / g − 1)),    with V, W and the wind random walks

W is the angle of attack, as a speed, and W′ how that grows with lift. A turn then explains its own acceleration, V ω.
At a standstill V is zero, and this says nothing false.
"""

from ....base.compiled import kernel
from ....geometry.frames import GRAVITY
from ..readout import FORCE, Readout
from ..state import AIRSPEED, ATTITUDE, BIAS, INERTIAL, VELOCITY, WIND, Estimate, world_from_body
from ..tuning import Tuning
from ..tuples import basis, cross, inverse, load, rotate, scale, store, subtract
from ..update import Rows, clear, set_column
from ..window import Window


@kernel
def measure_nose(rows: Rows, e: Estimate, w: Window, r: Readout, p: Tuning) -> None:
    clear(rows)
    to_body, variance = inverse(world_from_body(e)), p.slip**2 / w.duration
    lift = r.mean[FORCE + 2] / GRAVITY - 1.0
    air = subtract(load(e.x, VELOCITY), (e.x[WIND], e.x[WIND + 1], 0.0))
    for axis in range(3):
        set_column(rows, ATTITUDE + axis, rotate(to_body, cross(air, basis(axis))))
        set_column(rows, VELOCITY + axis, rotate(to_body, basis(axis)))
        if axis < 2:
            set_column(rows, WIND + axis, scale(rotate(to_body, basis(axis)), -1.0))
    rows.H[0, AIRSPEED] = rows.H[2, AIRSPEED + 1] = -1.0
    rows.H[2, AIRSPEED + 2] = -lift
    for state in range(BIAS, INERTIAL):
        rows.H[2, state] = e.x[AIRSPEED + 2] * r.J[FORCE + 2, state] / GRAVITY
    store(
        rows.residual,
        0,
        subtract((e.x[AIRSPEED], 0.0, e.x[AIRSPEED + 1] + e.x[AIRSPEED + 2] * lift), rotate(to_body, air)),
    )
    store(rows.variance, 0, (variance, variance, variance))


@kernel
def measure_level(rows: Rows, e: Estimate, w: Window, p: Tuning) -> None:
    """v_up = 0: it does not climb or dive for long."""
    clear(rows)
    rows.H[0, VELOCITY + 2], rows.residual[0], rows.variance[0] = 1.0, -e.x[VELOCITY + 2], p.climb**2 / w.duration
