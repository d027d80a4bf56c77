"""The filter's equations against their textbook forms, and its covariance against Monte Carlo."""

import numpy as np
import pytest
from faults import Flight
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimator
from gyroless_attitude.base.structs import boxed, new_struct
from gyroless_attitude.estimation.kalman import adjoint, update
from gyroless_attitude.estimation.kalman.filter_struct import Filter
from gyroless_attitude.estimation.kalman.measurements.magnetic_field import carry_field
from gyroless_attitude.estimation.kalman.measurements.receiver import carry_wander
from gyroless_attitude.estimation.kalman.publishing import heading_variance_from_iron
from gyroless_attitude.estimation.kalman.state import (
    BIAS,
    CLIMB,
    FIELD_NORTH,
    FIELD_UP,
    HARD_IRON,
    HEADING,
    POSITION,
    POSITION_WANDER,
    STATES,
    VELOCITY,
    Estimate,
)
from gyroless_attitude.estimation.kalman.tape import CLOSED, NO_TAPE, OPENED, end_entry, record_rows
from gyroless_attitude.estimation.kalman.vehicles.fixed_wing import measure_nose
from gyroless_attitude.geometry.quaternions import IDENTITY
from gyroless_attitude.geometry.vectors import Vector, basis
from gyroless_attitude.sensing.array import rigid_body_readings
from gyroless_attitude.sensing.modes import Modes


@pytest.mark.parametrize("seed", range(10))
def test_any_array_splits_into_force_theta_and_a_null_space(seed):
    rng = np.random.default_rng(seed)
    positions = rng.normal(0, 0.1, (rng.integers(3, 33), 3)) * (1, 1, seed % 2)
    modes = Modes(positions)
    projection = modes.projection(2 ** len(positions) - 1)
    force, theta = rng.normal(size=(2, 1, 3))
    readings = rigid_body_readings(force, np.zeros((1, 3)), theta, positions - modes.centre)[0]
    solved = projection.solve @ (projection.fit.T @ readings).ravel()
    np.testing.assert_allclose(solved, np.concatenate([force[0], theta[0], np.zeros(6)]), atol=1e-9)


@pytest.mark.parametrize("settings", [{"scenario": "aerobatic", "velocity_rate": 10.0}, {"scenario": "hover"}])
def test_the_covariance_is_honest_over_many_flights(settings):
    attitude, rate = [], []
    for seed in range(10):
        flight = Flight("kalman", 25, seed=seed, rate=250.0, vibration=0.0, **settings)
        estimates, late = Estimator(flight.config).run(*flight.rows()), slice(2500, None, 50)
        true = Rotation.from_quat(flight.truth.quaternion_xyzw[late])
        error = (Rotation.from_quat(estimates.quaternion_xyzw[late]) * true.inv()).as_rotvec()
        attitude.append(error / estimates.attitude_stddev[late])
        error = estimates.angular_velocity - flight.truth.angular_velocity
        rate.append((error / estimates.angular_velocity_stddev)[late])
    for in_sigmas in (np.abs(attitude), np.abs(rate)):
        assert 0.4 < np.sqrt(np.mean(in_sigmas**2)) < 1.5
        assert np.mean(in_sigmas > 3) < 0.03


def _mark(estimate, tape, kind, value):
    record_rows(tape, estimate.P, BIAS)
    end_entry(tape, kind, Vector(value, 0.0, 0.0))


def _some_rows(rng):
    """(3, STATES), mostly zero."""
    return rng.normal(size=(3, STATES)) * (rng.random(STATES) < 0.3) * (np.arange(STATES) < STATES - 1)


@pytest.mark.parametrize("seed", range(3))
def test_the_update_is_kalmans_and_the_backward_pass_is_rauch_tung_striebels(seed):
    rng, tape = np.random.default_rng(seed), np.zeros((1000, STATES))
    e, rows, outcome = new_struct(Estimate), new_struct(update.Rows), new_struct(update.Outcome)
    root, stages = rng.normal(0, 0.1, (STATES, STATES)), []
    P = e.P[:] = root @ root.T + np.eye(STATES)
    for window in range(5):
        _mark(e, tape, OPENED, window)
        F, first = np.eye(STATES), 3 * (window % 4)
        rows.H[:] = 0.2 * _some_rows(rng)
        F[first : first + 3] += rows.H
        update.transform_states(e, rows, first, tape)
        e.P[:] += 0.1 * np.eye(STATES)
        _mark(e, tape, CLOSED, 1)
        predicted = F @ P @ F.T + 0.1 * np.eye(STATES)

        H, residual, variance = np.vstack([_some_rows(rng), _some_rows(rng)]), rng.normal(size=6), rng.uniform(1, 2, 6)
        variance[4], e.error[:] = 0.0, 0.0  # a row that is not in use
        for part in (slice(3), slice(3, 6)):
            rows.H[:], rows.residual, rows.noise = H[part], Vector(*residual[part]), Vector(*variance[part])
            update.weigh(e, rows, outcome, np.inf)
            update.correct(e, rows, outcome, tape)
        H, residual, variance = (values[variance > 0] for values in (H, residual, variance))
        gain = predicted @ H.T @ np.linalg.inv(H @ predicted @ H.T + np.diag(variance))
        stages.append((P, F, predicted, gain @ residual))
        P = predicted - gain @ H @ predicted
        np.testing.assert_allclose(e.error, gain @ residual, atol=1e-9)
        np.testing.assert_allclose(e.P, P, atol=1e-9)

    results, error, covariance = np.zeros((5, adjoint.RESULTS)), np.zeros(STATES), P
    assert adjoint.step_back(boxed(new_struct(adjoint.Adjoint)), tape, results, BIAS) == 5
    for result, (before, F, predicted, correction) in zip(results, stages[::-1], strict=True):
        gain, at_end = before @ F.T @ np.linalg.inv(predicted), correction + error
        error, covariance = gain @ at_end, before + gain @ (covariance - predicted) @ gain.T
        change = [(covariance - before)[first : first + 3, first : first + 3] for first in range(0, BIAS, 3)]
        expected = np.r_[error[:BIAS], at_end[:BIAS], np.ravel(change)]
        np.testing.assert_allclose(result[adjoint.START :], expected, atol=1e-8)


def test_an_outlier_is_outcomeed_and_counts_the_less_the_further_out_it_is():
    moves = []
    for residual in (1.0, 100.0, 1000.0):
        e, rows, outcome = new_struct(Estimate), new_struct(update.Rows), new_struct(update.Outcome)
        e.P[0, 0], rows.H[0, 0], rows.noise, rows.residual = 1.0, 1.0, basis(0), residual * basis(0)
        update.weigh(e, rows, outcome, 5.0)
        update.correct(e, rows, outcome, np.zeros((0, STATES)))
        assert (outcome.innovation.x, outcome.accepted) == (residual, residual == 1.0)
        assert outcome.test_ratio == pytest.approx(residual**2 / 2)
        moves.append(e.error[0])
    assert moves == pytest.approx([0.5, 0.05, 0.005])


def test_a_smaller_wander_changes_the_position_but_not_what_its_fixes_should_read():
    kalman, rng = new_struct(Filter), np.random.default_rng(0)
    estimate, aid, root = kalman.estimate, kalman.aids[2], rng.normal(size=(STATES, STATES))
    estimate.x[:], estimate.P[:] = rng.normal(size=STATES), root @ root.T
    aid.wander_size, aid.wander.scale, aid.since = 1.0, 0.5, 0.0
    fix = np.eye(3, STATES, POSITION) + np.eye(3, STATES, POSITION_WANDER)
    reading, spread, wander = fix @ estimate.x, fix @ estimate.P @ fix.T, estimate.x[POSITION_WANDER]
    carry_wander(aid, estimate, kalman.rows, POSITION_WANDER, 1.0, 10.0, NO_TAPE)
    assert estimate.x[POSITION_WANDER] == pytest.approx(wander / 2)
    np.testing.assert_allclose(fix @ estimate.x, reading, atol=1e-9)
    np.testing.assert_allclose(fix @ estimate.P @ fix.T, spread, atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_what_the_field_cannot_show_stays_hidden_when_it_is_corrected(seed):
    rng, kalman = np.random.default_rng(seed), new_struct(Filter)
    declination, dip = rng.uniform(-3, 3), rng.uniform(-0.9, 0.9)
    axes = np.array([[np.sin(declination), np.cos(declination), 0], [0, 0, 1]])  # north and up
    B, change = [np.cos(dip), np.sin(dip)] @ axes, rng.normal(0, 0.02, 2) @ axes
    # A turn about the field, and one about the east with a field that has turned along.
    turns = np.array([B, np.cross(*axes)])
    states, hidden = [0, 1, 2, FIELD_NORTH, FIELD_UP], np.hstack([turns, np.cross(turns, B) @ axes.T])
    kalman.estimate.P[np.ix_(states, states)] = hidden.T @ hidden
    kalman.estimate.field_north, kalman.estimate.field_up = axes @ (B + change)
    H = np.hstack([np.cross(B + change, np.eye(3)).T, axes.T])

    def seen():
        return np.sqrt(np.trace(H @ kalman.estimate.P[np.ix_(states, states)] @ H.T))

    before = seen()
    carry_field(kalman.estimate, kalman.rows, Vector(*axes[0]), Vector(*change), True, NO_TAPE)
    assert seen() < 0.02 * before


@pytest.mark.parametrize("slip", [-0.1, 0.03, 0.1])
def test_a_nose_that_swings_shows_nothing_of_the_airspeed(slip):
    kalman, flow = new_struct(Filter), np.array([np.cos(slip), np.sin(slip), 0.0])
    estimate, kalman.window.duration = kalman.estimate, 0.05
    estimate.world_from_coast = estimate.coast_from_body = IDENTITY
    estimate.velocity, estimate.airspeed = Vector(*40 * flow), 40.0
    measure_nose(kalman.rows, estimate, kalman.window, kalman.readout, 1.0, True)
    assert abs(kalman.rows.H[1, VELOCITY : CLIMB + 1] @ flow) < 0.05 * abs(slip)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("information", [0.0, 30.0, 3e4])
def test_the_stated_heading_is_that_of_a_quarter_of_the_evidence_on_iron(information, seed):
    rng, estimate, size = np.random.default_rng(seed), new_struct(Estimate), 0.15**2
    shown, regression = rng.normal(size=(3, 3)), rng.normal(size=3)
    iron, wider = (np.linalg.inv(np.eye(3) / size + share * information * shown @ shown.T) for share in (1, 0.25))
    estimate.sizes[HARD_IRON], rows = size, slice(HARD_IRON, HARD_IRON + 3)
    estimate.P[rows, rows], estimate.P[HEADING, rows] = iron, iron @ regression
    np.testing.assert_allclose(
        heading_variance_from_iron(estimate), regression @ (wider - iron) @ regression, rtol=1e-4, atol=1e-8
    )
