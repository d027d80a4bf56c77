"""An aeroplane flies along its nose, at an airspeed V that changes slowly. With u as in airflow.py:

    u = (V, 0, W + W′ (f_z / g − 1)),    with V and W random walks

W is the angle of attack, as a speed, and W′ how that grows with lift. A turn then explains its own acceleration, V ω.
At a standstill V is zero, and this says nothing false.
"""

from ....base.compiled import kernel
from ....geometry.frames import GRAVITY
from ....geometry.vectors import ONES, UP, Vector
from ..readout import FORCE, Readout
from ..state import AIRSPEED, ATTACK, ATTACK_PER_G, BIAS, CLIMB, INERTIAL, Estimate
from ..tuning import Tuning
from ..update import Rows, clear, set_column
from ..window import Window
from .airflow import airflow


@kernel
def measure_nose(rows: Rows, estimate: Estimate, window: Window, readout: Readout, slip: float) -> None:
    clear(rows)
    H, u, lift = rows.H, airflow(rows.H, estimate, 1.0), readout.mean[FORCE + 2] / GRAVITY - 1.0
    rows.residual = Vector(estimate.airspeed, 0.0, estimate.attack + estimate.attack_per_g * lift) - u
    set_column(H, AIRSPEED, Vector(-1.0, 0.0, 0.0))
    set_column(H, ATTACK, -UP)
    set_column(H, ATTACK_PER_G, -lift * UP)
    for state in range(BIAS, INERTIAL):  # f_z is read through the sensors' errors
        set_column(H, state, estimate.attack_per_g * readout.J[FORCE + 2, state] / GRAVITY * UP)
    rows.noise = slip**2 / window.duration * ONES


@kernel
def measure_level(rows: Rows, estimate: Estimate, window: Window, tuning: Tuning) -> None:
    """v_up = 0: it does not climb or dive for long."""
    clear(rows)
    rows.residual = -estimate.velocity.z * UP
    set_column(rows.H, CLIMB, UP)
    rows.noise = tuning.climb**2 / window.duration * UP
