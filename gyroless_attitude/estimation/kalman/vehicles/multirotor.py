"""A multirotor's thrust is along its z axis, so in the rotors' plane it feels only their drag:

    f_xy = −k [Rᵀ (v − wind)]_xy,    with k constant and the wind a random walk

The noise grows with what that fails to explain, as on the ground or in a hand.
"""

from ....base.compiled import kernel
from ..noise import fade
from ..readout import FORCE, Readout
from ..state import ATTITUDE, BIAS, DRAG, INERTIAL, VELOCITY, WIND, Estimate, world_from_body
from ..tuning import Tuning
from ..tuples import basis, cross, inverse, load, rotate, scale, subtract
from ..update import Rows, clear, set_column
from ..window import Window


class Rotors:
    misfit: float  # (m/s²)², the residual's recent mean square
    shake: float  # (m/s²)², one sample's vibration
    flying: float  # from 0 with the rotors still to 1 with them turning, going by that


@kernel
def measure_drag(rows: Rows, rotors: Rotors, e: Estimate, w: Window, r: Readout, p: Tuning) -> None:
    clear(rows)
    to_body, k = inverse(world_from_body(e)), e.x[DRAG]
    air = subtract(load(e.x, VELOCITY), (e.x[WIND], e.x[WIND + 1], 0.0))
    for axis in range(3):
        along = rotate(to_body, basis(axis))
        set_column(rows, ATTITUDE + axis, scale(rotate(to_body, cross(air, basis(axis))), -k))
        set_column(rows, VELOCITY + axis, scale(along, -k))
        if axis < 2:
            set_column(rows, WIND + axis, scale(along, k))
    set_column(rows, DRAG, scale(rotate(to_body, air), -1.0))
    for row in range(2):
        for state in range(BIAS, INERTIAL):
            rows.H[row, state] = r.J[FORCE + row, state]
        rows.residual[row] = r.mean[FORCE + row] - k * rows.H[row, DRAG]
    shake = min(w.roughness / (6.0 * w.samples), 10.0 * p.rotor_shake**2)  # capped, so that a knock is no flight
    rotors.shake += fade(w.duration, p.memory) * (shake - rotors.shake)
    rotors.flying = rotors.shake**4 / (rotors.shake**4 + p.rotor_shake**8)
    rotors.misfit += fade(w.duration, p.memory) * (rows.residual[0] ** 2 + rows.residual[1] ** 2 - rotors.misfit)
    rows.variance[0] = rows.variance[1] = (p.drag_floor**2 + p.short_memory * rotors.misfit) / w.duration
