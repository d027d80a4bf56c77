"""Finding the accelerometers whose mean readings no motion of a rigid body explains.

Over any stretch of time, the mean reading at r is f + θ × r + (M − tr M) r, where M is the mean of ΩΩᵀ. M cannot have a
negative eigenvalue, and that is what tells a wrongly mounted sensor from a spin, even where there are only four.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..config import MAX_ACCELEROMETERS
from .array import force_and_theta_matrix
from .limits import MISFIT

_POSITION_TOLERANCE = 0.15  # of the readings' spread
_SCALE_TOLERANCE = 0.03  # of their size
_INVERTED = 0.25  # a misfit this small with the sign changed shows that all are wrong alike
_CLEAR_LEAD = 1.5  # how much better the others must agree without the culprit than with it
_CALM = 15.0  # m/s²
_IMPULSE = 10.0  # rad/s; a change of rate that can come too late in a stretch to show in M

# Axes of spin all over a half sphere. Every M is close to a sum of their outer products with weights of one sign.
_AXES = np.array(
    [axis for axis in itertools.product(range(-2, 3), repeat=3) if axis > (0, 0, 0) and math.gcd(*axis) == 1]
)
_AXES = _AXES / np.linalg.norm(_AXES, axis=1, keepdims=True)


class _Fit(NamedTuple):
    misfit: float  # m/s², over what is tolerated
    speed: float  # rad/s, RMS
    theta: float  # rad/s²


def disagreeing(means: Floats, positions: Floats, seconds: float) -> list[int] | None:
    """Judge mean readings (S, 3) over `seconds`. Return None if they agree, or else the clear culprits."""
    if spread(means) < MISFIT:
        return None
    if len(means) == 3 and np.median(np.linalg.norm(means, axis=1)) > _CALM:
        return None  # three have too little to spare to tell a fault from a fast spin
    whole = _fit(means, positions)
    if whole.misfit < 1.0:
        return _across_the_plane(means, whole, seconds) if len(means) == 3 else None
    if len(means) > 3 and _fit(-means, positions).misfit < _INVERTED:
        return []

    rests = [np.arange(len(means)) != sensor for sensor in range(len(means))]
    scores = np.array([spread(means[r]) if _fit(means[r], positions[r]).misfit < 1.0 else math.inf for r in rests])
    best, second = np.argsort(scores)[:2]
    if math.isfinite(scores[best]):
        if _CLEAR_LEAD * scores[best] < min(scores[second], spread(means)):
            return [int(best)]
        return [] if len(means) > 3 else None
    # Several are wrong. At rest the right ones read alike, and a tie goes to the first.
    alike = np.linalg.norm(means[:, None] - means, axis=2) < 2.0 * MISFIT
    group = alike[np.argmax(alike.sum(axis=1))]
    return np.flatnonzero(~group).tolist() if 2 * group.sum() >= len(means) else []


def _across_the_plane(means: Floats, fit: _Fit, seconds: float) -> list[int] | None:
    """θ explains any one reading across a plane of three sensors, but cannot last without building up a spin."""
    centre = np.median(means, axis=0)
    apart = np.linalg.norm(means - centre, axis=1)
    worst = int(np.argmax(apart))
    is_alone = apart[worst] > max(2.0 * MISFIT, 3.0 * spread(np.delete(means, worst, axis=0)))
    is_turned = abs(np.linalg.norm(means[worst]) - np.linalg.norm(centre)) < 0.15 * np.linalg.norm(centre)
    return [worst] if is_alone and is_turned and fit.theta * seconds > 6.0 * fit.speed + _IMPULSE else None


def load_solver() -> None:
    """Import now what a judgement may need later, which takes too long to do between samples."""
    _fit(np.eye(3), np.eye(3))


def spread(means: Sequence[Sequence[float]] | Floats) -> float:
    """The root of the summed squared distances of readings (S, 3) from their mean."""
    return math.hypot(*(math.dist(axis, [sum(axis) / len(axis)] * len(axis)) for axis in zip(*means, strict=True)))


@functools.lru_cache(maxsize=2 * MAX_ACCELEROMETERS)
def _model(packed_positions: bytes) -> tuple[float, Floats, np.ndarray, Floats, Floats]:
    """What a fit needs of one layout: its size, and the matrices that are named here."""
    positions = np.frombuffer(packed_positions).reshape(-1, 3)
    arms = positions - positions.mean(axis=0)
    size = max(float(np.linalg.norm(arms)), 1e-9)
    linear = force_and_theta_matrix(arms / size, np.ones(len(arms)))
    spins = (np.einsum("ai,aj,sj->sia", _AXES, _AXES, arms) - arms[:, :, None]).reshape(-1, len(_AXES)) / size
    solve = np.linalg.pinv(linear)
    unexplained = np.eye(positions.size) - linear @ solve
    # The small extra rows make the answer unique: the slowest spin that fits.
    matrix = np.vstack([unexplained @ spins, 1e-3 * np.eye(len(_AXES)), np.full(len(_AXES), 1e-3)])
    return size, spins, solve, unexplained, matrix


def _fit(means: Floats, positions: Floats) -> _Fit:
    """The rigid-body motion that comes nearest to the means."""
    from scipy.optimize import nnls

    size, spins, solve, unexplained, matrix = _model(positions.tobytes())
    target = np.concatenate([unexplained @ means.ravel(), np.zeros(len(_AXES) + 1)])
    try:
        weights, misfit = nnls(matrix, target, maxiter=2000)
    except RuntimeError:  # no convergence, and so no evidence
        return _Fit(0.0, math.inf, 0.0)
    theta = np.linalg.norm(solve[3:] @ (means.ravel() - spins @ weights)) / size
    # Biases leave a misfit that grows with the number of sensors.
    tolerated = MISFIT * math.sqrt(max(len(means) / 4, 1.0))
    tolerated += _POSITION_TOLERANCE * spread(means) + _SCALE_TOLERANCE * np.linalg.norm(means)
    return _Fit(misfit / tolerated, math.sqrt(weights.sum() / size), float(theta))
