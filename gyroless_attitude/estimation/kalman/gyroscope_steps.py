"""What the main loop does for the gyroscopes, in its order. Without one, each step does nothing."""

import math

from ...base.arrays import Floats
from ...base.compiled import inline, kernel
from ...geometry.axes import abs_each, exceeds, over_each, times_each, variances
from ...geometry.matrices import EYE, diagonal, store_matrix, transpose
from ...geometry.vectors import ONES, ZERO, Vector, load, squared
from ...sensing.channels import AGE, AT_RANGE
from .aid import WAITING
from .beliefs import learn_size
from .filter_struct import Filter
from .measurements.gyroscope import (
    BIAS_SIZE,
    DELAY_SIZE,
    MATRIX_SIZE,
    Gyroscope,
    array_noise,
    carry_errors,
    coast,
    empty_sums,
    measure_rate,
    noise_density,
    projector,
    publish_rate,
    record_rate,
    refresh_covariance,
    take_sample,
)
from .recovery.gyroscope_checks import (
    WILD_RATIO,
    faulty_array_variance,
    giving,
    is_copy,
    judge,
    note_pull,
    relieve,
    screen,
    trusted,
    watch,
)
from .recovery.ledger import charge
from .recovery.resets import forget
from .state import ATTITUDE, GYRO_BIAS, GYRO_DELAY, GYRO_MATRIX, RATE, STATES, Estimate, covariance, variance
from .update import Outcome, Rows, correct, times, weigh
from .window import mean_rate

_ROUNDING = 1e-6  # of a window; exact zeros spare the prediction most of its work
_LEAST_MATRIX = 0.2  # of its first size


@inline
def open_rate(kalman: Filter, tape: Floats) -> None:
    """Choose the axes that may give the published rate in the window that opens."""
    gyroscopes, index = kalman.gyroscopes, kalman.gyroscopes.in_use
    if gyroscopes.count:
        has_states = variance(kalman.estimate, GYRO_BIAS) > 0.0
        gyroscopes.published = giving(gyroscopes.sensors[index], gyroscopes.records[index]) if has_states else ZERO
        refresh_covariance(gyroscopes.sensors[index], kalman.estimate)
    mark_rate(kalman, tape)


@inline
def take_rates(kalman: Filter, aids: Floats) -> None:
    """Take a frame's samples, after the array's."""
    if kalman.gyroscopes.count:
        _take(kalman, aids)


@kernel
def _take(kalman: Filter, aids: Floats) -> None:
    gyroscopes, estimate, window = kalman.gyroscopes, kalman.estimate, kalman.window
    dt, gyroscopes.stamp = (kalman.stamp - gyroscopes.stamp) * 1e-9, kalman.stamp
    for index in range(gyroscopes.count):
        gyroscope, record, columns = gyroscopes.sensors[index], gyroscopes.records[index], aids[kalman.slots + index]
        if window.samples == 1:
            empty_sums(gyroscope)
        coast(gyroscope, estimate, window, dt)
        y, in_range = gyroscope.sensor_from_body @ load(columns, 0), ONES - load(columns, AT_RANGE)
        if not (math.isnan(columns[AGE]) or is_copy(record, gyroscope, y, in_range)):
            usable = screen(record, gyroscope, y, in_range, gyroscope.sensor_from_body @ estimate.rate)
            is_in_use = index == gyroscopes.in_use
            take_sample(gyroscope, y, columns[AGE], usable, trusted(record) if is_in_use else ZERO, estimate, is_in_use)


@inline
def publish_rates(kalman: Filter, row: Floats) -> None:
    gyroscopes, index = kalman.gyroscopes, kalman.gyroscopes.in_use
    if gyroscopes.count:
        mask = times_each(gyroscopes.published, giving(gyroscopes.sensors[index], gyroscopes.records[index]))
        if squared(mask) > 0.0:
            publish_rate(gyroscopes.sensors[index], mask, kalman.estimate, row)


@inline
def mark_rate(kalman: Filter, tape: Floats) -> None:
    """Tell the smoother whose rate is published."""
    gyroscopes = kalman.gyroscopes
    if gyroscopes.count and len(tape):
        record_rate(gyroscopes.sensors[gyroscopes.in_use], gyroscopes.published, kalman.estimate, tape)


@kernel
def close_rates(kalman: Filter) -> None:
    """Before the prediction: tell the model which part of the window's turn was a gyroscope's."""
    gyroscopes, window = kalman.gyroscopes, kalman.window
    if gyroscopes.count:
        gyroscope, gyroscopes.window_rate = gyroscopes.sensors[gyroscopes.in_use], window.rate
        rest = ONES - gyroscope.steered / window.duration
        window.unsteered = projector(gyroscope, times_each(rest, exceeds(abs_each(rest), _ROUNDING * ONES)))
        change = times_each(over_each(gyroscope.steered, gyroscope.span), gyroscope.change)
        window.steered_theta = gyroscope.body_from_sensor @ change / window.duration


@kernel
def use_rates(kalman: Filter, tape: Floats) -> None:
    """After the prediction: judge each gyroscope's window, and apply that of the one in use."""
    gyroscopes, estimate, window, rows = kalman.gyroscopes, kalman.estimate, kalman.window, kalman.rows
    if not gyroscopes.count:
        return
    gyroscope, record = gyroscopes.sensors[gyroscopes.in_use], gyroscopes.records[gyroscopes.in_use]
    T, share = window.duration, min(window.duration / kalman.tuning.window, 1.0)
    if variance(estimate, GYRO_BIAS) == 0.0:
        _begin_states(estimate)
        gyroscopes.matrix_size.scale = 1.0
    carry_errors(gyroscope, gyroscopes.walk, estimate, window, rows, tape)

    moved = (window.rate - gyroscopes.window_rate) / T  # by recovery/spin.py
    array_variance = faulty_array_variance(gyroscopes, kalman.readout, kalman.geometry, T)
    for index in range(gyroscopes.count):
        one = gyroscopes.sensors[index]
        r = over_each(one.gap, one.span) - one.sensor_from_body @ moved
        S = array_noise(one, window, kalman.geometry, kalman.noise)
        S += variances(one.sensor_from_body, covariance(estimate, RATE))
        of_bias, rate = variances(EYE, covariance(estimate, GYRO_BIAS)), one.sensor_from_body @ mean_rate(window)
        cost, missing = judge(gyroscopes, index, rate, r, S, of_bias, T, share, array_variance)
        charge(kalman.ledger, cost, missing, share)

    used, removed = times_each(trusted(record), exceeds(gyroscope.span, ZERO)), ZERO
    if squared(used) > 0.0:
        measure_rate(rows, gyroscope, window, kalman.readout, moved)
        own_noise = over_each(noise_density(gyroscope), gyroscope.span)
        rows.noise = times_each(used, array_noise(gyroscope, window, kalman.geometry, kalman.noise) + own_noise)
        weigh(estimate, rows, gyroscopes.outcome, math.inf)
        if 3 * gyroscopes.outcome.test_ratio > WILD_RATIO:
            _excuse_array(gyroscopes.outcome, gyroscope, estimate, rows)
        before = covariance(estimate, RATE)
        correct(estimate, rows, gyroscopes.outcome, tape)
        removed = variances(gyroscope.sensor_from_body, before - covariance(estimate, RATE))
    note_pull(gyroscopes, gyroscope.sensor_from_body @ load(estimate.error, RATE), removed, T)
    gyroscopes.error_before = load(estimate.error, ATTITUDE)
    gyroscopes.variance_before = variances(EYE, covariance(estimate, ATTITUDE))


@inline
def _begin_states(estimate: Estimate) -> None:
    estimate.P[GYRO_DELAY, GYRO_DELAY] = DELAY_SIZE**2
    for state in range(GYRO_BIAS, GYRO_MATRIX + 9):
        estimate.P[state, state] = estimate.sizes[state] = (BIAS_SIZE if state < GYRO_MATRIX else MATRIX_SIZE) ** 2


@inline
def _excuse_array(outcome: Outcome, gyroscope: Gyroscope, estimate: Estimate, rows: Rows) -> None:
    """A wild residual is a knock that θ's integral took badly, until a verdict says otherwise. It teaches nothing."""
    H, HP, A, squares = rows.H, rows.HP, gyroscope.body_from_sensor, times_each(outcome.innovation, outcome.innovation)
    S = rows.noise + Vector(times(H, HP[0], STATES).x, times(H, HP[1], STATES).y, times(H, HP[2], STATES).z)
    wild = times_each(squares, exceeds(squares, WILD_RATIO * S))
    if squared(wild) > 0.0:
        store_matrix(estimate.P, RATE, RATE, covariance(estimate, RATE) + A @ diagonal(wild) @ transpose(A))
        weigh(estimate, rows, outcome, math.inf)


@kernel
def watch_rates(kalman: Filter) -> None:
    """After all corrections: see how well the other measurements have borne the gyroscope out."""
    if kalman.gyroscopes.count:
        misfit = max(kalman.assumption.mean_ratio, kalman.centripetal.mean_ratio)
        for slot in range(kalman.slots):
            misfit = max(misfit, kalman.aids[slot].outcome.mean_ratio * (kalman.aids[slot].status != WAITING))
        watch(kalman.gyroscopes, kalman.estimate, kalman.window.duration, misfit)


@inline
def relieve_rates(kalman: Filter, tape: Floats) -> None:
    """Let another gyroscope take over if it should. Its errors are learnt anew."""
    if kalman.gyroscopes.count > 1 and relieve(kalman.gyroscopes, kalman.window.duration):
        forget(kalman, GYRO_DELAY, 1, 0.0, tape)
        forget(kalman, GYRO_BIAS, 12, 0.0, tape)


@inline
def learn_rates(kalman: Filter, tape: Floats) -> None:
    """Learn how large the gyroscope's scale errors are, as for the other sensors."""
    if kalman.gyroscopes.count:
        size = kalman.gyroscopes.matrix_size
        learn_size(size, kalman.estimate, kalman.rows, kalman.tuning, GYRO_MATRIX, 9, _LEAST_MATRIX, tape)
