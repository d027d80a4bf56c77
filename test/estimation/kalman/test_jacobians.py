"""Every Jacobian of the filter against central differences, column by column."""

import functools

import numpy as np
import pytest
from faults import Flight
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimator
from gyroless_attitude.base.compiled import kernel
from gyroless_attitude.estimation.kalman import model, readout, window
from gyroless_attitude.estimation.kalman import state as s
from gyroless_attitude.estimation.kalman.measurements import gyroscope
from gyroless_attitude.estimation.kalman.measurements.centripetal import measure_centripetal
from gyroless_attitude.estimation.kalman.measurements.direction import measure_direction
from gyroless_attitude.estimation.kalman.measurements.magnetic_field import linearise_field, measure_field
from gyroless_attitude.estimation.kalman.measurements.receiver import measure_position, measure_velocity
from gyroless_attitude.estimation.kalman.model import propagate
from gyroless_attitude.estimation.kalman.tape import NO_TAPE
from gyroless_attitude.estimation.kalman.vehicles.any_body import measure_cruise, measure_no_turn
from gyroless_attitude.estimation.kalman.vehicles.fixed_wing import measure_level, measure_nose
from gyroless_attitude.estimation.kalman.vehicles.multirotor import measure_drag
from gyroless_attitude.estimation.kalman.vehicles.spacecraft import measure_momentum
from gyroless_attitude.geometry.matrices import outer, transpose
from gyroless_attitude.geometry.quaternions import as_matrix, exp, inverse
from gyroless_attitude.geometry.vectors import ONES, ZERO, Vector, load

_NUDGE = 1e-6
_STEP = 5e-4  # s between a window's samples
_AGE = 0.01  # s, of an aid's sample at the window's end
_MOMENTS = [("corner", 12.0), ("square", 21.5), ("triangle", 33.0), ("cube", 15.0)]


@functools.cache
def _in_flight(layout, start):
    """A filter in flight, and its state with every error given a value but the accelerometers'."""
    flight = Flight("kalman", 1, scenario="aerobatic", layout=layout, start=start, vibration=0.0, rate=1000.0)
    estimator = Estimator(flight.config)
    estimator.run(*flight.rows()[:3])
    k, rng = estimator._method.kalman, np.random.default_rng(0)
    k.tuning.quiets_jacobians, k.estimate.used = False, s.STATES
    x = k.estimate.x
    x[s.RATE :] = rng.normal(0, 1, s.STATES - s.RATE)
    x[s.BIAS : s.INERTIAL], x[s.FIELD_DELAY] = 0.0, 0.0
    x[s.HARD_IRON : s.WIND] *= 0.1
    x[s.VELOCITY_DELAY], x[s.POSITION_DELAY], x[s.ANTENNA : s.ANTENNA + 3] = 0.13, 0.21, 0.0
    return estimator._method.court.live


def _nudged(layout, start, error):
    live = _in_flight(layout, start)
    k = live.fork(live.box, ()).kalman
    e = k.estimate
    e.world_from_coast = exp(load(error, 0)) @ e.world_from_coast
    e.x[s.RATE :] += error[s.RATE :]
    return k


def _measured(layout, start, measure, error):
    """The residual and H at the end of a window of one sample, in which the rate was constant."""
    k = _nudged(layout, start, error)
    e, w, r, aid = k.estimate, k.window, k.readout, k.aids[0]
    w.duration, w.samples = 0.001, 1
    w.rate, w.rate_squared = e.rate * w.duration, outer(e.rate, e.rate) * w.duration
    w.modes[:] = w.sample * w.duration
    aid.body_from_coast = as_matrix(inverse(e.coast_from_body @ exp(-_AGE * load(error, s.RATE))))
    aid.sample, aid.extra = Vector(0.3, -0.5, 0.8), Vector(0.6, 0.0, 0.8)
    aid.count, aid.age, aid.since, aid.has_vertical = 1, _AGE, 0.1, True
    readout.refresh_readout(r, k.geometry, e)
    readout.read_window(r, w)
    readout.linearise(r, k.geometry, e, w, k.tuning, 0.0)
    rows = k.rows
    measure(k, rows, e, w, k.tuning)
    used = np.array(rows.noise) > 0
    return np.array(rows.residual)[used], rows.H[used].copy()


def _assert_columns_match(analytic, function, tolerance, columns=s.STATES, first=0):
    """`function` takes an error (STATES,)."""
    nudges = _NUDGE * np.eye(s.STATES)[first:columns]
    numerical = np.transpose([(function(nudge) - function(-nudge)) / (2 * _NUDGE) for nudge in nudges])
    wrong = np.linalg.norm(analytic[:, first:columns] - numerical, axis=0)
    assert np.abs(numerical).max() > 0
    assert not np.flatnonzero(wrong > tolerance * np.linalg.norm(numerical, axis=0) + 2e-7).tolist()


def _measure_field(k, rows, e, w, p):
    linearise_field(rows, k.aids[0], k.magnetics, e, w, p, NO_TAPE)
    measure_field(rows, k.aids[0], k.magnetics, e, w, p, 9.81)


def _measure_momentum(k, rows, e, w, p):
    measure_momentum(rows, k.movement, e, w, p)


_MEASUREMENTS = {
    "field": _measure_field,
    "direction": lambda k, rows, e, w, p: measure_direction(rows, k.aids[0], e, 9.81),
    "velocity": lambda k, rows, e, w, p: measure_velocity(rows, k.aids[0], e, k.trail, 9.81, 0.1),
    "position": lambda k, rows, e, w, p: measure_position(rows, k.aids[0], e, k.trail, 9.81, 0.1),
    "cruise": lambda k, rows, e, w, p: measure_cruise(rows, k.movement, e, w, p, k.geometry.centre, 9.81, 0.1, True),
    "no turn": lambda k, rows, e, w, p: measure_no_turn(rows, k.movement, e, w, p, 0.1 * ONES, ONES, 1.0, False),
    "free yaw": lambda k, rows, e, w, p: measure_no_turn(rows, k.movement, e, w, p, 0.1 * ONES, ONES, 1.0, True),
    "drag": lambda k, rows, e, w, p: measure_drag(rows, k.rotors, e, w, k.readout, p),
    "nose": lambda k, rows, e, w, p: measure_nose(rows, e, w, k.readout, 1.0, False),
    "momentum": _measure_momentum,
    "level": lambda k, rows, e, w, p: measure_level(rows, e, w, p),
}


@pytest.mark.parametrize("name", _MEASUREMENTS)
def test_each_measurement(name):
    measured = functools.partial(_measured, *_MOMENTS[0], _MEASUREMENTS[name])
    _assert_columns_match(measured(np.zeros(s.STATES))[1], lambda error: -measured(error)[0], 1e-5)


@pytest.mark.parametrize(("layout", "start"), _MOMENTS)
def test_the_centripetal_rows_on_each_layout(layout, start):
    for first in range(0, _in_flight(layout, start).kalman.geometry.null_rows, 3):

        def measure(k, rows, e, w, p, first=first):
            measure_centripetal(rows, first, e, w, k.readout, k.geometry, k.noise, p, False)

        measured = functools.partial(_measured, layout, start, measure)
        analytic = measured(np.zeros(s.STATES))[1]
        _assert_columns_match(analytic, lambda error, at=measured: -at(error)[0], 1e-5, s.INERTIAL)


@pytest.mark.parametrize(("layout", "start"), _MOMENTS)
def test_the_transition_over_a_window(layout, start):
    def moved(error):
        k = _nudged(layout, start, error)
        e, w, r, g = k.estimate, k.window, k.readout, k.geometry
        modes = w.sample.copy()
        readout.refresh_readout(r, g, e)
        _propagate(e, w, r, modes, 0.0)  # so that the sample before the window has the same error
        window.open_window(w, e)
        for _ in range(10):
            _propagate(e, w, r, modes, _STEP)
        readout.read_window(r, w)
        readout.linearise(r, g, e, w, k.tuning, 0.0)
        return k

    def motion(error):
        k = moved(error)
        model.predict(k.estimate, k.window, k.readout, k.rows, 9.81, 1.0, NO_TAPE)
        turn = Rotation.from_quat(s.world_from_body(k.estimate)) * attitude.inv()
        return np.r_[turn.as_rotvec(), k.estimate.x[s.RATE : s.BIAS]] - error[: s.BIAS]

    base, blocks = moved(np.zeros(s.STATES)), []
    attitude = Rotation.from_quat(s.world_from_body(base.estimate))
    for first in range(0, s.BIAS, 3):
        model.transition(base.estimate, base.window, base.readout, base.rows, first, 1.0)
        blocks.append(base.rows.H.copy())
    # The transition takes the window's middle for the whole of it, which is right to the angle turned in it.
    _assert_columns_match(np.vstack(blocks), motion, 0.01, s.INERTIAL)


def _with_gyroscope(layout, start, steers, error):
    """The filter at the end of a window, and a gyroscope that is mounted askew and whose readings grow steadily."""
    k = _nudged(layout, start, error)
    e, w, r, one = k.estimate, k.window, k.readout, k.gyroscopes.sensors[0]
    unnudged = _in_flight(layout, start).kalman.estimate
    e.x[s.GYRO_BIAS :] -= 0.999 * unnudged.x[s.GYRO_BIAS :]  # to the sizes that a real part has
    e.x[s.GYRO_DELAY] -= 0.999 * unnudged.x[s.GYRO_DELAY]
    one.body_from_sensor = as_matrix(exp(Vector(0.4, -0.9, 1.3)))
    one.sensor_from_body, one.slope = transpose(one.body_from_sensor), Vector(3.0, -2.0, 4.0)
    first, slope, modes = one.sensor_from_body @ unnudged.rate, one.slope, w.sample.copy()
    readout.refresh_readout(r, k.geometry, e)
    _propagate(e, w, r, modes, 0.0)
    one.since = _STEP
    gyroscope.take_sample(one, first, 0.0, ONES, ZERO, e, True)
    one.slope = slope
    gyroscope.empty_sums(one)
    window.open_window(w, e)
    for sample in range(1, 11):
        _propagate(e, w, r, modes, _STEP)
        gyroscope.coast(one, e, w, _STEP)
        gyroscope.take_sample(one, first + sample * _STEP * slope, 0.0, ONES, steers, e, True)
    readout.read_window(r, w)
    readout.linearise(r, k.geometry, e, w, k.tuning, 0.0)
    return k, one


def test_a_gyroscopes_measurement_of_the_rate():
    def measured(error):
        k, one = _with_gyroscope(*_MOMENTS[0], ONES, error)
        gyroscope.measure_rate(k.rows, one, k.window, k.readout, ZERO)
        # H is about the error at the window's end, by when that of the rate has drifted from `error`.
        drifted = one.sensor_from_body @ (k.estimate.rate - load(error, s.RATE))
        return -np.array(k.rows.residual + drifted), k.rows.H.copy()

    _assert_columns_match(measured(np.zeros(s.STATES))[1], lambda error: measured(error)[0], 0.02)


@pytest.mark.parametrize("steers", [ONES, Vector(1.0, 0.0, 1.0)], ids=["all axes", "two axes"])
def test_the_errors_that_a_gyroscope_steers_into_the_attitude(steers):
    def attitude(error):
        return Rotation.from_quat(s.world_from_body(_with_gyroscope(*_MOMENTS[0], steers, error)[0].estimate))

    k, one = _with_gyroscope(*_MOMENTS[0], steers, np.zeros(s.STATES))
    base, k.estimate.P[:] = attitude(np.zeros(s.STATES)), np.eye(s.STATES)
    gyroscope.carry_errors(one, 0.0, k.estimate, k.window, k.rows, NO_TAPE)
    transition = k.estimate.P[: s.RATE]  # of F I Fᵀ, whose other rows of F are those of I
    _assert_columns_match(transition, lambda error: (attitude(error) * base.inv()).as_rotvec(), 0.01, first=s.INERTIAL)


@kernel
def _propagate(e, w, r, modes, dt):
    propagate(e, w, r, modes, dt)
