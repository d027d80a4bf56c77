"""Sensors that are not synchronised, topics that come late, and clocks that jump."""

from dataclasses import replace

import numpy as np
import pytest
from faults import MAG, SECOND, Flight, assert_same, both, sample, ticks

from gyroless_attitude import Estimator
from gyroless_attitude.data.messages import Messages

YEARS = 365 * 86400 * SECOND


@both
@pytest.mark.parametrize("mag_rate", [10, 50, 1500])
def test_each_field_sample_is_used_at_its_own_time(estimator, mag_rate):
    flight = Flight(estimator)
    sample(flight, [ticks(1000, 6)] * 4 + [ticks(mag_rate, 6, phase=0.37)])
    result = flight.replay()
    np.testing.assert_array_equal(result.estimates.stamp_ns, ticks(1000, 6))
    assert result.error(4) < 0.6 if estimator == "observer" else result.error(5) < 1.5  # it is aligning until then
    assert not result.findings


def _jittered(rate, jitter, seed):
    wander = np.random.default_rng(seed).uniform(-jitter, jitter, round(rate * 6))
    return ticks(rate, 6, phase=1 + wander)


UNSYNCHRONISED = {
    "jitter": [_jittered(500, 0.2, seed) for seed in range(4)],
    "heavy jitter": [_jittered(500, 0.45, seed) for seed in range(4)],
    "out of phase": [ticks(500, 6, phase) for phase in (0.0, 0.25, 0.5, 0.75)],
    "first is last": [ticks(500, 6, phase) for phase in (0.9, 0.6, 0.3, 0.0)],
    "drifting": [ticks(rate, 6) for rate in (500, 503, 497.5, 510)],
    "first is slowest": [ticks(rate, 6) for rate in (100, 400, 500, 1000)],
    "first is fastest": [ticks(rate, 6) for rate in (1000, 500, 333, 100)],
    "slow": [ticks(50, 6, phase) for phase in (0.0, 0.8, 0.5, 0.3)],
}


@both
@pytest.mark.parametrize("kind", UNSYNCHRONISED)
def test_unsynchronised_sensors_give_one_estimate_per_sample_of_the_first(estimator, kind):
    flight, stamps = Flight(estimator), UNSYNCHRONISED[kind]
    sample(flight, [*stamps, ticks(100, 6)])
    result = flight.replay()
    np.testing.assert_array_equal(result.estimates.stamp_ns, stamps[0])
    assert result.error(4) < 1
    assert not result.findings
    assert [count["lost"] for count in flight.counts().values()] == [0] * 5


@both
@pytest.mark.parametrize(("rate", "mag_rate"), [(10, 10), (25, 1), (500, 0.9)])
def test_slow_sensors_are_not_taken_for_silent(estimator, rate, mag_rate):
    flight = Flight(estimator)
    sample(flight, [ticks(rate, 10, phase) for phase in (0.5, 0.0, 0.3, 0.9)] + [ticks(mag_rate, 10, phase=0.8)])
    result = flight.replay()
    np.testing.assert_array_equal(result.between(0.2, 9.8).stamp_ns, ticks(rate, 10, 0.5)[rate // 5 : -(rate // 5)])
    assert not [finding for finding in result.findings.values() if finding.sensor or finding.code == "stopped"]


@both
def test_drivers_may_start_one_after_another(estimator):
    flight = Flight(estimator, seconds=5)
    for channel, start in enumerate((0.3, 0.0, 0.15, 0.05, 0.8)):
        flight.drop(flight.where(channel, 0, start))
    result = flight.replay()
    assert len(result.between(0.3)) == 2350
    assert not [finding for finding in result.findings.values() if finding.sensor or finding.is_error]


@pytest.mark.parametrize("field_from", [0.8, 99])
@both
def test_a_turning_body_is_followed_when_the_field_comes_late_or_never(estimator, field_from):
    flight = Flight(estimator)
    flight.drop(flight.where(MAG, 0, field_from))
    assert flight.replay().error(5, tilt=True) < 3


@both
def test_a_field_sample_between_two_frames_is_not_taken_for_a_new_one(estimator):
    flight = Flight(estimator, seconds=6)
    errors = []
    for phase in (0.0, 0.01):  # the second waits 39 ms for its frame, in which the body turns by 3°
        sample(flight, [ticks(25, 12)] * 4 + [ticks(25, 12, phase)])
        errors.append(flight.replay().error(9))
    assert errors[1] < errors[0] + 0.7


def test_alignment_is_by_interpolation():
    flight = Flight()
    sample(flight, [*UNSYNCHRONISED["slow"], ticks(50, 6)])
    result = flight.replay().between(1, 5)
    true = flight.simulator.kinematics(result.time).angular_acceleration
    # The nearest sample would be 10 ms off, in which gravity turns by 0.1 m/s².
    assert np.std(result.angular_acceleration - true) < 0.022


DELIVERIES = {
    "bursts": lambda m: m.stamp_ns // 50_000_000 * 10 + m.channel,
    "long bursts, last first": lambda m: m.stamp_ns // 150_000_000 * 10 - m.channel,
    "one in bursts": lambda m: np.where(m.channel == 1, (m.stamp_ns // 10**8 + 1) * 10**8, m.stamp_ns),
    "first late": lambda m: m.stamp_ns + 20_000_000 * (m.channel == 0),
    "another late": lambda m: m.stamp_ns + 150_000_000 * (m.channel == 2),
    "field late": lambda m: m.stamp_ns + 20_000_000 * (m.channel == MAG),
    "field early": lambda m: m.stamp_ns - 100_000_000 * (m.channel == MAG),
}


@both
@pytest.mark.parametrize("delivery", DELIVERIES)
@pytest.mark.parametrize("is_ragged", [False, True])
def test_the_order_of_arrival_does_not_change_the_estimates(estimator, delivery, is_ragged):
    flight = Flight(estimator, seconds=3, mag_rate=50.0)
    if is_ragged:
        sample(flight, [stamps[:1500] for stamps in UNSYNCHRONISED["jitter"]] + [_jittered(50, 0.3, 9)[:150]])
        flight.drop(np.random.default_rng(0).random(len(flight.messages)) < 0.02)
    in_order = flight.replay()
    flight.deliver_at(DELIVERIES[delivery](flight.messages))
    result = flight.replay()
    assert_same(result.estimates, in_order.estimates)
    assert {code for code, _ in result.findings} <= ({"lost"} if is_ragged else set())


@pytest.mark.parametrize("delivery", ["bursts", "first late"])
def test_a_shared_gap_does_not_make_a_late_topic_overdue(delivery):
    flight = Flight(seconds=3)
    sample(flight, [stamps[:1500] for stamps in UNSYNCHRONISED["out of phase"]] + [ticks(50, 3)])
    flight.drop(flight.where(None, 1.02, 1.42))
    in_order = flight.replay()
    flight.deliver_at(DELIVERIES[delivery](flight.messages))
    assert_same(flight.replay().estimates, in_order.estimates)


def test_bursts_longer_than_max_wait_are_named_and_a_longer_wait_cures_them():
    flight = Flight("kalman", seconds=4)
    in_order, stamps = flight.replay(), flight.messages.stamp_ns
    flight.deliver_at(np.where(flight.messages.channel == 3, (stamps // 300_000_000 + 1) * 300_000_000, stamps))
    assert "max_wait" in flight.replay().said("late", "imu3")
    assert_same(flight.replay(max_wait=0.4).estimates, in_order.estimates)


@both
@pytest.mark.parametrize("channel", [0, 2, MAG])
@pytest.mark.parametrize(("seconds", "words"), [(12, "12.0 s ahead"), (-12, "12.0 s behind"), (0.6, "0.60 s ahead")])
@pytest.mark.parametrize("start", [0, 2.3])
def test_a_topic_on_another_clock_is_named_with_its_offset(estimator, channel, seconds, words, start):
    flight = Flight(estimator, seconds=6)
    flight.messages.stamp_ns[flight.where(channel, start)] += round(seconds * SECOND)
    result, name = flight.replay(), flight.config.channels[channel]
    assert words in result.said("stamp_offset", name)
    assert {sensor for code, sensor in result.findings if code in ("stamp_offset", "silent")} == {name}
    assert not {("gap", ""), ("rewind", "")} & set(result.findings)
    if abs(seconds) > 1 and (estimator == "kalman" or channel == MAG):
        assert len(result.estimates) == 3000
        assert channel == MAG or result.error(4) < 2


@both
@pytest.mark.parametrize("channel", [0, 3, MAG])
@pytest.mark.parametrize("seconds", [0.05, 0.5, 1e8, -0.5, -1e8])
def test_one_wild_stamp_costs_one_sample(estimator, channel, seconds):
    flight = Flight(estimator, seconds=5)
    flight.messages.stamp_ns[flight.where(channel, 3, 3.001)] += round(seconds * SECOND)
    result = flight.replay()
    np.testing.assert_array_equal(result.estimates.stamp_ns, flight.truth.stamp_ns)
    assert result.error() < 1
    assert flight.counts()[flight.config.channels[channel]]["skipped"] == 1
    assert {code for code, _ in result.findings} <= {"repeated"}


@both
@pytest.mark.parametrize("grain", [10**18, 10**7], ids=["zero", "repeated"])
@pytest.mark.parametrize("delivery", [None, "bursts"])
def test_useless_stamps_name_constant_dt_which_then_works(estimator, grain, delivery):
    flight = Flight(estimator, seconds=5, mag_rate=50.0)
    clean = flight.replay()
    if delivery:
        flight.deliver_at(flight.messages.stamp_ns // 8_000_000 * 10 + (flight.messages.channel + 1) % 5)
    flight.messages.stamp_ns[:] -= flight.messages.stamp_ns % grain
    assert "constant_dt" in flight.replay().said("repeated", "imu1")
    result = flight.replay(constant_dt=0.002)
    np.testing.assert_array_equal(result.estimates.stamp_ns, clean.estimates.stamp_ns)
    assert result.error() < clean.error() + (1.5 if delivery else 1e-6)
    assert not result.findings


def test_constant_dt_draws_level_after_lost_samples():
    flight = Flight("kalman", seconds=30)
    flight.drop(flight.where(2, 2, 2.02))
    flight.messages.stamp_ns[:] = 0
    assert flight.replay(constant_dt=0.002).error(27) < 2


@both
@pytest.mark.parametrize("seconds", [0.6, 3])
@pytest.mark.parametrize("delivery", [None, "first late", "field late"])
def test_each_pass_of_a_looping_bag_gives_the_same_output(estimator, seconds, delivery):
    flight = Flight(estimator, seconds, mag_rate=50.0)
    flight.config = replace(flight.config, magnetic_field=None)
    if delivery:
        flight.deliver_at(DELIVERIES[delivery](flight.messages))
    once = flight.replay().estimates
    flight.messages = Messages.concatenate([flight.messages] * 3)
    result = flight.replay()
    for start in range(0, 3 * len(once), len(once)):
        assert_same(result.estimates[start : start + len(once)], once)
    assert list(result.findings) == [("rewind", "")]


@both
@pytest.mark.parametrize(("lost", "step"), [(2, 0), (0.5, 0), (0, 6 * YEARS)], ids=["2 s", "0.5 s", "6 years"])
def test_nothing_is_integrated_across_a_gap_or_a_clock_step(estimator, lost, step):
    flight = Flight(estimator, seconds=20, mag_rate=50.0)
    flight.drop(flight.where(None, 4, 4 + lost))
    flight.messages.stamp_ns[flight.where(None, 4)] += step
    result = flight.replay()
    np.testing.assert_array_equal(result.estimates.stamp_ns, np.unique(flight.messages.stamp_ns))
    assert result.error(5 + lost, offset_ns=step) < 20
    assert result.error(18, offset_ns=step) < 2
    assert list(result.findings) == [("gap", "")]


def test_a_clock_step_is_followed_with_a_sensor_dead():
    flight = Flight("kalman")
    flight.drop(flight.where(0, 2))
    flight.messages.stamp_ns[flight.where(None, 4)] += YEARS
    result = flight.replay()
    assert len(result.estimates) == 5000
    assert result.error(8, offset_ns=YEARS) < 2


@both
def test_stamps_of_today_lose_no_precision_at_4_khz(estimator):
    flight, today = Flight(estimator, seconds=1, rate=4000.0), 1_700_000_000_123_456_789
    near_zero = flight.replay().estimates
    flight.messages.stamp_ns[:] += today
    result = flight.replay()
    assert_same(replace(result.estimates, stamp_ns=result.estimates.stamp_ns - today), near_zero)
    assert not result.findings

    # Seconds in a double are only good to 0.24 µs there, and that must not add up.
    times, accel, mag, _ = flight.rows()
    rows = Estimator(flight.config).run(times, accel, mag)
    assert rows.valid.all()
    np.testing.assert_allclose(rows.quaternion_xyzw[-1], near_zero.quaternion_xyzw[-1], atol=1e-3)
