"""What a vehicle's model gains where it holds, and that it costs nothing where it does not. Figures are RMS."""

import numpy as np
import pytest
from faults import CORNER, Flight, array
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimator
from gyroless_attitude.base.structs import new_struct
from gyroless_attitude.estimation.kalman.filter_struct import Filter
from gyroless_attitude.estimation.kalman.vehicles.any_body import measure_no_turn
from gyroless_attitude.geometry.quaternions import IDENTITY, Quaternion
from gyroless_attitude.geometry.vectors import ONES, ZERO, Vector
from gyroless_attitude.sensing.array import rigid_body_readings


def _errors(scenario, seconds, use_mag=True, vehicle=None, is_tilt=True, **settings):
    """The mean error in degrees over three seeds, and the share of errors past three standard deviations."""
    errors, outside = [], []
    for seed in range(3):
        flight = Flight("kalman", seconds, array(CORNER, use_mag=use_mag), scenario=scenario, seed=seed, **settings)
        result = flight.replay(vehicle=vehicle or {"weave": "multirotor", "turn": "fixed_wing"}[scenario])
        assert set(result.findings) <= (set() if use_mag else {("heading_unknown", "")})
        errors.append(result.rms(10, tilt=is_tilt))
        outside.append(np.mean(result.in_sigmas(10)[:, : 3 - is_tilt] > 3))
    return np.mean(errors), np.mean(outside)


@pytest.mark.parametrize(
    ("use_mag", "velocity_rate", "limit"), [(True, 10.0, 2.5), (True, None, 3.5), (False, 10.0, 6), (False, None, 9)]
)
def test_a_multirotor_weaves_in_wind_and_vibration(use_mag, velocity_rate, limit):
    error, outside = _errors("weave", 45, use_mag, velocity_rate=velocity_rate)
    assert error < limit
    assert outside < 0.03


def test_rotor_drag_helps_without_gnss():
    assert _errors("weave", 45)[0] < 0.9 * _errors("weave", 45, vehicle="any")[0]


@pytest.mark.parametrize(("velocity_rate", "limit"), [(None, 5.5), (10.0, 2.5)])
def test_an_aeroplane_holds_its_attitude_through_long_turns(velocity_rate, limit):
    error, outside = _errors("turn", 100, is_tilt=False, velocity_rate=velocity_rate)
    assert error < limit
    assert outside < 0.05
    if not velocity_rate:
        assert Flight("kalman", 100, scenario="turn").replay(vehicle="any").rms(10) > 3 * limit


def _made_up(kind, seed):
    """Rows of a body that stands on a slope, is carried about, or leaves that slope and flies off; and its attitude."""
    rng, time = np.random.default_rng(seed), np.arange(0, 30, 0.004)
    t, slope = time[:, None], np.array([0.15, -0.1, 0.0])
    share = {"standing": 0 * t, "carried": np.tanh(t / 3) ** 2, "taking off": 0.5 + 0.5 * np.tanh(2 * (t - 15))}[kind]
    waves = np.sin(t * rng.uniform(0.8, 3, 6) + rng.uniform(0, 6, 6))
    velocity = share * 0.5 * waves[:, :3]
    force = np.gradient(velocity, time, axis=0) + np.array([0, 0, 9.81])
    turn = slope + share * 0.6 * waves[:, 3:]
    if kind == "taking off":
        thrust = force + 0.3 * velocity
        turn = (1 - share) * slope + share * np.cross([0, 0, 1], thrust) / np.linalg.norm(thrust, axis=1, keepdims=True)
    attitude = Rotation.from_rotvec(turn)
    rate = np.pad((attitude[:-2].inv() * attitude[2:]).as_rotvec() / 0.008, ((1, 1), (0, 0)), "edge")
    accel = rigid_body_readings(attitude.inv().apply(force), rate, np.gradient(rate, time, axis=0), CORNER)
    accel += rng.normal(0, 0.05, accel.shape) + rng.normal(0, 0.05, (4, 3))
    accel += (kind == "taking off") * (t > 12)[:, None] * 2 * np.sin(t * [470, 520, 590])[:, None]
    return (time, accel, attitude.inv().apply([0, 0.5, -0.866]) + rng.normal(0, 0.01, rate.shape)), attitude


@pytest.mark.parametrize(
    ("vehicle", "kind"),
    [("multirotor", "standing"), ("multirotor", "carried"), ("multirotor", "taking off"), ("fixed_wing", "standing")],
)
def test_a_vehicle_that_is_not_flying_is_no_worse_for_its_model(vehicle, kind):
    def error(vehicle, seed):
        rows, attitude = _made_up(kind, seed)
        estimates = Estimator(array(CORNER, estimator="kalman", vehicle=vehicle)).run(*rows)
        turns = (Rotation.from_quat(estimates.quaternion_xyzw) * attitude.inv())[1250:]
        return np.degrees(np.sqrt(np.mean(turns.magnitude() ** 2)))

    modelled, plain = (np.mean([error(name, seed) for seed in range(3)]) for name in (vehicle, "any"))
    assert modelled < 1.2 * plain + 0.2


def test_a_multirotor_that_flips_is_no_worse_for_its_model():
    modelled, plain = (_errors("aerobatic", 45, vehicle=name, rate=500.0)[0] for name in ("multirotor", "any"))
    assert modelled < 1.1 * plain


@pytest.mark.parametrize("start", [13.0, 14.0, 34.0, 49.0])
def test_an_aeroplane_without_a_magnetometer_can_be_switched_on_in_mid_turn(start):
    for seed, rate in ((0, 1.0), (1, 5.0)):
        settings = {"scenario": "turn", "start": start, "seed": seed, "velocity_rate": rate, "fix_delay": 0.2}
        result = Flight("kalman", 30, array(CORNER, use_mag=False), **settings).replay(vehicle="fixed_wing")
        assert result.rms(10, tilt=True) < 8
        assert result.rms(15) < 12


def test_a_jerk_out_of_calm_is_pulled_back_less_than_a_drift_is():
    kalman = new_struct(Filter)
    kalman.tuning.adapts_turn, kalman.window.duration = False, 0.05
    kalman.window.rate = 0.05 * Vector(0.1, 0.3, 3.0)
    rows = kalman.rows
    measure_no_turn(
        rows, kalman.movement, kalman.estimate, kalman.window, kalman.tuning, 0.065 * ONES, ZERO, 1.0, False
    )
    slight, drift, jerk = np.abs(np.array(rows.residual) / np.array(rows.noise))
    assert drift == pytest.approx(3 * slight)
    assert jerk < 0.1 * slight


@pytest.mark.parametrize("seed", range(3))
def test_a_body_that_is_free_to_yaw_is_pulled_back_only_in_its_tilt(seed):
    kalman, attitude = new_struct(Filter), Rotation.random(random_state=seed)
    kalman.estimate.world_from_coast, kalman.estimate.coast_from_body = IDENTITY, Quaternion(*attitude.as_quat())
    kalman.window.duration, kalman.window.rate = 0.05, 0.05 * Vector(*attitude.inv().apply([0.02, -0.01, 0.3]))
    measure_no_turn(kalman.rows, kalman.movement, kalman.estimate, kalman.window, kalman.tuning, ONES, ZERO, 1.0, True)
    assert attitude.apply(kalman.rows.residual) == pytest.approx([-0.02, 0.01, 0.0], abs=1e-12)


def _circling(seed):
    """Rows of a multirotor that hovers, then yaws at 0.4 rad/s under a dip of 65°, with crude sensors; its attitude."""
    rng, time = np.random.default_rng(seed), np.arange(0, 45, 0.005)
    t, share = time[:, None], 0.5 + 0.5 * np.tanh(time[:, None] - 15)
    course = rng.uniform(0, 6.3) + np.cumsum(0.4 * share) * 0.005
    velocity = 5 * share * np.column_stack([np.cos(course), np.sin(course), 0 * course])
    velocity += 0.15 * np.sin(t * rng.uniform(1, 3, 3))
    force = np.gradient(velocity, time, axis=0) + np.array([0, 0, 9.81])
    thrust = force + 0.3 * velocity
    lean = Rotation.from_rotvec(np.cross([0, 0, 1], thrust) / np.linalg.norm(thrust, axis=1, keepdims=True))
    attitude = lean * Rotation.from_rotvec(np.outer(course, [0, 0, 1]))
    rate = np.pad((attitude[:-2].inv() * attitude[2:]).as_rotvec() / 0.01, ((1, 1), (0, 0)), "edge")
    force = attitude.inv().apply(force) + 2 * np.sin(t * [370, 420, 490])
    accel = rigid_body_readings(force, rate, np.gradient(rate, time, axis=0), CORNER)
    accel += rng.normal(0, 0.07, accel.shape) + rng.normal(0, 0.2, (4, 3))
    field = attitude.inv().apply([0, 0.42, -0.91]) + rng.normal(0, 0.03, 3) + rng.normal(0, 0.02, rate.shape)
    return (time, accel, field), attitude


def test_circling_under_a_steep_field_seldom_slips_round_it():
    """Without `follows_yaw`, a quarter of these end up 100° off."""
    errors = []
    for rows, attitude in map(_circling, range(24)):
        estimates = Estimator(array(CORNER, estimator="kalman", vehicle="multirotor")).run(*rows)
        turns = (Rotation.from_quat(estimates.quaternion_xyzw) * attitude.inv())[3000:]
        errors.append(np.degrees(np.sqrt(np.mean(turns.magnitude() ** 2))))
    assert np.percentile(errors, 85) < 20
