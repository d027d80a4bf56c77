"""A multirotor's thrust is along its z axis, so in the rotors' plane it feels only their drag. With u as in airflow.py:

    f_xy = −k u_xy,    with k constant

The noise grows with what that fails to explain, as on the ground or in a hand.
"""

from ....base.compiled import inline, kernel
from ....geometry.matrices import load_matrix
from ....geometry.vectors import Vector, load
from ..readout import FORCE, Readout
from ..state import BIAS, DRAG, INERTIAL, Estimate
from ..tuning import Tuning
from ..update import Rows, clear, set_block, set_column
from ..window import Window, fade
from .airflow import airflow

_KNOCK = 10.0  # times the square of `rotor_shake`: the most that one window counts, so that a knock is no flight


class Rotors:
    misfit: float  # (m/s²)², the residual's recent mean square
    shake: float  # (m/s²)², one sample's vibration
    flying: float  # from 0 with the rotors still to 1 with them turning, going by that


@kernel
def measure_drag(
    rows: Rows, rotors: Rotors, estimate: Estimate, window: Window, readout: Readout, tuning: Tuning
) -> None:
    clear(rows)
    k, T = estimate.drag, window.duration
    u = airflow(rows.H, estimate, -k)
    rows.residual = load(readout.mean, FORCE) + k * u
    set_column(rows.H, DRAG, -u)
    for first in range(BIAS, INERTIAL, 3):  # f is read through the sensors' errors
        set_block(rows.H, first, load_matrix(readout.J, FORCE, first))
    rotors.misfit += fade(T, tuning.memory) * (rows.residual.x**2 + rows.residual.y**2 - rotors.misfit)
    rows.noise = (tuning.drag_floor**2 + tuning.short_memory * rotors.misfit) / T * Vector(1.0, 1.0, 0.0)


@inline
def sense_rotors(rotors: Rotors, window: Window, tuning: Tuning) -> None:
    shake = min(window.roughness / (2 * 3 * window.samples), _KNOCK * tuning.rotor_shake**2)  # two samples, three axes
    rotors.shake += fade(window.duration, tuning.memory) * (shake - rotors.shake)
    rotors.flying = rotors.shake**4 / (rotors.shake**4 + tuning.rotor_shake**8)
