"""Faulty input over real DDS, for both estimators. The input path's own tests go into each fault in depth."""

import contextlib
import itertools
from dataclasses import replace

import numpy as np
import pytest
from rig import EPOCH_NS, RATE, Rig, shifted
from scipy.spatial.transform import Rotation

from gyroless_attitude.base.compiled import COMPILED
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.ros.wiring import INPUT_QOS, OUTPUT_QOS

pytestmark = pytest.mark.ros
MAG = 4
PERIOD_NS = 10**9 // RATE


@pytest.fixture(scope="module", params=["observer", "kalman"])
def shared_rig(request, ros, tmp_path_factory):
    parameters = {"estimator": request.param, "imu1.range": 100.0, "imu1.position": [1, 0, 0]}
    with Rig(tmp_path_factory.mktemp("faults"), parameters) as rig:
        # numba then prints a line for each function that it compiles or loads.
        rig.start_observer(environment={"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"})
        rig.connect()
        yield rig


class Flight:
    """Plays one continuous motion into the node, with faults on request."""

    def __init__(self, rig):
        self.rig, self.offset_ns = rig, EPOCH_NS
        self._simulator = rig.simulator(accel_noise=0.02, mag_noise=0.005)

    def play(self, seconds, fault=lambda messages: messages):
        messages, self._truth = self._simulator.advance(round(seconds * RATE))
        self.rig.send(fault(shifted(replace(messages, xyz=messages.xyz.copy()), self.offset_ns)))

    def play_until_said(self, fault, *findings):
        """Keep up a fault until each (subject, code) is in the diagnostics, and return their messages."""
        self.rig.wait_for(lambda: all(self.rig.said(*each) for each in findings), lambda: self.play(0.2, fault))
        return [self.rig.said(*each)[-1].message for each in findings]

    def assert_recovers(self, fault=lambda messages: messages):
        def error_degrees():
            self.play(2, fault)
            stamp = self._truth.stamp_ns[RATE] + self.offset_ns
            self.rig.wait_for_estimate(stamp)
            stamps, quaternions = self.rig.attitudes()
            np.testing.assert_allclose(np.linalg.norm(quaternions, axis=1), 1, atol=1e-9)
            estimate = Rotation.from_quat(quaternions[np.argmin(np.abs(stamps - stamp))])
            return np.degrees((estimate * Rotation.from_quat(self._truth.quaternion_xyzw[RATE]).inv()).magnitude())

        assert any(error_degrees() < 5 for _ in range(90)), "the error stayed above 5 degrees for three minutes"


@pytest.fixture
def flight(shared_rig):
    shared_rig.restart()
    return Flight(shared_rig)


def test_publishers_may_be_reliable_or_best_effort(shared_rig):
    for qos in (OUTPUT_QOS, INPUT_QOS):
        shared_rig.connect(qos)
        messages = shifted(shared_rig.simulator().advance(RATE)[0], EPOCH_NS)
        shared_rig.send(messages)
        shared_rig.wait_for_estimate(messages.stamp_ns[-1])
        assert set(np.diff(shared_rig.attitudes()[0])) == {PERIOD_NS}


def test_unsynchronised_sensors_give_one_estimate_for_each_sample(flight):
    def out_of_step(messages):
        """A 50 Hz field in gauss, accelerometers out of phase, and imu3 delivered in bursts of 100 ms."""
        messages = messages[(messages.channel != MAG) | (messages.stamp_ns % (4 * PERIOD_NS) == 0)]
        messages.xyz[messages.channel == MAG] *= 1e4
        arrival = np.where(messages.channel == 3, (messages.stamp_ns // 10**8 + 1) * 10**8, messages.stamp_ns)
        return shifted(messages, messages.channel * 100_000)[np.argsort(arrival, kind="stable")]

    (message,) = flight.play_until_said(out_of_step, ("mag", "unit"))
    assert "gauss" in message
    flight.assert_recovers(out_of_step)
    assert set(np.diff(flight.rig.attitudes()[0])) == {PERIOD_NS}


def test_bad_and_lost_samples_are_counted_and_ridden_through(flight):
    rubbish = itertools.cycle([np.nan, 0.0, 1e296])

    def spoil(messages):
        row = messages.stamp_ns // PERIOD_NS
        messages.xyz[(messages.channel == MAG) & (row % 2 == 0)] = next(rubbish)
        messages.xyz[(messages.channel == 0) & (row % 50 == 7)] = np.inf
        messages.xyz[(messages.channel == 1) & (row % 100 == 9)] = 100.0
        # 5%, in threes, so that a single report shows them however slowly this runs.
        return messages[(messages.channel != 2) | (row % 60 < 57)]

    flight.play_until_said(spoil, ("mag", "invalid"), ("imu0", "invalid"), ("imu1", "clipped"), ("imu2", "lost"))
    for subject, key in (("mag", "skipped"), ("imu0", "skipped"), ("imu1", "clipped"), ("imu2", "lost")):
        assert int(flight.rig.values(subject)[key]) > 0
    flight.assert_recovers()


def test_a_sensor_that_stops_or_freezes_is_named_and_taken_back(flight):
    def freeze(messages):
        messages.xyz[messages.channel == 1] = 1.0, 2.0, 9.0
        return messages

    rig = flight.rig
    flight.play(1)
    (message,) = flight.play_until_said(lambda m: m[m.channel != 0], ("imu0", "silent"))
    assert f"/{rig.namespace}/imu0/data_raw" in message
    if rig.config.estimator == "kalman":
        flight.assert_recovers(lambda m: m[m.channel != 0])
    flight.play(1)
    flight.play_until_said(freeze, ("imu1", "frozen"))
    flight.assert_recovers()


def test_wrong_stamps_are_explained_and_clock_steps_are_survived(flight):
    flight.play(1)
    (message,) = flight.play_until_said(lambda m: shifted(m, (m.channel == 2) * 12 * 10**9), ("imu2", "stamp_offset"))
    assert "imu2" in message
    (message,) = flight.play_until_said(lambda m: shifted(m, -m.stamp_ns), ("imu0", "repeated"))
    assert "constant_dt" in message
    flight.play(1)
    flight.offset_ns += 6 * 365 * 86400 * 10**9
    flight.play_until_said(lambda m: m, ("estimator", "gap"))
    flight.assert_recovers()


def test_a_wrong_unit_or_mounting_is_named(flight):
    def at_rest(channel, factor):
        """These are judged from means, so the body lies still."""

        def fault(messages):
            stamps = np.unique(messages.stamp_ns)
            noise = np.random.default_rng(stamps[0]).normal(size=(len(stamps), 5, 3)) * ([[0.02]] * 4 + [[1e-7]])
            readings = noise + ([[0, 0, 9.81]] * 4 + [[0, 24e-6, -41e-6]])
            readings[:, channel] *= factor
            return Messages.from_rows(stamps, readings)

        return fault

    (message,) = flight.play_until_said(at_rest(slice(0, 4), 1 / 9.81), ("imu0", "unit"))
    assert "imu0.matrix" in message
    (message,) = flight.play_until_said(at_rest(3, [1, 1, -1]), ("imu3", "disagrees"))
    assert "imu3.rpy" in message
    flight.rig.wait_for_log("imu3.rpy")


def test_an_accelerometer_that_has_no_reading_is_skipped(flight):
    from sensor_msgs.msg import Imu

    rig, message = flight.rig, Imu()
    message.linear_acceleration_covariance[0] = -1.0
    with contextlib.ExitStack() as stack:
        publisher = rig.node.create_publisher(Imu, "imu0/data_raw", 10)
        stack.callback(rig.node.destroy_publisher, publisher)

        def publish():
            message.header.stamp.nanosec += 1000
            publisher.publish(message)
            rig.get_parameter("max_wait")

        rig.wait_for(lambda: rig.said("imu0", "unavailable"), publish)
    assert not rig.payloads["attitude"]


@pytest.mark.skipif(not COMPILED, reason="needs the compiler")
def test_nothing_is_compiled_after_subscribing(flight):
    """This comes last, so the log also covers the code that the faults above have reached."""
    flight.play(1, lambda m: m[m.channel != MAG])
    flight.play(1)
    flight.rig.wait_for_estimate(EPOCH_NS + 1_500_000_000)
    before, _, after = flight.rig.log().partition("Listening to ")
    assert "[cache]" in before
    assert "[cache]" not in after
