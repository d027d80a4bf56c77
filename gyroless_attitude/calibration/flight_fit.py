"""Fit the array's and the gyroscope's small errors to a flight, each as far as the motion shows it.

    accelerometer s:  R(turn) (I + gain) (reading − bias) + lag · slope = f + W (arm + move)
    gyroscope:        ω = R(turn) (I + scale) (reading at t + delay − bias)

The force f is unknown, so only the differences between sensors count, and the errors that they all share stay as given.
Each group of errors has a normal prior, whose width is chosen by the likelihood of the flight: a sound array is
hardly touched, and a crude one is free to move.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve, helmert, solve_triangular
from scipy.spatial.transform import Rotation

from ..analysis.corrections import TYPICAL_BIAS, followed_by, symmetric
from ..analysis.rates import SKEW
from ..analysis.turns import corrected
from ..base.arrays import Bools, Floats
from ..config import Accelerometer, Gyroscope
from .field import MAX_DELAY
from .flight import Flight

# Each accelerometer's unknowns, and then the gyroscope's.
MOVE, BIAS, TURN, GAIN, LAG = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 15), slice(15, 16)
SCALE = slice(9, 12)  # the gain's diagonal
RATE_TURN, RATE_SCALE, RATE_BIAS, DELAY = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 10)
# The usual sizes of a sensor's errors as it is stuck on, in m, m/s², rad, rad/s and s.
_TYPICAL = np.repeat([0.004, TYPICAL_BIAS, 0.03, 0.007, 0.002], [3, 3, 3, 6, 1])
_TYPICAL_RATE = np.repeat([0.03, 0.01, 0.03, 0.01], [3, 3, 3, 1])
_SMALL_MOVE = 0.1  # of its radius: the usual error in the positions of an array too small for a ruler
_KNOWN = 0.02  # of those sizes: what is left of an error that has been fitted already
_ROUGH = 5.0  # times those sizes: what a first guess leaves
_WIDTHS = np.array([0.03, 0.1, 0.3, 1.0, 1.5])  # of a prior, in those sizes
_WIDTH_SPREAD = 1.5  # the standard deviation of a width's logarithm
_SEEN = 0.5  # the share of its usual size to which the motion must narrow an error
_FINEST = 1e-3  # m/s²; no body is more rigid, and no sensor more linear
_OUTLIER = 3.0  # standard deviations at which a span has half its weight
_LEAST_INFLATION = 1.5  # of variances, as the spans overlap
_ITERATIONS = 6
_GAINS = np.array([symmetric(row[:3], row[3:]) for row in np.eye(6)])


@dataclass(frozen=True)
class Errors:
    """Fitted values, and what is known of them."""

    values: Floats  # (S, 16) or (10,)
    stddev: Floats  # the same shape, under priors no narrower than `typical`
    typical: Floats  # (16,) or (10,)

    @property
    def doubt(self) -> Floats:
        """(16,) or (10,) the standard deviations' RMS over the sensors."""
        return np.sqrt(np.mean(np.atleast_2d(self.stddev) ** 2, axis=0))

    @property
    def is_seen(self) -> Bools:
        """Which of those errors the motion shows."""
        return self.doubt < _SEEN * self.typical


@dataclass(frozen=True)
class FlightFit:
    sensors: list[Accelerometer]
    array: Errors
    gyroscope: Errors
    is_significant: bool  # the array's errors, taken together
    before: float  # m/s², the RMS misfit of a span's mean
    after: float


def fit_flight(
    flight: Flight, sensors: Sequence[Accelerometer], gyroscope: Gyroscope, known: Sequence[slice], is_rough: bool
) -> FlightFit:
    """`known` lists the accelerometers' groups of errors that have been fitted already.

    `is_rough` says that the gyroscope's axes or unit are only a first guess.
    """
    rate_sizes = _TYPICAL_RATE.copy()
    rate_sizes[: RATE_SCALE.stop] *= _ROUGH if is_rough else 1
    problem = _Problem(flight, sensors, gyroscope, known, rate_sizes)
    values: Floats = np.zeros(len(problem.typical))
    widths: Floats = np.ones(len(values))
    before = problem.linearised(values)[0]
    for iteration in range(_ITERATIONS):
        residuals, slopes = problem.linearised(values)
        # At first the residuals are mostly the errors themselves, which must not be taken for noise.
        information, score = (
            _normal_equations(residuals, slopes, flight) if iteration else _unweighted(residuals, slopes)
        )
        pull = information @ values + score
        if iteration > 1:
            widths = _likeliest_widths(information, pull, widths, problem.groups)
        values = np.asarray(np.linalg.solve(information + np.diag(widths**-2), pull), float)
    covariance = np.linalg.inv(information + np.diag(np.maximum(widths, 1) ** -2))
    # Lags cannot be written down, so they are no reason to change anything.
    own = np.setdiff1d(np.arange(problem.split), np.concatenate([[], *problem.lags]))
    chi_square = values[own] @ np.linalg.solve(covariance[np.ix_(own, own)], values[own])
    seen = np.sum(1 - np.diag(covariance)[own].clip(max=1))
    array, rate = problem.errors(values)
    array_stddev, rate_stddev = problem.stddev(covariance)
    return FlightFit(
        sensors=[corrected_by(*each) for each in zip(sensors, array, strict=True)],
        array=Errors(array, array_stddev, problem.sizes),
        gyroscope=Errors(rate, rate_stddev, _TYPICAL_RATE),
        is_significant=bool(chi_square > 2 * seen + 10),
        before=float(np.sqrt(np.mean(before**2))),
        after=float(np.sqrt(np.mean(problem.linearised(values)[0] ** 2))),
    )


def corrected_by(sensor: Accelerometer, errors: Floats) -> Accelerometer:
    """The sensor with its `errors` (16,) folded in, but for the lag."""
    return replace(followed_by(sensor, _gain(errors), errors[BIAS]), position=tuple(sensor.position + errors[MOVE]))


def gyroscope_corrected_by(gyroscope: Gyroscope, errors: Floats) -> Gyroscope:
    """The same, with `errors` (10,)."""
    gain = Rotation.from_rotvec(errors[RATE_TURN]).as_matrix() * (1 + errors[RATE_SCALE])
    delay = float(np.clip(gyroscope.delay + errors[DELAY][0], -MAX_DELAY, MAX_DELAY))
    return replace(followed_by(gyroscope, gain, errors[RATE_BIAS]), delay=delay)


def _gain(errors: Floats) -> Floats:
    """(..., 3, 3) from an accelerometer's errors (..., 16)."""
    turn = Rotation.from_rotvec(errors[..., TURN]).as_matrix()
    return np.asarray(turn @ (np.eye(3) + np.tensordot(errors[..., GAIN], _GAINS, 1)))


class _Problem:
    """The unknowns are the errors in units of their usual sizes. The array's are S − 1 differences between sensors."""

    def __init__(
        self,
        flight: Flight,
        sensors: Sequence[Accelerometer],
        gyroscope: Gyroscope,
        known: Sequence[slice],
        rate_sizes: Floats,
    ) -> None:
        self._flight, self._gyroscope, self._differences = flight, gyroscope, helmert(len(sensors))
        readings = corrected(sensors, flight.windows.readings)
        self._readings, self._slopes = flight.mean(readings), flight.slope(readings)
        positions = np.array([sensor.position for sensor in sensors])
        self._arms = positions - positions.mean(axis=0)
        self.sizes = _TYPICAL.copy()
        self.sizes[MOVE] = self.sizes[MOVE].clip(max=_SMALL_MOVE * np.sqrt(np.sum(self._arms**2, axis=1).mean()))
        for group in known:
            self.sizes[group] *= _KNOWN
        self.typical = np.concatenate([np.tile(self.sizes, len(sensors) - 1), rate_sizes])
        self.split = len(self.typical) - len(_TYPICAL_RATE)
        array, rate = np.arange(self.split).reshape(len(sensors) - 1, -1), np.arange(self.split, len(self.typical))
        self.lags = array[:, LAG]
        self.groups = [array[:, group].ravel() for group in (MOVE, BIAS, TURN, GAIN, LAG)]
        self.groups += [rate[group] for group in (RATE_TURN, RATE_SCALE, RATE_BIAS, DELAY)]

    def errors(self, values: Floats) -> tuple[Floats, Floats]:
        """The accelerometers' (S, 16), and the gyroscope's (10,)."""
        array, rate = np.split(values * self.typical, [self.split])
        return self._differences.T @ array.reshape(len(self._differences), -1), rate

    def stddev(self, covariance: Floats) -> tuple[Floats, Floats]:
        """Their standard deviations."""
        count, scaled = len(self._differences), covariance * np.outer(self.typical, self.typical)
        array = scaled[: self.split, : self.split].reshape(count, len(_TYPICAL), count, -1)
        variances = np.einsum("as,akbk,bs->sk", self._differences, array, self._differences)
        return np.sqrt(variances), np.sqrt(np.diag(scaled)[self.split :])

    def linearised(self, values: Floats) -> tuple[Floats, Floats]:
        """The residuals (n, 3 (S − 1)) in m/s², and how they change with the unknowns (n, 3 (S − 1), unknowns)."""
        flight, (errors, rate_errors) = self._flight, self.errors(values)
        gyroscope = gyroscope_corrected_by(self._gyroscope, rate_errors)
        rate = gyroscope.correct(flight.raw_rate(gyroscope.delay))
        gradient, arms, gains = flight.gradient(rate), self._arms + errors[:, MOVE], _gain(errors)
        turning = arms @ gradient.swapaxes(1, 2)
        forces = np.einsum("sij,nsj->nsi", gains, self._readings - errors[:, BIAS]) - turning
        forces += errors[:, LAG] * self._slopes

        # The model's reading stands in for a sensor's own, whose noise is also in the residual.
        modelled = forces.mean(axis=1, keepdims=True) + turning
        own = np.empty((*forces.shape, len(_TYPICAL)))
        own[..., MOVE] = -gradient[:, None]
        own[..., BIAS] = -gains
        own[..., TURN] = np.einsum("kij,nsj->nsik", SKEW, modelled)
        own[..., GAIN] = np.einsum("kij,nsj->nsik", _GAINS, modelled)
        own[..., LAG] = self._slopes.mean(axis=1)[:, None, :, None]
        by_array = np.einsum("as,bs,nsik->naibk", self._differences, self._differences, own, optimize=True)

        changes = [*(rate @ skew.T for skew in SKEW), *(rate * axis for axis in np.eye(3)), *-np.eye(3)]
        changes.append(np.gradient(rate, flight.windows.step, axis=1))
        # W is quadratic in the rate, so a central difference is exact.
        gradients = (
            np.array([flight.gradient(rate + change) - flight.gradient(rate - change) for change in changes]) / 2
        )
        by_rate = -np.einsum("knij,aj->naik", gradients, self._differences @ arms)

        shape = len(forces), 3 * len(self._differences)
        slopes = np.concatenate([by_array.reshape(*shape, -1), by_rate.reshape(*shape, -1)], axis=2)
        return (self._differences @ forces).reshape(shape), slopes * self.typical


def _unweighted(residuals: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """The information and the score, if the residuals' changes were white noise."""
    table, variance = slopes.reshape(residuals.size, -1), residuals.var(axis=0).mean() + _FINEST**2
    return table.T @ table / variance, -residuals.ravel() @ table / variance


def _normal_equations(residuals: Floats, slopes: Floats, flight: Flight) -> tuple[Floats, Floats]:
    """The information and the score, with the residuals weighed by what they show of themselves."""
    size, weights = residuals.shape[1], np.ones(len(residuals))
    for _ in range(3):
        scatter = (weights[:, None] * residuals).T @ residuals / weights.sum()
        floor = _FINEST**2 + np.trace(scatter) / len(residuals)  # few spans cannot tell the quietest directions
        whitening = solve_triangular(np.linalg.cholesky(scatter + floor * np.eye(size)), np.eye(size), lower=True)
        weights = 1 / (1 + (np.mean((residuals @ whitening.T) ** 2, axis=1) / _OUTLIER**2) ** 2)
    rows = np.sqrt(weights)[:, None, None] * (whitening @ np.concatenate([residuals[:, :, None], slopes], axis=2))

    # Biases drift, so what a window's spans have in common counts for less than how they differ.
    firsts = np.flatnonzero(np.diff(flight.window, prepend=-1))
    counts = np.diff(firsts, append=len(rows))
    means = np.repeat(np.add.reduceat(rows, firsts) / counts[:, None, None], counts, axis=0)
    ratio = (counts.mean() - 1) * np.mean(means[..., 0] ** 2) / (np.mean((rows - means)[..., 0] ** 2) + 1e-12)
    rows -= (1 - max(ratio, 1) ** -0.5) * means
    table = rows.reshape(-1, rows.shape[2])
    information = table[:, 1:].T @ table[:, 1:]
    scores = -np.add.reduceat(np.einsum("ni,nik->nk", rows[..., 0], rows[..., 1:]), firsts)

    # Real residuals are not white. How much the windows disagree shows by how much that flatters the fit.
    covariance, scatter = np.linalg.inv(information + np.eye(len(information))), scores - scores.mean(axis=0)
    inflation = max(np.sum(scatter @ covariance * scatter) / np.sum(covariance * information), _LEAST_INFLATION)
    return information / inflation, scores.sum(axis=0) / inflation


def _likeliest_widths(information: Floats, pull: Floats, widths: Floats, groups: Sequence[np.ndarray]) -> Floats:
    """The priors' widths (unknowns,) under which the flight is likeliest, sought one group at a time."""
    widths = widths.copy()
    for group in groups:
        evidence = []
        for width in _WIDTHS:
            widths[group] = width
            factor = cho_factor(information * np.outer(widths, widths) + np.eye(len(widths)))
            fit = (pull * widths) @ cho_solve(factor, pull * widths)
            evidence.append(fit - 2 * np.log(np.diag(factor[0])).sum() - (np.log(width) / _WIDTH_SPREAD) ** 2)
        widths[group] = _WIDTHS[np.argmax(evidence)]
    return widths
