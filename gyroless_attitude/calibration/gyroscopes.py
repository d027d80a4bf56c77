"""Calibration against a gyroscope: of the array from any lively motion, and of the gyroscope itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..analysis.blocks import mean, variance
from ..analysis.corrections import followed_by
from ..analysis.samples import Series
from ..analysis.tumbling import LEAST_SECONDS
from ..base.arrays import Bools, Floats
from ..base.text import joined
from ..config import Accelerometer, Gyroscope
from .accelerometers import Array
from .field import MAX_DELAY, Turning
from .flight import Flight
from .flight_axes import find_axes, find_delay, find_mountings, find_stray, is_contradicted
from .flight_fit import (
    BIAS,
    DELAY,
    GAIN,
    MOVE,
    RATE_BIAS,
    RATE_SCALE,
    RATE_TURN,
    TURN,
    Errors,
    FlightFit,
    fit_flight,
    gyroscope_corrected_by,
)
from .flight_summary import FLY, describe_array
from .outcome import Outcome

_SEARCHED_WINDOWS = 32
_LARGEST_MOVE = 0.4  # of the array's radius, RMS
_LARGEST_GAIN = 0.15  # a fit that needs a larger error of scale is not that of sound sensors
_SIGNIFICANT = 3.5  # standard deviations
_STILL_RATE = 0.02  # rad/s of scatter, up to which a gyroscope is at rest
_LARGEST_BIAS = 0.15  # rad/s; a steady reading past this is a steady turn
_ASKEW = 5.0  # times the others' scatter: a sensor so far turned has no say in where the body frame is


class Unfitted(Exception):
    """The recording does not calibrate against this gyroscope. The argument says why, and what to do."""

    def __init__(self, reason: str, culprit: int | None = None) -> None:
        super().__init__(reason)
        self.culprit = culprit  # the index of an accelerometer without which it might


def fit_with_gyroscope(
    array: Array, gyroscope: Gyroscope, channel: int, readings: Series, is_final: bool, outcome: Outcome
) -> tuple[Array, Gyroscope, Turning | None]:
    """The fitted array, whose sensors stay as they are if `is_final`, the fitted gyroscope, and the motion."""
    said, windows = Outcome(), array.windows
    if windows is None:
        raise Unfitted(f"it and three accelerometers, not in a line, never move together at 20 Hz or more. {FLY}")
    sensors, given = array.sensors, gyroscope
    brief = _flight(Flight.of(windows, readings, gyroscope.delay)).liveliest(_SEARCHED_WINDOWS)
    gyroscope = replace(gyroscope, delay=find_delay(brief, sensors, gyroscope.delay))
    if not is_final:
        sensors = find_mountings(brief, sensors, find_axes(brief, sensors, gyroscope, Outcome()), said)
    gyroscope = find_axes(brief, sensors, gyroscope, said)
    is_still = _is_still(gyroscope, array.poses[:, channel])
    if is_still.any():
        gyroscope = replace(gyroscope, bias=tuple(np.median(mean(array.poses[is_still, channel]), axis=0)))

    flight = _flight(Flight.of(windows, readings, gyroscope.delay))
    known = [MOVE] * is_final + [BIAS, TURN, GAIN] * (is_final or array.is_matched)
    fit = fit_flight(
        flight, sensors, gyroscope, known, is_rough=(gyroscope.rpy, gyroscope.matrix) != (given.rpy, given.matrix)
    )
    # With the array's errors out of the way, an axis about which there was little turning shows too.
    if (turned := find_axes(brief, fit.sensors, gyroscope, said)) != gyroscope:
        fit = fit_flight(flight, sensors, gyroscope := turned, known, is_rough=True)
    _check(flight, fit, sensors, gyroscope_corrected_by(gyroscope, fit.gyroscope.values))
    gyroscope = _fitted_gyroscope(given, gyroscope, fit.gyroscope, bool(is_still.any()), said)
    if not is_final:
        poses = len(array.poses) if array.is_matched else is_still.sum()
        said.found.append(f"Still poses: {poses}. Motion used, with {gyroscope.name}: {flight.seconds:.0f} s.")
        describe_array(fit, array.is_matched, said)
        if fit.is_significant:
            sensors, gyroscope = _in_body_frame(fit, gyroscope)
    outcome.extend(said)
    whole = np.flatnonzero(flight.usable.all(axis=1))
    rate = gyroscope.correct(flight.raw_rate(gyroscope.delay))[whole]
    array = replace(array, sensors=sensors, poses=array.poses if array.is_matched else array.poses[is_still])
    return array, gyroscope, (windows[whole], rate) if len(whole) else None


def _flight(flight: Flight) -> Flight:
    if flight.seconds < LEAST_SECONDS:
        raise Unfitted(f"it has only {flight.seconds:.1f} s of motion with no axis clipped or stuck. {FLY}")
    return flight


def _is_still(gyroscope: Gyroscope, poses: Floats) -> Bools:
    """(P,) in which poses its sums (P, 7) show rest. To accelerometers, a steady turn looks the same."""
    scatter = np.linalg.norm(gyroscope.body_from_raw, 2) * np.sqrt(variance(poses))
    return np.asarray(
        (scatter < _STILL_RATE) & (np.linalg.norm(gyroscope.correct(mean(poses)), axis=1) < _LARGEST_BIAS)
    )


def _check(flight: Flight, fit: FlightFit, given: Sequence[Accelerometer], gyroscope: Gyroscope) -> None:
    """Raise Unfitted unless the fit is that of a rigid body near the given one."""
    if abs(gyroscope.delay) >= MAX_DELAY:
        raise Unfitted(
            f"its readings are {MAX_DELAY:g} s or more out of step. Stamp them from the accelerometers' clock."
        )
    positions = np.array([sensor.position for sensor in given])
    is_far = np.linalg.norm(fit.array.values[:, MOVE]) > _LARGEST_MOVE * np.linalg.norm(positions - positions.mean(0))
    scale = max(np.abs(fit.array.values[:, GAIN]).max(), np.abs(fit.gyroscope.values[RATE_SCALE]).max())
    if is_far or scale > _LARGEST_GAIN or is_contradicted(flight, fit.sensors, gyroscope):
        raise Unfitted(
            "the accelerometers do not show the turning that it reports. Check that it is sound and on their clock, "
            "that each topic is the sensor at its position, that the positions are in metres and nothing is loose.",
            find_stray(flight, given, gyroscope),
        )


def _fitted_gyroscope(
    given: Gyroscope, start: Gyroscope, errors: Errors, is_still: bool, outcome: Outcome
) -> Gyroscope:
    """`start` with the groups of `errors` that are seen, and are plainly not zero."""
    values, stddev = errors.values.copy(), errors.stddev
    values[DELAY] += start.delay - given.delay
    fitted, right, unseen = ["bias (from rest)"] * is_still, list[str](), list[str]()
    for name, group, size in (
        ("alignment", RATE_TURN, f"{np.degrees(np.linalg.norm(values[RATE_TURN])):.1f}°"),
        ("scale", RATE_SCALE, f"{np.abs(values[RATE_SCALE]).max():.1%}"),
        ("bias", RATE_BIAS, f"{np.linalg.norm(values[RATE_BIAS]):.3f} rad/s"),
        ("delay", DELAY, f"{1e3 * (given.delay + values[DELAY][0]):.1f} ms"),
    ):
        is_seen = errors.is_seen[group].all()
        if name == "bias" and is_still:
            values[group] = 0
        elif np.any(np.abs(values[group]) > _SIGNIFICANT * stddev[group]):
            fitted.append(f"{name} ({size})")
        else:
            values[group] = 0
            (right if is_seen else unseen).append(name)
    if fitted:
        outcome.fitted.append(f"{given.name}'s {joined(fitted)}.")
    if right:
        outcome.fitted.append(f"{given.name}'s {joined(right)} needed no change.")
    if unseen:
        remedy = " A few seconds of rest give its bias." * ("bias" in unseen)
        outcome.left.append(
            f"{given.name}'s {joined(unseen)}: this motion does not show {'them' if unseen[1:] else 'it'}.{remedy}"
        )
    start = replace(start, delay=given.delay)
    return gyroscope_corrected_by(start, values) if values.any() else start


def _in_body_frame(fit: FlightFit, gyroscope: Gyroscope) -> tuple[list[Accelerometer], Gyroscope]:
    """The fit keeps the sensors' mean orientation. If one alone was askew, the others' mean is the better guess."""
    turns = fit.array.values[:, TURN]
    worst = np.linalg.norm(turns, axis=1).argmax()
    others = np.delete(turns, worst, axis=0)
    scatter = np.sqrt(others.var(axis=0, ddof=1).sum() + np.sum(fit.array.stddev[worst, TURN] ** 2))
    if len(others) < 3 or np.linalg.norm(turns[worst] - others.mean(axis=0)) < _ASKEW * scatter:
        return fit.sensors, gyroscope
    back = Rotation.from_rotvec(-others.mean(axis=0)).as_matrix()
    positions = np.array([sensor.position for sensor in fit.sensors])
    positions = (positions - positions.mean(axis=0)) @ back.T + positions.mean(axis=0)
    sensors = [replace(followed_by(s, back), position=tuple(p)) for s, p in zip(fit.sensors, positions, strict=True)]
    return sensors, followed_by(gyroscope, back)
