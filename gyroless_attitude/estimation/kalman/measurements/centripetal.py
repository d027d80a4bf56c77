"""What neither f nor θ can explain is centripetal acceleration, or the sensors' errors:

    0 = n(ω, b, E, δr)        the null rows of readout.py, averaged over the window

This gives the rate up to its sign, and the better the faster the turn.
"""

from ....base.compiled import kernel
from ....geometry.matrices import load_matrix
from ....geometry.vectors import ONES, ZERO, Vector, load
from ..noise import Noise
from ..readout import NULL, THETA, Geometry, Readout
from ..state import INERTIAL, RATE, VELOCITY, Estimate, rate_variance
from ..tuning import Tuning
from ..update import Rows, clear, set_block
from ..window import Window


@kernel
def measure_centripetal(
    rows: Rows,
    null: int,
    estimate: Estimate,
    window: Window,
    readout: Readout,
    geometry: Geometry,
    noise: Noise,
    tuning: Tuning,
    is_fitted: bool,
) -> None:
    """Up to three null rows, from `null`. If the rate `is_fitted` to them already, they only narrow its covariance."""
    clear(rows)
    J, T, row, count = readout.J, window.duration, NULL + null, geometry.null_rows - null
    rows.residual = ZERO if is_fitted else load(readout.mean, row)

    lag = T / 2 * (1.0 - 1.0 / window.samples)  # s since the mean was taken, in which δω has drifted by −J_θ δx
    for first in range(0, VELOCITY if is_fitted else INERTIAL, 3):
        drift = lag * load_matrix(J, row, RATE) @ load_matrix(J, THETA, first)
        set_block(rows.H, first, load_matrix(J, row, first) + drift)

    # Near rest the slope of ω² vanishes and its curvature is all there is. Ignoring that would invent information.
    curvature = 0.0 if is_fitted else (geometry.reach * rate_variance(estimate)) ** 2 / 3 * tuning.short_memory
    x, y, z = (load(noise.level, row) + curvature * ONES) / T
    rows.noise = Vector(x, y * (count > 1), z * (count > 2))
