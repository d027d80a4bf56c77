"""How the accelerometers are turned against each other, from the one gravity that they all feel."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Bools, Floats
from ..config import Sensor
from ..geometry.frames import GRAVITY
from ..sensing.limits import TURNED
from .corrections import angle_of, nearest_orthogonal

_FOLLOWS = 0.85  # the least correlation between two sensors on one body, once they are turned alike


def corrected(sensors: Sequence[Sensor], raw: Floats) -> Floats:
    """Body-frame readings (..., S, 3) from raw ones."""
    return np.stack([sensor.correct(raw[..., index, :]) for index, sensor in enumerate(sensors)], axis=-2)


def gentle(means: Floats) -> Floats:
    """Those of the body-frame block `means` (N, S, 3) in which every sensor feels little but gravity."""
    return np.asarray(means[(np.abs(np.linalg.norm(means, axis=2) / GRAVITY - 1) < 0.12).all(axis=1)])


def rest_errors(still: Floats) -> tuple[float, float]:
    """From the poses' readings (P, S, 3): the sensors' RMS disagreement per axis, and the error in gravity's length."""
    length = np.linalg.norm(still, axis=2)
    return float(np.sqrt(np.var(still, axis=1).mean())), float(np.sqrt(np.mean((length - GRAVITY) ** 2)))


def spans_all_axes(readings: Floats, at_rest: bool = True) -> bool:
    """Whether readings (N, S, 3) point in enough directions to tell a turned sensor from a mirrored one.

    In motion they must spread further than turning on the spot would make them, which differs from sensor to sensor.
    """
    if len(readings) < (3 if at_rest else 10):
        return False
    directions = readings / np.linalg.norm(readings, axis=2, keepdims=True)
    weakest = np.linalg.svd(directions.swapaxes(0, 1), compute_uv=False)[:, 2]
    return bool(np.sort(weakest)[len(weakest) // 2] > max(0.4, (0.08 if at_rest else 0.3) * np.sqrt(len(readings))))


def tilts(readings: Floats, limit: float) -> tuple[int, Floats]:
    """The sensor that most others agree with within `limit` rad, and how far (S,) from it each often feels gravity."""
    up = readings / np.linalg.norm(readings, axis=2, keepdims=True)
    angles = np.quantile(np.arccos(np.einsum("nsi,nti->nst", up, up).clip(-1, 1)), 0.75, axis=0)
    reference = int(np.argmax(np.sum(angles < limit, axis=1)))
    return reference, angles[reference]


def find_turns(still: Floats, moving: Floats) -> tuple[Floats, Bools] | None:
    """`relative_turns` in the poses, or else in gentle motion if all follow it. None if neither shows the axes."""
    if spans_all_axes(still):
        return relative_turns(still)
    if spans_all_axes(moving, at_rest=False) and (found := relative_turns(moving))[1].all():
        return found
    return None


def relative_turns(readings: Floats) -> tuple[Floats, Bools]:
    """What turns (S, 3, 3) each sensor's readings (N, S, 3) onto those of the largest group that already agree.

    Also which sensors follow the others at all. Between groups of one size, the earlier sensor's wins.
    """
    directions = readings / np.linalg.norm(readings, axis=2, keepdims=True)
    products = np.einsum("nsi,ntj->stij", directions, directions, optimize=True) / len(readings)
    turns = nearest_orthogonal(products)  # [s, t] takes t's readings to s's
    # About their means, so that a sensor stuck on the commonest reading does not pass.
    centred = directions - directions.mean(axis=0)
    scatter = np.einsum("nsi,ntj->stij", centred, centred, optimize=True)
    spread = np.sqrt(np.einsum("ssii->s", scatter)) + 1e-6
    follows = np.sum(turns * scatter, axis=(2, 3)) > _FOLLOWS * np.outer(spread, spread)
    agreeing = follows & (angle_of(turns) < TURNED)
    reference = int(np.argmax(follows.sum(axis=1) * len(follows) + agreeing.sum(axis=1)))
    consensus = nearest_orthogonal(turns[reference, agreeing[reference]].sum(axis=0) + 1e-9 * np.eye(3))
    return consensus.T @ turns[reference], follows[reference]
