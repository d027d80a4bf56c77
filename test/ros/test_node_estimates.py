"""What observer_node publishes."""

import math

import numpy as np
import pytest
from rig import EPOCH_NS, RATE, TYPES, shifted, stamp_ns, xyz, xyzw
from scipy.spatial.transform import Rotation

from gyroless_attitude import Estimator
from gyroless_attitude.cli.main import main
from gyroless_attitude.data.estimates import Estimates
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.recordings.source import open_recording

pytestmark = pytest.mark.ros
EVERY_SAMPLE = ("attitude", "angular_velocity", "angular_acceleration", "imu/data")


def offline(estimator, messages):
    return Estimates.concatenate([estimator.feed(messages), estimator.flush()])


def yaw_degrees(quaternion):
    return Rotation.from_quat(xyzw(quaternion)).as_euler("ZYX", degrees=True)[0]


@pytest.mark.smoke
@pytest.mark.parametrize("estimator", ["observer", "kalman"])
def test_live_and_replay_give_the_same_estimates(new_rig, estimator):
    rig = new_rig({"estimator": estimator, "use_velocity": estimator == "kalman"}, EVERY_SAMPLE)
    rig.start_observer()
    recording, replayed, config = rig.folder / "in.csv", rig.folder / "out.csv", str(rig.config_file)
    settings = ["--rate", str(RATE), "--mag-rate", "50", "--duration", "2"]
    assert main(["simulate", "--config", config, "--output", str(recording), *settings]) == 0
    assert main(["replay", str(recording), "--config", config, "--output", str(replayed)]) == 0
    expected = np.genfromtxt(replayed, delimiter=",", names=True)
    with open_recording(recording) as source:
        messages = Messages.concatenate([batch.messages for batch in source.read(source.resolve(rig.config))])

    rig.connect()
    rig.send(messages)
    rig.wait_for(lambda: all(len(rig.payloads[topic]) >= len(expected) for topic in EVERY_SAMPLE))

    def columns(prefix, axes="xyz"):
        return np.column_stack([expected[prefix + axis] for axis in axes])

    def assert_same(live, prefix, axes="xyz"):
        np.testing.assert_allclose(live, columns(prefix, axes), rtol=1e-6, atol=1e-6)

    attitudes, rates, accelerations, imus = map(rig.received, EVERY_SAMPLE)
    assert len(expected) > 0.9 * 2 * RATE
    for topic in (attitudes, rates, accelerations, imus):
        np.testing.assert_allclose([stamp_ns(message) / 1e9 for message in topic], expected["time"], atol=1e-6)
    assert_same([xyzw(message.quaternion) for message in attitudes], "q", "xyzw")
    assert_same([xyzw(message.orientation) for message in imus], "q", "xyzw")
    assert_same([xyz(message.vector) for message in rates], "w")
    assert_same([xyz(message.angular_velocity) for message in imus], "w")
    assert_same([xyz(message.vector) for message in accelerations], "angular_acceleration_")
    assert_same([xyz(message.linear_acceleration) for message in imus], "specific_force_")
    if estimator == "kalman":
        assert_same([np.sqrt(message.angular_velocity_covariance[::4]) for message in imus], "angular_velocity_stddev_")
    for part in ("orientation", "angular_velocity", "linear_acceleration"):
        assert all((getattr(message, f"{part}_covariance")[::4] > 0).all() for message in imus)


@pytest.mark.parametrize(("estimator", "declination", "yaw"), [("observer", 0, 90), ("kalman", 10, 80)])
def test_facing_magnetic_north_gives_one_yaw_on_every_topic(new_rig, estimator, declination, yaw):
    has_tf = "/tf" in TYPES
    parameters = {"estimator": estimator, "declination": math.radians(declination), "publish_tf": has_tf}
    rig = new_rig(parameters, ["attitude", "imu/data", "pose", "markers"] + ["/tf"] * has_tf)
    rig.start_observer()
    rig.connect()
    level = np.array([[0, 0, 9.81]] * 4 + [[24e-6, 0, -41e-6]])
    readings = level + np.random.default_rng(0).normal(size=(2 * RATE, 5, 3)) * ([[1e-3]] * 4 + [[1e-8]])
    rig.send(Messages.from_rows(EPOCH_NS + np.arange(2 * RATE) * (10**9 // RATE), readings))
    rig.wait_for(lambda: all(rig.payloads.values()))

    last = {topic: rig.received(topic)[-1] for topic in rig.payloads}
    world, body = f"{rig.namespace}/odom", f"{rig.namespace}/imu_link"
    turns = [last["attitude"].quaternion, last["imu/data"].orientation, last["pose"].pose.orientation]
    turns += [marker.pose.orientation for marker in last["markers"].markers]
    if has_tf:
        (transform,) = last["/tf"].transforms
        turns.append(transform.transform.rotation)
        assert (transform.header.frame_id, transform.child_frame_id) == (world, body)
    assert [yaw_degrees(turn) for turn in turns] == pytest.approx([yaw] * len(turns), abs=0.5)
    assert [last[topic].header.frame_id for topic in ("attitude", "pose", "imu/data")] == [world, world, body]
    markers = {marker.ns: marker for marker in last["markers"].markers}
    np.testing.assert_array_equal([xyz(point) for point in markers["accelerometers"].points], rig.config.positions)
    assert "angular_velocity" in markers


def test_gains_change_while_it_runs_and_other_parameters_do_not(new_rig):
    rig = new_rig()
    rig.start_observer()
    rig.connect()
    simulator, estimator = rig.simulator(), Estimator(rig.config)
    first, second = (shifted(simulator.advance(RATE)[0], EPOCH_NS) for _ in range(2))
    rig.send(first)
    rig.wait_for_estimate(first.stamp_ns[-1])
    offline(estimator, first)

    assert rig.set_parameter("k1", 9).successful, "an integer stands for a float"
    assert rig.set_parameter("k2", 0.25).successful
    for name, value in (("k1", -1.0), ("k2", math.nan), ("k1", "fast"), ("k1", None)):
        refusal = rig.set_parameter(name, value)
        assert not refusal.successful
        assert name in refusal.reason
    for name, value in (("estimator", "kalman"), ("imu1.position", [2.0, 0.0, 0.0]), ("k4", 1.0)):
        assert not rig.set_parameter(name, value).successful

    rig.send(second)
    rig.wait_for_estimate(second.stamp_ns[-1])
    estimator.set_gains(9, 0.25)
    np.testing.assert_allclose(rig.attitudes()[1][-1], offline(estimator, second).quaternion_xyzw[-1], atol=1e-9)

    rig.restart()
    rig.send(second)
    rig.wait_for_estimate(second.stamp_ns[-1])
    afresh = offline(Estimator(estimator.config), second)
    np.testing.assert_allclose(rig.attitudes()[1], afresh.quaternion_xyzw, atol=1e-9, err_msg="reset keeps the gains")


@pytest.mark.parametrize("constant_dt", [0.0, 1 / RATE])
def test_each_pass_of_a_looping_bag_gives_the_same_output(new_rig, constant_dt):
    """With `constant_dt` the stamps are zero, and only /clock shows the rewind."""
    from rosgraph_msgs.msg import Clock

    rig = new_rig({"constant_dt": constant_dt})
    rig.start_observer(arguments=["-r", f"/clock:=/{rig.namespace}/clock"], use_sim_time="true")
    clock = rig.node.create_publisher(Clock, "clock", 10)
    rig.connect()
    messages = rig.simulator().advance(2 * RATE)[0]
    messages = shifted(messages, -messages.stamp_ns if constant_dt else EPOCH_NS)
    expected = offline(Estimator(rig.config), messages)

    def set_clock(seconds):
        message = Clock()
        message.clock.sec = seconds

        def is_shown():
            return [array.header.stamp.sec for array in rig.received("/diagnostics")[-1:]] == [seconds]

        rig.wait_for(is_shown, meanwhile=lambda: (clock.publish(message), rig.get_parameter("max_wait")))

    for seconds_at_end in (1_700_000_002, None):
        set_clock(1_700_000_000)
        rig.payloads["attitude"].clear()
        rig.send(messages)
        rig.wait_for(lambda: len(rig.payloads["attitude"]) >= len(expected))
        stamps, quaternions = rig.attitudes()
        np.testing.assert_array_equal(stamps, expected.stamp_ns)
        np.testing.assert_allclose(quaternions, expected.quaternion_xyzw, atol=1e-9)
        if seconds_at_end:
            set_clock(seconds_at_end)
