"""What the filter says of its own estimate: the deviation, `ready` and `resets`."""

import numpy as np
import pytest
from faults import MAG, SECOND, Flight
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimator
from gyroless_attitude.base.structs import new_struct
from gyroless_attitude.estimation.kalman import update
from gyroless_attitude.estimation.kalman.state import STATES, Estimate
from gyroless_attitude.estimation.kalman.tape import NO_TAPE
from gyroless_attitude.geometry.quaternions import exp
from gyroless_attitude.geometry.vectors import Vector


def _hover(seconds=20, **settings):
    return Flight("kalman", seconds, **{"scenario": "hover", "rate": 250.0} | settings)


def _steps(result):
    """(N - 1,) rad by which the estimate turned from each sample to the next, beyond what its rate explains."""
    estimates = result.estimates
    attitude = Rotation.from_quat(estimates.quaternion_xyzw)
    turned = Rotation.from_rotvec(estimates.angular_velocity[1:] * np.diff(estimates.time)[:, None])
    return ((attitude[:-1] * turned).inv() * attitude[1:]).magnitude()


@pytest.mark.parametrize("lost", ["the field", "the array", "every direction"])
def test_no_stated_deviation_passes_that_of_an_unknown_angle(lost):
    if lost == "every direction":
        flight = Flight("kalman", 120, scenario="satellite", rate=25.0, spin_rate=0.05)
        flight.drop(~flight.where(range(4)))
    else:
        flight = _hover(120, rate=50.0, vibration=0.0)
        flight.drop(flight.where(MAG if lost == "the field" else [1, 2, 3, MAG], 0 if lost == "the field" else 10))
    assert 60 < np.degrees(flight.replay().estimates.attitude_stddev.max()) < 104


@pytest.mark.parametrize("scenario", ["hover", "weave", "boat"])
def test_a_sound_run_becomes_ready_and_stays_so(scenario):
    result = _hover(scenario=scenario, velocity_rate=10.0).replay()
    assert not result.between(0, 0.2).ready.any()
    assert result.between(10).ready.all()
    assert result.error(result.estimates.time[result.estimates.ready.argmax()], tilt=True) < 10


@pytest.mark.parametrize("silent", [[3], [2, 3]])
def test_it_is_ready_while_three_accelerometers_remain(silent):
    flight = _hover()
    flight.drop(flight.where(silent, 10, 12))
    result = flight.replay()
    assert (result.between(10.5, 12).ready == (len(silent) == 1)).all()
    assert len(result.between(10.5, 12))
    assert result.between(18).ready.all()


@pytest.mark.parametrize("cause", ["reset", "rewind"])
def test_a_new_start_takes_ready_back_and_counts_as_a_reset(cause):
    flight = _hover(10)
    estimator = Estimator(flight.config)
    before = estimator.feed(flight.messages)
    if cause == "reset":
        estimator.reset()
        flight.messages.stamp_ns[:] += 10 * SECOND
    after = estimator.feed(flight.messages)
    start = int(np.argmin(after.stamp_ns))
    assert before.ready[-1]
    assert not after.ready[start]
    assert after.resets[start] > before.resets[-1]
    assert after.ready[-1]


def test_it_is_not_ready_while_it_is_lost():
    flight = _hover(30)
    estimator = Estimator(flight.config)
    before = estimator.feed(flight.messages[flight.where(end=10)])
    estimate = estimator._method.kalman.estimate
    estimate.world_from_coast = exp(Vector(2.5, 0.0, 0.0)) @ estimate.world_from_coast
    after = estimator.feed(flight.messages[flight.where(start=10)])
    true = flight.simulator.kinematics(after.time).enu_from_body
    up = (Rotation.from_quat(after.quaternion_xyzw) * true.inv()).apply([0, 0, 1])[:, 2]
    assert np.sum(after.ready & (up < np.cos(np.radians(30)))) / 250 < 2.0  # s
    assert after.ready[-1]
    assert after.resets[-1] >= before.resets[-1] + 2  # there and back


@pytest.mark.parametrize("fault", ["double", "dead_axis"])
def test_every_step_that_would_kick_a_controller_counts_as_a_reset(fault):
    flight = _hover(scenario="weave", fault=fault, fault_start=10.0)
    flight.drop(flight.where(MAG, end=5))  # so that the heading steps
    result = flight.replay()
    steps, counted = _steps(result), np.diff(result.estimates.resets)
    assert counted.min() == 0 < counted.max()
    assert steps[counted == 0].max() < 0.05
    assert steps[counted > 0].min() > 0.015


@pytest.mark.parametrize("seed", range(3))
def test_an_update_with_held_states_is_josephs_and_keeps_the_covariance_symmetric_and_positive(seed):
    rng = np.random.default_rng(seed)
    e, rows, outcome = new_struct(Estimate), new_struct(update.Rows), new_struct(update.Outcome)
    root = rng.normal(size=(STATES, STATES)) * 10 ** rng.uniform(-3, 0, (STATES, 1))
    e.P[:] = root @ root.T
    for _ in range(20):
        e.held[:], e.error[:] = rng.uniform(-0.5, 1.5, STATES).clip(0, 1), 0.0
        H, residual, noise = rng.normal(size=(3, STATES)), rng.normal(size=3), 10 ** rng.uniform(-6, 0, 3)
        rows.H[:], rows.residual, rows.noise, P = H, Vector(*residual), Vector(*noise), e.P.copy()
        update.weigh(e, rows, outcome, np.inf)
        update.correct(e, rows, outcome, NO_TAPE)

        gain = (1 - e.held)[:, None] * P @ H.T @ np.linalg.inv(H @ P @ H.T + np.diag(noise))
        kept, sizes = np.eye(STATES) - gain @ H, np.sqrt(np.outer(P.diagonal(), P.diagonal()))
        np.testing.assert_allclose(e.error, gain @ residual, atol=1e-9)
        np.testing.assert_allclose(e.P / sizes, (kept @ P @ kept.T + gain * noise @ gain.T) / sizes, atol=1e-9)
        np.testing.assert_allclose(e.P / sizes, e.P.T / sizes, rtol=0, atol=1e-14)
        assert np.linalg.eigvalsh(e.P / sizes).min() > 0
