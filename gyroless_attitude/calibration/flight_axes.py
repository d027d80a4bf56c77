"""The gross errors that a flight shows: a gyroscope's delay, axes and unit, and an accelerometer's mounting."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..analysis.corrections import AXIS_SWAPS, angle_of, followed_by, nearest_orthogonal, remounted
from ..analysis.rates import SKEW, acceleration_gradient, theta_design
from ..analysis.turns import corrected
from ..base.arrays import Floats
from ..config import Accelerometer, Gyroscope
from ..geometry.frames import GRAVITY
from ..sensing.limits import TURNED
from .field import MAX_DELAY
from .flight import Flight
from .outcome import Outcome

_DELAYS = np.linspace(-MAX_DELAY, MAX_DELAY, 21)
_DEGREE = np.pi / 180
_WRONG_SCALE = 1.3  # a smaller factor is left to the fit
_BETTER = 1.25  # by this factor a mean square must fall for a gyroscope's other delay or axes; again for mirrored ones
_FAR_BETTER = 2.0  # the same, for another unit, or an accelerometer's other axes
_STRAY = 3.0  # times the others' distance from the common force
_BRISK, _FAINT = 0.2, 0.04  # m/s² of misfit, RMS: more than noise and drift give, and more than a gyroscope's noise
_FALSE_THETA = 3.0  # times the rest of the misfit
_MOST_LEFT = 0.5  # the share of the differences that a sound gyroscope may leave, where the misfit is telling
_MOST_ADDED = 1.05  # the factor by which it may raise them by chance, where it is not
_FEWEST_SPANS = 30
_STIFFNESS = 0.03  # the share of a position's error that still counts against a gyroscope's axes
_DRIFT = 0.2  # m/s² by which two sensors may part as they warm up
_LEAST_OFFSET = 1.0  # m/s² that biases may put between two sensors


def find_delay(flight: Flight, sensors: Sequence[Accelerometer], given: float) -> float:
    """In s: that at which the gyroscope, in any axes and unit, explains the sensors' differences plainly best."""
    readings = flight.mean(corrected(sensors, flight.windows.readings))
    costs = []
    for delay in (delays := [given, *_DELAYS]):
        raw = flight.raw_rate(delay)
        squares = flight.mean(acceleration_gradient(raw)).reshape(-1, 9)
        costs.append(_mean_square(_residuals(readings, np.column_stack([flight.slope(raw), squares]))))
    costs[0] /= _BETTER
    return float(delays[np.argmin(costs)])


def find_axes(flight: Flight, sensors: Sequence[Accelerometer], gyroscope: Gyroscope, outcome: Outcome) -> Gyroscope:
    """The gyroscope in the axes and unit that suit the given positions, if those are plainly not its given ones."""
    readings, arms = flight.mean(corrected(sensors, flight.windows.readings)), _arms(sensors)
    rate = gyroscope.correct(flight.raw_rate(gyroscope.delay))
    squares, theta = flight.mean(rate[..., :, None] * rate[..., None, :]), flight.slope(rate)

    def misfit(gain: Floats) -> float:
        outer = gain @ squares @ gain.T
        gradient = outer - np.einsum("nii,jk->njk", outer, np.eye(3)) + np.tensordot(theta @ gain.T, SKEW, 1)
        left = _residuals(readings, subtracted=arms @ gradient.swapaxes(1, 2)).reshape(readings.shape)
        # The positions are rough too, and must not hide an axis about which there is little turning.
        gradient -= gradient.mean(axis=0)
        normal = np.einsum("nij,nik->jk", gradient, gradient) / len(left)
        stiffness = _STIFFNESS * np.trace(normal) / 3 + 1e-12
        moves = np.linalg.solve(normal + stiffness * np.eye(3), np.einsum("nij,nsi->js", gradient, left) / len(left))
        left -= (gradient @ moves).swapaxes(1, 2)
        return _mean_square(left.reshape(len(left), -1)) + stiffness * float(np.sum(moves**2))

    # Besides the square mountings, try the one that takes its θ to the array's.
    seen = _residuals(readings) @ np.linalg.pinv(theta_design(arms)).T
    products = seen.T @ (theta - theta.mean(axis=0))
    size = np.linalg.svd(products, compute_uv=False).sum() / (len(theta) * theta.var(axis=0).sum() + 1e-300)
    scales = [1.0, _DEGREE] + [size] * bool(size and min(abs(np.log([size, size / _DEGREE]))) > np.log(_WRONG_SCALE))
    options = [(scale, turn) for scale in scales for turn in (*AXIS_SWAPS, nearest_orthogonal(products))]
    costs = [
        misfit(scale * turn) * _BETTER ** _oddity(turn) * (1 if scale == 1 else _FAR_BETTER) for scale, turn in options
    ]
    scale, turn = options[int(np.argmin(costs))]
    if scale != 1:
        gyroscope = followed_by(gyroscope, scale * np.eye(3))
        unit = "°/s" if scale == _DEGREE else f"units of about {scale:.3g} rad/s"
        outcome.fitted.append(f"{gyroscope.name}: it reads in {unit}, which its matrix now turns into rad/s.")
    if angle_of(turn) > TURNED:
        gyroscope, change = remounted(gyroscope, turn)
        outcome.fitted.append(change)
    return gyroscope


def find_mountings(
    flight: Flight, sensors: Sequence[Accelerometer], gyroscope: Gyroscope, outcome: Outcome
) -> list[Accelerometer]:
    """The sensors, with those remounted that agree with the others only when turned."""
    readings, sensors = flight.mean(corrected(sensors, flight.windows.readings)), list(sensors)
    turning = _turning(flight, sensors, gyroscope)
    is_gentle = np.linalg.norm(turning, axis=2).max(axis=1) < GRAVITY  # in a fast spin, the positions' errors prevail
    if is_gentle.sum() < _FEWEST_SPANS:
        return sensors
    readings, turning = readings[is_gentle], turning[is_gentle]
    forces = readings - turning
    distances = [np.median(np.abs(forces - force[:, None]).mean(axis=(0, 2))) for force in forces.swapaxes(0, 1)]
    expected = forces[:, np.argmin(distances), None] + turning
    for index, (own, wanted) in enumerate(zip(readings.swapaxes(0, 1), expected.swapaxes(0, 1), strict=True)):
        # Gravity tells a sensor that is upside down. Only the force's changes tell a turn about it, from a bias.
        changes = own - own.mean(axis=0), wanted - wanted.mean(axis=0)
        options = [*AXIS_SWAPS, nearest_orthogonal(wanted.T @ own)]
        costs = [
            (_mean_square(changes[0] @ turn.T - changes[1]) + _DRIFT**2) * _FAR_BETTER ** _oddity(turn)
            for turn in options
        ]
        offsets = np.linalg.norm(np.array(options) @ own.mean(axis=0) - wanted.mean(axis=0), axis=1)
        is_upright = offsets <= offsets.min() + TURNED * np.linalg.norm(wanted.mean(axis=0)) + _LEAST_OFFSET
        if angle_of(turn := options[np.lexsort((costs, ~is_upright))[0]]) > TURNED:
            sensors[index], change = remounted(sensors[index], turn)
            outcome.fitted.append(change)
    return sensors


def find_stray(flight: Flight, sensors: Sequence[Accelerometer], gyroscope: Gyroscope) -> int | None:
    """The accelerometer whose force parts from the others' far more than any of theirs does, if there is one."""
    forces = flight.mean(corrected(sensors, flight.windows.readings)) - _turning(flight, sensors, gyroscope)
    forces -= np.median(forces, axis=0)
    apart = np.abs(forces - np.median(forces, axis=1, keepdims=True)).mean(axis=(0, 2))
    return int(apart.argmax()) if apart.max() > _STRAY * np.median(apart) else None


def is_contradicted(flight: Flight, sensors: Sequence[Accelerometer], gyroscope: Gyroscope) -> bool:
    """Whether the sensors' differences speak against the turning that the gyroscope reports."""
    readings, arms = flight.mean(corrected(sensors, flight.windows.readings)), _arms(sensors)
    residuals = _residuals(readings, subtracted=_turning(flight, sensors, gyroscope))
    left, signal = (math.sqrt(_mean_square(rows) / arms.size) for rows in (residuals, _residuals(readings)))
    # Noise and drift go in all directions, but a false rate only in the three that θ has.
    of_theta = np.linalg.qr(theta_design(arms))[0]
    in_theta = _mean_square(residuals @ of_theta) / 3
    elsewhere = _mean_square(residuals - residuals @ of_theta @ of_theta.T) / (arms.size - 6)
    is_telling = left > _BRISK or (in_theta > _FALSE_THETA**2 * elsewhere and left > _FAINT)
    return left > signal * (_MOST_LEFT if is_telling else _MOST_ADDED)


def _turning(flight: Flight, sensors: Sequence[Accelerometer], gyroscope: Gyroscope) -> Floats:
    """(n, S, 3) what the turning that the gyroscope reports adds to each sensor's mean."""
    return _arms(sensors) @ flight.gradient(gyroscope.correct(flight.raw_rate(gyroscope.delay))).swapaxes(1, 2)


def _arms(sensors: Sequence[Accelerometer]) -> Floats:
    positions = np.array([sensor.position for sensor in sensors])
    return np.asarray(positions - positions.mean(axis=0))


def _oddity(turn: Floats) -> int:
    """0 for the given axes, 1 for turned ones and 2 for mirrored ones."""
    return int(angle_of(turn) > TURNED) + int(np.linalg.det(turn) < 0)


def _residuals(readings: Floats, regressors: Floats | None = None, subtracted: Floats | float = 0.0) -> Floats:
    """(n, 3S) the differences in `readings` (n, S, 3) less `subtracted` that no bias, matrix or regressor explains."""
    force = readings.mean(axis=1)
    differences = (readings - force[:, None] - subtracted).reshape(len(force), -1)
    design = np.column_stack([np.ones(len(force)), force, *([] if regressors is None else [regressors])])
    design /= np.linalg.norm(design, axis=0) + 1e-300
    return np.asarray(differences - design @ np.linalg.lstsq(design, differences, rcond=1e-8)[0])


def _mean_square(residuals: Floats) -> float:
    """Of the rows (n, k), without the worst tenth of them."""
    squares = np.sort(np.sum(residuals**2, axis=1))
    return float(squares[: max(int(0.9 * len(squares)), 1)].mean()) + 1e-12
