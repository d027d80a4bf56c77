"""The observer with the gains that it derives, and with a velocity behind its vertical."""

from dataclasses import replace

import numpy as np
import pytest
from faults import CORNER, MAG, Flight, array, assert_same
from scipy.spatial.transform import Rotation

from gyroless_attitude import Config, Estimator
from gyroless_attitude.config import Direction
from gyroless_attitude.estimation import gains
from gyroless_attitude.sensing.array import rigid_body_readings

BOARD = 0.05 * np.array([[1.0, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])
VELOCITY = 5
FIELD = np.array([0.0, 0.5, -np.sqrt(0.75)])


def flying(scenario="weave", seconds=40, positions=CORNER, has_receiver=True, **settings):
    config = array(positions, vehicle="multirotor", use_velocity=has_receiver)
    flight = Flight("observer", seconds, config, scenario=scenario, rate=200.0, **settings)
    flight.config = replace(flight.config, initial_angular_velocity=(0, 0, 0), magnetic_field=None)
    return flight


def circling(seconds, positions=CORNER):
    """Exact rows of a body that sways while it is flung round a circle at 0.3 g, and its attitudes."""
    time = np.arange(100 * seconds) / 100
    axis, swing = np.array([0.6, 0.0, 0.8]), 0.5 * np.sin(0.7 * time)[:, None]
    attitude = Rotation.from_rotvec([0.2, -0.1, 1.0]) * Rotation.from_rotvec(swing * axis)
    circle = np.column_stack([np.cos(0.5 * time), np.sin(0.5 * time), 0 * time])
    force = attitude.inv().apply(3.0 * np.cross([0, 0, 1], circle) + [0, 0, 9.80665])
    accel = rigid_body_readings(force, 0.35 * np.cos(0.7 * time)[:, None] * axis, -0.49 * swing * axis, positions)
    accel += np.random.default_rng(0).normal(0, 1e-7, accel.shape)  # or they would seem frozen
    velocity = np.where(np.arange(len(time))[:, None] % 10, np.nan, 6.0 * circle)
    return (time, accel, 5e-5 * attitude.inv().apply(FIELD), velocity), attitude


def degrees(estimates, attitude):
    return np.degrees((Rotation.from_quat(estimates.quaternion_xyzw) * attitude.inv()).magnitude())


@pytest.mark.parametrize("estimator", ["observer", "kalman"])
@pytest.mark.parametrize("positions", [CORNER, BOARD, BOARD[:3]], ids=["corner", "board", "three"])
def test_row_70_positions_alone_give_a_few_degrees_at_rest(estimator, positions):
    for seed in range(2):
        rng, attitude = np.random.default_rng(seed), Rotation.random(random_state=seed)
        accel = attitude.inv().apply([0, 0, 9.81]) + rng.normal(0, 0.1, positions.shape)
        accel = accel + rng.normal(0, 0.03, (3000, *positions.shape))
        mag = 5e-5 * (attitude.inv().apply(FIELD) + rng.normal(0, 0.005, (3000, 3)))
        estimates = Estimator(array(positions, estimator=estimator)).run(np.arange(3000) / 100, accel, mag)[2000:]
        assert degrees(estimates, attitude).max() < 6
        assert estimator == "kalman" or estimates.ready.all()


@pytest.mark.parametrize("positions", [CORNER, BOARD], ids=["corner", "board"])
@pytest.mark.parametrize("field", [tuple(FIELD), None], ids=["given", "measured"])
def test_with_a_velocity_it_converges_from_far_starts_whatever_the_acceleration(positions, field):
    rng, (rows, attitude) = np.random.default_rng(1), circling(90, positions)
    config = array(positions, estimator="observer", use_velocity=True, magnetic_field=field)
    for _ in range(15):
        start = {"initial_attitude": rng.normal(size=4), "initial_angular_velocity": rng.normal(size=3)}
        estimates = Estimator(replace(config, **start)).run(*rows)
        assert degrees(estimates, attitude)[-500:].max() < 3
        assert estimates.ready[-1]
    assert degrees(Estimator(replace(config, use_velocity=False)).run(*rows[:3]), attitude)[-1500:].max() > 12


@pytest.mark.parametrize("vehicle", ["any", "multirotor"])
@pytest.mark.parametrize("has_receiver", [False, True])
def test_the_estimates_do_not_depend_on_the_reference_state(vehicle, has_receiver):
    rng, (rows, _) = np.random.default_rng(2), circling(10, BOARD)
    config = array(BOARD, estimator="observer", use_velocity=has_receiver, vehicle=vehicle, antenna=(0.1, 0, 0.2))
    expected = Estimator(config).run(*rows)
    for _ in range(5):
        other = replace(config, reference_attitude=rng.normal(size=4), reference_angular_velocity=rng.normal(size=3))
        assert_same(Estimator(other).run(*rows), expected, 1e-8)


@pytest.mark.parametrize("positions", [CORNER, BOARD], ids=["corner", "board"])
def test_it_is_equivariant_to_turns_of_the_body_frame_and_of_the_world_about_the_vertical(positions):
    rng, ((time, accel, mag, velocity), _) = np.random.default_rng(3), circling(10, positions)

    def estimated(body, world):
        first = world * Rotation.from_rotvec([0.3, 0.2, 0.5]) * body
        config = array(body.inv().apply(positions), estimator="observer", use_velocity=True)
        config = replace(config, magnetic_field=world.apply(FIELD), initial_attitude=first.as_quat())
        B = body.as_matrix()
        estimates = Estimator(config).run(time, accel @ B, mag @ B, velocity @ world.as_matrix().T)
        attitude = world.inv() * Rotation.from_quat(estimates.quaternion_xyzw) * body.inv()
        return np.hstack([attitude.as_matrix().reshape(-1, 9), body.apply(estimates.angular_velocity)])

    expected = estimated(Rotation.identity(), Rotation.identity())
    for _ in range(5):
        world = Rotation.from_rotvec([0, 0, rng.uniform(-3, 3)])
        np.testing.assert_allclose(estimated(Rotation.from_quat(rng.normal(size=4)), world), expected, atol=1e-7)


@pytest.mark.parametrize("loop", [gains.RECEIVER, gains.DRAG, gains.STILL, gains.ALONE])
def test_the_verticals_loops_are_stable_at_rest_with_any_damping(loop):
    for damping in np.linspace(0, min(loop.damping, 43.0), 20):  # a step of 23 ms allows no more
        own = np.polymul([1, loop.follow], [1, damping, 0, 0])
        fed_back = [loop.k1, loop.k1 * damping + loop.k2, loop.k3 + loop.k3_damped * damping]
        assert np.roots(np.polyadd(own, loop.follow * np.array(fed_back))).real.max() < 0


@pytest.mark.parametrize("positions", [CORNER, BOARD], ids=["corner", "board"])
def test_a_multirotors_thrust_does_not_pass_for_gravity(positions):
    aided, alone = (flying(positions=positions, has_receiver=has).replay() for has in (True, False))
    papers = flying(positions=positions, has_receiver=False).replay(vehicle="any", k1=15, k2=30, k3=6)
    assert aided.rms(15, tilt=True) < 4.5
    assert alone.rms(15, tilt=True) < min(9, papers.rms(15, tilt=True) / 1.5)
    assert not aided.findings
    assert not alone.findings


def test_the_receivers_delay_is_learnt_or_taken_as_given():
    flight = flying(seconds=100)  # the delay takes about a minute to learn in these weaves
    flight.messages.stamp_ns[flight.where(VELOCITY)] += 200_000_000
    flight.deliver_at(flight.messages.stamp_ns)
    estimator = Estimator(replace(flight.config, velocity_delay=None))
    estimator.feed(flight.messages)
    assert estimator.values()["velocity"]["delay"] > 0.15  # errors in the heading can add to it
    ignored = flight.replay(velocity_delay=0.0).rms(70, tilt=True)
    assert max(flight.replay(velocity_delay=delay).rms(70, tilt=True) for delay in (0.2, None)) < 0.85 * ignored


@pytest.mark.parametrize("is_stuck", [False, True], ids=["silent", "stuck"])
def test_a_receiver_that_stops_does_no_harm(is_stuck):
    flight = flying()
    stopped = flight.where(VELOCITY, 20)
    flight.messages.xyz[stopped] = flight.messages.xyz[stopped][0]
    flight.drop(stopped & ~np.bool_(is_stuck))
    result = flight.replay()
    flight.drop(flight.where(VELOCITY))
    assert result.rms(20, tilt=True) < 1.3 * flight.replay().rms(20, tilt=True)
    assert not result.estimates.resets.any()


def test_fixes_that_are_too_slow_are_ignored_and_named():
    flight = flying(seconds=10, velocity_rate=1.0)
    result = flight.replay()
    assert "too seldom" in result.said("aid_rejected", "velocity")
    flight.drop(flight.where(VELOCITY))
    assert_same(result.estimates, flight.replay().estimates, 1e-9)


@pytest.mark.parametrize("channel", range(4))
def test_it_carries_on_without_a_sensor_and_needs_no_new_bias(channel):
    flight = flying("hover", 50, accel_bias=0.2)
    whole = flight.replay()
    flight.drop(flight.where(channel, 30, 40))
    result = flight.replay()
    assert len(result.estimates) == len(whole.estimates)
    assert result.rms(30, tilt=True) < whole.rms(30, tilt=True) + 2
    assert result.between(30).ready.all()


def test_ready_and_resets_tell_of_the_start_of_too_few_sensors_and_of_a_lost_field():
    flight = flying("hover", 70)
    flight.drop(flight.where([1, 2], 20, 22) | flight.where(MAG, 45, 50))
    result = flight.replay()
    assert result.spans("aligning")[0][0] < 1
    for start, end, is_ready, resets in (
        (0, 4.9, False, 0),
        (15, 20, True, 0),
        (20.03, 21, False, 0),
        (22, 26.9, False, 1),
        (38, 45, True, 1),
        (45.5, 50, False, 1),
        (50.1, 54.9, False, 2),
        (65, 70, True, 2),
    ):
        assert set(zip(*(getattr(result.between(start, end), n) for n in ("ready", "resets")), strict=True)) == {
            (is_ready, resets)
        }


def test_far_off_it_is_not_ready_and_says_so():
    result = flying("aerobatic", 30, has_receiver=False).replay(vehicle="any")
    assert result.rms(15, tilt=True) > 15
    assert result.between(15).ready.mean() < 0.1
    assert ("runaway", "") in result.findings or result.spans("aligning")[-1][1] > 29


def test_asking_for_findings_changes_nothing():
    flight = flying(seconds=10)
    assert_same(flight.replay().estimates[:1500], Estimator(flight.config).feed(flight.messages)[:1500])


def test_the_fields_reference_is_followed_where_it_is_an_input():
    time, rng = np.arange(3000) / 100, np.random.default_rng(4)
    attitude, sun = Rotation.random(random_state=4), np.array([0.0, 0.0, 1.0])
    field = 3e-5 * np.column_stack([np.cos(0.03 * time), np.sin(0.03 * time), 0.3 + 0 * time])
    config = array(CORNER, estimator="observer", vehicle="spacecraft", use_mag_reference=True)
    estimates = Estimator(replace(config, directions=(Direction("sun", reference=tuple(sun)),))).run(
        time,
        rng.normal(0, 0.01, (3000, 4, 3)),
        attitude.inv().apply(field) + rng.normal(0, 1e-7, field.shape),
        directions={"sun": attitude.inv().apply(sun) + rng.normal(0, 0.003, field.shape)},
        references={"mag": np.where(time[:, None] < 2, np.nan, field)},
    )
    assert not estimates.ready[:200].any()
    assert estimates.ready[-1]
    assert degrees(estimates, attitude)[500:].max() < 1.5


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"use_velocity": True, "use_mag": False}, "ignores the velocity"),
        ({"vehicle": "multirotor", "use_mag": False}, "ignores the rotors' drag"),
        ({"vehicle": "fixed_wing"}, "ignores a wing's airflow"),
        ({"mag_noise": 0.1}, "ignores mag_noise"),
    ],
)
def test_it_names_what_it_ignores(parameters, words):
    (note,) = Config(estimator="observer", **parameters).notes
    assert words in note
    assert not Config(**parameters).notes


def test_gains_can_be_given_and_taken_away_while_it_runs():
    flight = Flight(seconds=60, rate=100.0, size=0.1)
    (time, accel, mag, _), attitude = flight.rows(), Rotation.from_quat(flight.truth.quaternion_xyzw)
    estimator = Estimator(replace(flight.config, k1=None, k2=None, k3=None))
    estimator.run(time[:1500], accel[:1500], mag[:1500])
    for rows, given in zip(np.split(np.arange(1500, 6000), 3), ((None, None), (15, 30), (None, None)), strict=True):
        estimator.set_gains(*given)
        estimates = estimator.run(time[rows], accel[rows], mag[rows])
        assert degrees(estimates, attitude[rows]).max() < 5
        assert not estimates.resets.any()
