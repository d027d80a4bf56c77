"""An aeroplane flies along its nose, at an airspeed V that changes slowly. With u as in airflow.py:

    u = (V, 0, W + W′ (f_z / g − 1)),    with V and W random walks

W is the angle of attack, as a speed, and W′ how that grows with lift. A turn then explains its own acceleration, V ω.
At a standstill V is zero, and this says nothing false.
"""

from ....base.arrays import Floats
from ....base.compiled import inline, kernel
from ....geometry.frames import GRAVITY
from ....geometry.matrices import load_matrix
from ....geometry.quaternions import as_matrix, exp
from ....geometry.vectors import ONES, UP, Vector, cross, squared
from ..readout import FORCE, Readout
from ..state import AIRSPEED, ATTACK, ATTACK_PER_G, ATTITUDE, BIAS, CLIMB, INERTIAL, VELOCITY, WIND, Estimate
from ..tuning import Tuning
from ..update import Rows, clear, set_block, set_column
from ..window import Window
from .airflow import airflow

_TAXIING = 5.0  # m/s; a slower flow has no direction to speak of


@kernel
def measure_nose(rows: Rows, estimate: Estimate, window: Window, readout: Readout, slip: float, is_quiet: bool) -> None:
    clear(rows)
    H, u, lift = rows.H, airflow(rows.H, estimate, 1.0), readout.mean[FORCE + 2] / GRAVITY - 1.0
    rows.residual = Vector(estimate.airspeed, 0.0, estimate.attack + estimate.attack_per_g * lift) - u
    if is_quiet:
        _along_the_flow(H, u, rows.residual)
    set_column(H, AIRSPEED, Vector(-1.0, 0.0, 0.0))
    set_column(H, ATTACK, -UP)
    set_column(H, ATTACK_PER_G, -lift * UP)
    for state in range(BIAS, INERTIAL):  # f_z is read through the sensors' errors
        set_column(H, state, estimate.attack_per_g * readout.J[FORCE + 2, state] / GRAVITY * UP)
    rows.noise = slip**2 / window.duration * ONES


@inline
def _along_the_flow(H: Floats, u: Vector, residual: Vector) -> None:
    """Take u's Jacobian with the nose turned into the flow.

    A nose that swings in gusts misses the flow by more the faster it flies, which would seem to show a low airspeed.
    """
    turn = as_matrix(exp(cross(u, residual) / (squared(u) + squared(residual) + _TAXIING**2)))
    for first in (ATTITUDE, VELOCITY, WIND):
        set_block(H, first, turn @ load_matrix(H, 0, first))


@kernel
def measure_level(rows: Rows, estimate: Estimate, window: Window, tuning: Tuning) -> None:
    """v_up = 0: it does not climb or dive for long."""
    clear(rows)
    rows.residual = -estimate.velocity.z * UP
    set_column(rows.H, CLIMB, UP)
    rows.noise = tuning.climb**2 / window.duration * UP
