"""The types and topics that observer_node takes, found from publishers that appear while it runs."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from rig import EPOCH_NS, RATE, Rig, rclpy, shifted, xyz, xyzw
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimator
from gyroless_attitude.data import cdr
from gyroless_attitude.data.input_types import INPUT_TYPES
from gyroless_attitude.ros.diagnostics import Diagnostics
from gyroless_attitude.ros.sensor_inbox import SensorInbox
from gyroless_attitude.ros.wiring import INPUT_QOS, LATCHED_QOS, SensorPublishers, ros_type

pytestmark = pytest.mark.ros
AIDS = {"use_velocity": True, "use_position": True, "directions": ["sun"], "velocity_topic": "gnss/fix_velocity"}


class Drivers:
    """Plays the accelerometers and the magnetometer, and publishes other inputs on request."""

    def __init__(self, rig):
        self.rig = rig
        sensors = replace(rig.config, use_velocity=False, use_position=False, directions=())
        self._publishers = SensorPublishers(rig.node, sensors, INPUT_QOS)
        self._simulator, self.now = rig.simulator(config=sensors, accel_noise=0.02, mag_noise=0.005), 0

    def play(self, change=lambda messages: messages):
        messages, self.truth = self._simulator.advance(RATE // 10)
        self.now = EPOCH_NS + int(self.truth.stamp_ns[-1])
        for publish, payload in self._publishers.encode(change(shifted(messages[messages.channel >= 0], EPOCH_NS))):
            publish(payload)
        self.rig.get_parameter("k1")

    @contextlib.contextmanager
    def publishing(self, topic, kind, qos=INPUT_QOS):
        """Yields a function that stamps and sends a message, and plays on. A node has one type on a topic."""
        publisher = self.rig.node.create_publisher(ros_type(kind), topic, qos)

        def send(message):
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(self.now, 10**9)
            publisher.publish(message)
            self.play()

        yield send
        self.rig.node.destroy_publisher(publisher)

    def count(self, name, key):
        return int(self.rig.values(name).get(key, 0))


@pytest.fixture(scope="module")
def drivers(ros, tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("inputs"), AIDS, ("attitude", "markers")) as rig:
        rig.start_observer()
        drivers = Drivers(rig)
        rig.wait_for(lambda: rig.payloads["attitude"], drivers.play)
        yield drivers


def message_of(kind, vector=(0.0, 0.0, 1.0)):
    message = ros_type(kind)()
    for field in filter(None, (getattr(message, name, None) for name in ("vector", "magnetic_field"))):
        field.x, field.y, field.z = vector
    if kind is cdr.NAV_SAT_FIX:
        message.status.status, message.latitude = 0, 47.0
    return message


def test_each_input_takes_the_type_of_its_publisher(drivers):
    rig, inputs = drivers.rig, [one for one in drivers.rig.config.inputs[5:] if one.kind != "reference"]
    for turn in range(4):
        kinds = {one: INPUT_TYPES[one.kind][::-1][turn % len(INPUT_TYPES[one.kind])] for one in inputs}
        with contextlib.ExitStack() as stack:
            sends = [(stack.enter_context(drivers.publishing(one.topic, kind)), kind) for one, kind in kinds.items()]
            rig.wait_for(
                lambda kinds=kinds: all(f"{one.topic} as {kind.name}" in rig.log() for one, kind in kinds.items())
            )
            rig.restart()
            rig.wait_for(
                lambda: all(drivers.count(one.name, "received") > 2 for one in inputs),
                lambda sends=sends: [send(message_of(kind)) for send, kind in sends],
            )
        assert [drivers.count(one.name, "skipped") for one in inputs] == [0, 0, 0]


def test_a_type_that_cannot_be_used_is_named_and_the_estimator_warns(drivers):
    with drivers.publishing("gnss/fix_velocity", cdr.POSE_STAMPED):
        message = drivers.rig.wait_for(lambda: drivers.rig.said("velocity", "wrong_type"), drivers.play)[-1].message
    assert "geometry_msgs/msg/PoseStamped" in message
    assert "TwistStamped, TwistWithCovarianceStamped, Vector3Stamped or Odometry" in message
    assert "Check its name" not in message
    assert drivers.rig.said("estimator", "wrong_type")


def test_a_receiver_without_a_fix_is_skipped_and_said(drivers):
    message = message_of(cdr.NAV_SAT_FIX)
    message.status.status = -1
    with drivers.publishing("position", cdr.NAV_SAT_FIX) as send:
        status = drivers.rig.wait_for(lambda: drivers.rig.said("position", "unavailable"), lambda: send(message))[-1]
        drivers.rig.wait_for(lambda: drivers.rig.said("estimator", "unavailable"), lambda: send(message))
    assert "no fix" in status.message


def test_a_field_with_an_unknown_covariance_is_used_and_its_loss_warns(drivers):
    def without_field(messages):
        return messages[messages.channel != 4]

    rig, message = drivers.rig, message_of(cdr.MAGNETIC_FIELD, (0.0, 2e-5, -4e-5))
    message.magnetic_field_covariance[0] = -1.0
    rig.restart()
    rig.wait_for(
        lambda: "mag (" in "".join(s.message for s in rig.said("estimator", "silent")),
        lambda: drivers.play(without_field),
    )
    publisher = rig.node.create_publisher(type(message), "imu/mag", INPUT_QOS)

    def publish():
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(drivers.now, 10**9)
        publisher.publish(message)
        drivers.play(without_field)

    rig.wait_for(lambda: drivers.count("mag", "received") > 2, publish)
    rig.node.destroy_publisher(publisher)
    assert drivers.count("mag", "skipped") == 0


def test_a_spike_and_batched_stamps_are_named(drivers):
    def spoil(messages):
        messages.xyz[np.flatnonzero(messages.channel == 1)[7], 0] = 1e4
        messages.stamp_ns[messages.channel == 2] = messages.stamp_ns[messages.channel == 2][3::4].repeat(4)
        return messages

    rig = drivers.rig
    rig.restart()
    rig.wait_for(lambda: rig.said("imu1", "invalid") and rig.said("imu2", "batched"), lambda: drivers.play(spoil))
    assert f"{1 / RATE} s" in rig.said("imu2", "batched")[-1].message
    assert set(np.diff(rig.attitudes()[0])) == {10**9 // RATE}


def test_sensors_keep_names_that_parameters_have_taken_and_a_blind_set_up_is_told(new_rig):
    names, places = ["antenna", "vehicle", "position", "k3"], np.eye(4, 3).tolist()
    blocks = {name: {"position": place} for name, place in zip(names, places, strict=True)}
    lamp = {"use_mag": False, "directions": ["lamp"], "lamp.reference": [0, 0, 1]}
    rig = new_rig({"estimator": "observer", "k1": 3.0, "accelerometers": names, **blocks, **lamp})
    rig.start_observer()
    assert "can never fix the attitude" in rig.log()
    assert list(rig.get_parameter("antenna.position").double_array_value) == places[0]
    assert rig.set_parameter("k1", 5).successful
    rig.wait_for(lambda: rig.said("parameters", "parameter") and rig.said("antenna", "silent"))


def test_what_is_learnt_shows_under_its_input_or_else_under_the_estimator(new_rig):
    class Learned(Estimator):
        def values(self):
            return {"mag": {"delay": 0.01234}, "vehicle": {"wind": 3.0}}

    rig = new_rig()
    node = rclpy.create_node("observer_node", namespace=rig.namespace)
    rig.callback(node.destroy_node)
    diagnostics = Diagnostics(node, Learned(rig.config), SensorInbox(node, rig.config, 1.0, 0.0), "body", [])
    rig.wait_for(lambda: rig.values("mag"), lambda: diagnostics.publish(0, False))
    assert (rig.values("mag")["delay"], rig.values("estimator")["vehicle wind"]) == ("0.0123", "3")


def test_a_latched_reference_is_found_and_the_direction_is_drawn(drivers):
    def arrows():
        markers = [m for array in rig.received("markers")[-1:] for m in array.markers if m.action == m.ADD]
        tips = {m.ns: Rotation.from_quat(xyzw(m.pose.orientation)).apply(xyz(m.points[1])) for m in markers}
        return {name: tip / np.linalg.norm(tip) for name, tip in tips.items() if name.startswith("directions/")}

    def see_the_sun():
        attitude = Rotation.from_quat(drivers.truth.quaternion_xyzw[-1])
        send(message_of(cdr.VECTOR3_STAMPED, attitude.inv().apply(sun).tolist()))

    rig, sun = drivers.rig, [0.6, 0.0, 0.8]
    rig.restart()
    publisher = rig.node.create_publisher(ros_type(cdr.VECTOR3_STAMPED), "sun/reference", LATCHED_QOS)
    publisher.publish(message_of(cdr.VECTOR3_STAMPED, sun))
    with drivers.publishing("sun/direction", cdr.VECTOR3_STAMPED) as send:
        rig.wait_for(lambda: len(arrows()) == 2 and arrows()["directions/sun"] @ sun > 0.99, see_the_sun)
    np.testing.assert_allclose(arrows()["directions/sun_reference"], sun)
    rig.wait_for(lambda: len(arrows()) == 1, drivers.play)
