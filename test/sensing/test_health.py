"""Faults that take a judgement: gravity that is missing, a clock that is slightly off, and directions."""

import re

import numpy as np
import pytest
from faults import SECOND, Flight
from frame_recorder import Recorder

from gyroless_attitude import Config, Estimator
from gyroless_attitude.base.findings import Finding
from gyroless_attitude.config import Direction
from gyroless_attitude.geometry.frames import GRAVITY

ARRAY = [f"imu{channel}" for channel in range(4)]
MOTIONS = {
    "hover": {"scenario": "hover", "rate": 500.0},
    "aerobatic": {"scenario": "aerobatic", "start": 2, "rate": 500.0},
    "spin": {"scenario": "spin", "start": 20, "spin_rate": 4.4, "size": 0.05, "rate": 200.0},  # 1 m/s² centripetal
    "rest": {"scenario": "calibration", "rate": 100.0},
}


def blamed(result, code):
    return sorted(sensor for found, sensor in result.findings if found == code)


def without_gravity(motion, channels=range(4)):
    flight = Flight(seconds=8, **MOTIONS[motion])
    which = flight.where(channels)
    attitude = flight.simulator.kinematics(flight.messages.stamp_ns[which] / SECOND).enu_from_body
    flight.messages.xyz[which] -= attitude.inv().apply([0, 0, GRAVITY])
    return flight


@pytest.mark.parametrize(("motion", "channels"), [*((motion, range(4)) for motion in MOTIONS), ("hover", [2])])
def test_removed_gravity_is_named_and_not_taken_for_another_fault(motion, channels):
    result = without_gravity(motion, channels).replay()
    assert blamed(result, "no_gravity") == [ARRAY[channel] for channel in channels]
    assert re.search("gravity seems to be removed.*raw topic", result.said("no_gravity", "imu2"))
    assert blamed(result, "unit") == []


@pytest.mark.parametrize("motion", MOTIONS)
def test_readings_in_g_are_not_taken_for_removed_gravity(motion):
    flight = Flight(seconds=8, **MOTIONS[motion])
    flight.messages.xyz[flight.where(range(4))] /= GRAVITY
    result = flight.replay()
    assert (blamed(result, "unit"), blamed(result, "no_gravity")) == (ARRAY, [])


def test_a_spacecraft_need_feel_no_gravity():
    result = without_gravity("spin").replay(vehicle="spacecraft")
    assert blamed(result, "no_gravity") == blamed(result, "unit") == []


def test_while_one_accelerometer_is_left_out_no_other_is_said_to_disagree():
    def disagreeing(own):
        recorder, accel = Recorder(Config()), np.random.default_rng(0).normal([0, 0, GRAVITY], 0.02, (100, 4, 3))
        recorder.findings, accel[:, 1] = lambda: own, -accel[:, 1]
        recorder.run(np.arange(100) / 100, accel)
        return [finding.sensor for finding in recorder.diagnose() if finding.code == "disagrees"]

    assert disagreeing([]) == disagreeing([Finding("accelerometer_rejected", "imu1", "")]) == ["imu1"]
    assert disagreeing([Finding("accelerometer_rejected", "imu3", "")]) == []


def told_offset(result, sensor):
    size, side = re.search(r"stamps are (\S+) ms (ahead|behind)", result.said("stamp_offset", sensor)).groups()
    return float(size) / 1e3 * (1 if side == "ahead" else -1)


@pytest.mark.parametrize("is_sorted", [False, True], ids=["as taken", "by stamp"])
@pytest.mark.parametrize(("channel", "offset"), [(2, 0.005), (0, -0.012), (3, 0.03), (1, -0.1)])
def test_vibration_shows_a_clock_that_is_slightly_off(channel, offset, is_sorted):
    flight = Flight(seconds=6, scenario="hover", rate=1000.0)
    flight.messages.stamp_ns[flight.where(channel)] += round(offset * SECOND)
    if is_sorted:
        flight.deliver_at(flight.messages.stamp_ns)
    result = flight.replay()
    assert blamed(result, "stamp_offset") == [ARRAY[channel]]
    assert told_offset(result, ARRAY[channel]) == pytest.approx(offset, abs=3e-4)


@pytest.mark.parametrize(("channel", "offset"), [(2, 0.06), (0, -0.08)])
def test_motion_alone_shows_a_clock_that_is_further_off(channel, offset):
    flight = Flight(seconds=24, scenario="aerobatic", start=5, rate=200.0, vibration=0.0)
    flight.messages.stamp_ns[flight.where(channel)] += round(offset * SECOND)
    result = flight.replay()
    assert blamed(result, "stamp_offset") == [ARRAY[channel]]
    assert told_offset(result, ARRAY[channel]) == pytest.approx(offset, rel=0.2)


@pytest.mark.parametrize(("offset", "delay"), [(0.003, 0.0), (0.0, 0.06)], ids=["usual skew", "slow topic"])
def test_a_usual_skew_or_a_slow_topic_is_no_clock_fault(offset, delay):
    flight = Flight(seconds=15, scenario="aerobatic", start=5, rate=1000.0)
    flight.messages.stamp_ns[flight.where(1)] += round(offset * SECOND)
    flight.deliver_at(flight.messages.stamp_ns + round(delay * SECOND) * flight.where(1))
    assert blamed(flight.replay(), "stamp_offset") == []


def in_orbit(field_reference=(0.0, 1.0, 0.0), spoil=lambda time, sun: None, referred=True):
    """The findings on the inputs over 12 s at rest. The field's reference is sent once, at the start."""
    directions = (Direction("sun", reference=(1.0, 0.0, 0.0)), Direction("field"))
    estimator = Estimator(Config(vehicle="spacecraft", use_mag=False, directions=directions))
    rng, time, found = np.random.default_rng(0), np.arange(1200) / 100, {}
    sun, field = (rng.normal(direction, 0.005, (1200, 3)) for direction in ((1, 0, 0), field_reference))
    reference = np.where((time[:, None] == 0) & referred, field_reference, np.nan)
    spoil(time, sun)
    for rows in np.split(np.arange(1200), 12):
        estimator.run(
            time[rows],
            rng.normal(0, 0.01, (100, 4, 3)),
            directions={"sun": sun[rows], "field": field[rows]},
            references={"field": reference[rows]},
        )
        found |= {(finding.code, finding.sensor): finding for finding in estimator.diagnose()}
    return {key: finding for key, finding in found.items() if finding.code != "aligning"}


def test_a_reference_holds_however_old_but_must_come_once():
    assert in_orbit() == {}
    assert list(in_orbit(referred=False)) == [("silent", "field_reference"), ("heading_unknown", "")]


def test_an_eclipse_is_told_as_such_and_is_neither_an_error_nor_a_loss():
    def eclipse(time, sun):
        sun[(time > 3) & (time < 9)] = np.nan

    (finding,) = in_orbit(spoil=eclipse).values()
    assert (finding.code, finding.sensor, finding.is_error) == ("silent", "sun", False)
    assert "eclipse" in finding.message


@pytest.mark.parametrize(("value", "code"), [(0.0, "invalid"), (np.inf, "invalid"), ((1.0, 0.02, 0.0), "frozen")])
def test_a_bad_direction_is_named(value, code):
    def spoil(time, sun):
        sun[time > 5] = value

    assert list(in_orbit(spoil=spoil)) == [(code, "sun")]


@pytest.mark.parametrize("sign", [1, -1])
def test_references_that_are_nearly_parallel_are_named(sign):
    found = in_orbit(field_reference=(sign * 30.0, 2.1, 0.0))
    assert "sun and field are nearly parallel, 4.0° apart" in found["parallel_references", ""].message
