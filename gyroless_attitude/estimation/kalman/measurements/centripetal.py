"""What neither f nor θ can explain is centripetal acceleration, or the sensors' errors:

    0 = n(ω, b, E, δr)        the null rows of readout.py, averaged over the window

This gives the rate up to its sign, and the better the faster the turn.
"""

from ....base.compiled import kernel
from ..noise import Noise
from ..readout import NULL, THETA, Geometry, Readout
from ..state import INERTIAL, RATE, VELOCITY, Estimate, variance_sum
from ..tuning import Tuning
from ..tuples import dot, load, scale
from ..update import Rows, clear
from ..window import Window


@kernel
def measure_centripetal(
    rows: Rows, first: int, e: Estimate, w: Window, r: Readout, g: Geometry, n: Noise, p: Tuning, is_fitted: bool
) -> None:
    """Up to three null rows, from `first`. If the rate `is_fitted` to them already, they only narrow its covariance."""
    clear(rows)
    # Near rest the slope of ω² vanishes and its curvature is all there is. Ignoring that would invent information.
    curvature = 0.0 if is_fitted else (g.reach * variance_sum(e, RATE)) ** 2 / 3.0 * p.short_memory
    for row in range(min(g.null_rows - first, 3)):
        null = NULL + first + row
        # The mean was taken earlier, since when the rate's error has drifted.
        lag = scale(load(r.J[null], RATE), 0.5 * w.duration * (1.0 - 1.0 / w.samples))
        for state in range(VELOCITY if is_fitted else INERTIAL):
            drift = r.J[THETA, state], r.J[THETA + 1, state], r.J[THETA + 2, state]
            rows.H[row, state] = r.J[null, state] + dot(lag, drift)
        rows.residual[row] = 0.0 if is_fitted else r.mean[null]
        rows.variance[row] = (n.level[null] + curvature) / w.duration
