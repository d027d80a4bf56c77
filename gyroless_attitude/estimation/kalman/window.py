"""What the samples between two corrections add up to."""

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...base.structs import floats
from ...config import MAX_ACCELEROMETERS
from ...geometry.matrices import EYE, NOUGHT, Matrix
from ...geometry.quaternions import Quaternion, halfway
from ...geometry.vectors import ZERO, Vector
from .state import Estimate


class Window:
    """Integrals over time, unless a unit says otherwise."""

    duration: float  # s
    samples: int
    turned: float  # rad
    first_attitude: Quaternion  # coast from body
    modes: Floats = floats(12)
    readings: Floats = floats(MAX_ACCELEROMETERS, 3)
    rate: Vector
    rate_squared: Matrix  # of ω ωᵀ
    impulse: Vector  # of the specific force, in the coasting frame
    travel: Vector  # of `impulse`
    jerk: float  # (rad/s)²: what θ's integral may have missed between samples
    roughness: float  # (m/s²)²: the squared steps in the specific force, summed
    unsteered: Matrix = EYE  # I − M: the part of the turn that was the array's, and no gyroscope's
    steered_theta: Vector  # rad/s², the mean of M θ as that gyroscope has it

    # The last sample.
    sample: Floats = floats(12)  # its modes
    theta: Vector
    theta_step: Vector
    force: Vector  # at the centre, body frame
    coast_force: Vector
    period: float  # s, the usual time between samples
    count: int  # of samples since the start


@kernel
def open_window(window: Window, estimate: Estimate) -> None:
    window.duration = window.turned = window.jerk = window.roughness = 0.0
    window.rate = window.impulse = window.travel = ZERO
    window.samples, window.rate_squared, window.first_attitude = 0, NOUGHT, estimate.coast_from_body
    for index in range(12):
        window.modes[index] = 0.0


@inline
def mid_attitude(window: Window, estimate: Estimate) -> Quaternion:
    """Coast from body, halfway through the window."""
    return halfway(window.first_attitude, estimate.coast_from_body)


@inline
def mean_rate(window: Window) -> Vector:
    return window.rate / window.duration


@inline
def mean_force(window: Window, estimate: Estimate) -> Vector:
    """R f, the specific force in the world."""
    return estimate.world_from_coast @ window.impulse / window.duration


@inline
def fade(dt: float, memory: float) -> float:
    """The gain of a first-order low-pass."""
    return dt / (dt + memory)


@inline
def held_peak(held: float, value: float, dt: float, memory: float) -> float:
    """A level that rises with `value` at once, and falls as through a low-pass."""
    return max(value, held * (1.0 - fade(dt, memory)))
