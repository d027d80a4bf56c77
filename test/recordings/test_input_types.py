"""Each type that an input takes, as rosbags writes it for ROS 1 and ROS 2, and odometry on its way out."""

from dataclasses import replace

import numpy as np
import pytest
from recorded_files import EPOCH_NS, need_rosbags, typestore, write_bag
from scipy.spatial.transform import Rotation

from gyroless_attitude import Config, Estimates
from gyroless_attitude.config import Direction
from gyroless_attitude.data import cdr, estimates
from gyroless_attitude.data.input_types import INPUT_TYPES, WITH_VARIANCE, row_decoder
from gyroless_attitude.data.messages import MALFORMED, UNAVAILABLE, USABLE, Messages, Truth
from gyroless_attitude.recordings.sink import estimate_sink, simulation_sink
from gyroless_attitude.recordings.source import open_recording

CONFIG = Config(estimator="kalman", use_velocity=True, use_position=True, directions=(Direction("sun"),))
VELOCITY, POSITION, SUN = 5, 6, 7
QUARTER_TURN = (0, 0, 0.5**0.5, 0.5**0.5)
storages = pytest.mark.parametrize("storage", ["mcap", "ros1"])


def payload(kind, xyz=(1.0, 2.0, 3.0), ros1=False, frame="frame", status=0, little_endian=True):
    """Variances are 4, 5 and 6. Odometry is turned a quarter about z, and its twist is twice `xyz`."""
    store = typestore(ros1)
    make = {name.rpartition("/")[2]: each for name, each in store.types.items() if name != "std_msgs/msg/Time"}
    vector, point, zero = make["Vector3"](*xyz), make["Point"](*xyz), make["Vector3"](0, 0, 0)
    pose, covariance = make["Pose"](point, make["Quaternion"](*QUARTER_TURN)), np.diag([4.0, 5, 6, -1, 0, 0])
    twice = make["TwistWithCovariance"](make["Twist"](make["Vector3"](*2 * np.array(xyz)), zero), covariance.ravel())
    fields = {
        "Vector3Stamped": [vector],
        "PointStamped": [point],
        "PoseStamped": [pose],
        "MagneticField": [vector, np.r_[-1.0, np.zeros(8)]],
        "TwistStamped": [make["Twist"](vector, zero)],
        "TwistWithCovarianceStamped": [make["TwistWithCovariance"](make["Twist"](vector, zero), covariance.ravel())],
        "Odometry": [frame[::2], make["PoseWithCovariance"](pose, covariance.ravel()), twice],
        "NavSatFix": [make["NavSatStatus"](status, 1), *xyz, covariance[:3, :3].ravel(), 2],
    }[kind.short_name]
    message = store.types[kind.name](make["Header"](*[7] * ros1, make["Time"](1_700_000_000, 5), frame), *fields)
    return bytes(
        store.serialize_ros1(message, kind.name)
        if ros1
        else store.serialize_cdr(message, kind.name, little_endian=little_endian)
    )


def read(path, config):
    with open_recording(path, None, config) as recording:
        return Messages.concatenate([batch.messages for batch in recording.read(recording.resolve(config))])


def through_a_bag(folder, storage, topic, kind, payloads, config=CONFIG):
    records = [(topic, kind.name, EPOCH_NS + index, each) for index, each in enumerate(payloads)]
    return read(write_bag(folder / "recorded.bag", records, storage), config)


@storages
@pytest.mark.parametrize(
    ("channel", "kind"),
    [
        pytest.param(channel, kind, id=f"{one.name}-{kind.short_name}")
        for channel, one in list(enumerate(CONFIG.inputs))[4:]
        for kind in INPUT_TYPES[one.kind]
    ],
)
def test_every_type_is_read_at_every_frame_length(tmp_path, storage, channel, kind):
    payloads = [payload(kind, ros1=storage == "ros1", frame="x" * length) for length in range(17)]
    messages = through_a_bag(tmp_path, storage, f"/{CONFIG.topics[channel]}", kind, payloads)
    xyz, variance = [1, 2, 3], [4, 5, 6]
    if kind is cdr.NAV_SAT_FIX:
        xyz = [0, 0, 0]
    elif (channel, kind) == (VELOCITY, cdr.ODOMETRY):
        xyz, variance = [-4, 2, 6], [5, 4, 6]
    assert set(zip(messages.stamp_ns, messages.channel, messages.flag, strict=True)) == {
        (EPOCH_NS + 5, channel, USABLE)
    }
    np.testing.assert_allclose(messages.xyz, [xyz] * 17, atol=1e-12)
    if kind in WITH_VARIANCE:
        np.testing.assert_allclose(messages.variance, [variance] * 17)


@storages
def test_one_odometry_topic_gives_velocity_and_position(tmp_path, storage):
    config = replace(CONFIG, velocity_topic="odom", position_topic="odom")
    messages = through_a_bag(
        tmp_path, storage, "/odom", cdr.ODOMETRY, [payload(cdr.ODOMETRY, ros1=storage == "ros1")] * 2, config
    )
    assert messages.channel.tolist() == [VELOCITY, POSITION] * 2
    np.testing.assert_allclose(messages.xyz, [[-4, 2, 6], [1, 2, 3]] * 2)


def test_a_given_origin_holds_in_a_bag(tmp_path):
    fix, config = payload(cdr.NAV_SAT_FIX, (45.001, 9.0, 102.0)), replace(CONFIG, origin=(45, 9, 100))
    messages = through_a_bag(tmp_path, "mcap", "/position", cdr.NAV_SAT_FIX, [fix], config)
    np.testing.assert_allclose(messages.xyz, [(0, 111.13, 2)], atol=0.01)


@pytest.mark.parametrize("kind", WITH_VARIANCE, ids=lambda kind: kind.short_name)
def test_either_byte_order_is_read_and_a_cut_message_is_malformed(kind):
    decode, whole = row_decoder("velocity", kind, "enu"), payload(kind)
    assert decode(payload(kind, little_endian=False)) == decode(whole)
    assert {decode(whole[:length])[4] for length in range(len(whole) - 1)} == {MALFORMED}


def test_fixes_are_metres_from_the_first_one_that_is_a_fix():
    decode = row_decoder("position", cdr.NAV_SAT_FIX, "enu")
    assert decode(payload(cdr.NAV_SAT_FIX, (0.0, 0.0, 0.0), status=-1))[4] == UNAVAILABLE
    assert np.isnan(decode(payload(cdr.NAV_SAT_FIX, (np.nan, 1.0, 0.0)))[1:4]).all()
    # The usual worked example of geographic to topocentric coordinates (EPSG method 9837).
    decode(payload(cdr.NAV_SAT_FIX, (55.0, 5.0, 200.0)))
    far = (53 + 48 / 60 + 33.82 / 3600, 2 + 7 / 60 + 46.38 / 3600, 73.0)
    np.testing.assert_allclose(
        decode(payload(cdr.NAV_SAT_FIX, far))[1:4], [-189013.869, -128642.040, -4220.171], rtol=0, atol=1e-3
    )


@pytest.mark.parametrize(
    ("world_frame", "xy", "variance"), [("enu", [2, 1], [4, 5]), ("ned", [1, 2], [5, 4]), ("nwu", [1, -2], [5, 4])]
)
def test_a_fix_follows_the_world_frame_and_needs_no_height(world_frame, xy, variance):
    decode = row_decoder("position", cdr.NAV_SAT_FIX, world_frame)
    decode(payload(cdr.NAV_SAT_FIX, (0.0, 180.0, np.nan)))
    _, x, y, z, flag, *variances = decode(payload(cdr.NAV_SAT_FIX, (1 / 110574.3, 2 / 111319.5 - 180, np.nan)))
    np.testing.assert_allclose([x, y, z, flag, *variances], [*xy, np.nan, USABLE, *variance, 6, 0, 0, 0], atol=1e-5)


def test_a_type_that_cannot_be_used_is_named_with_those_that_can(tmp_path):
    file = write_bag(tmp_path / "bag", [("/velocity", cdr.POSE_STAMPED.name, EPOCH_NS, payload(cdr.POSE_STAMPED))])
    with open_recording(file) as recording:
        text = recording.describe_missing(CONFIG)
    assert "velocity (/velocity): its messages are geometry_msgs/msg/PoseStamped, which cannot be used" in text
    assert "TwistStamped, TwistWithCovarianceStamped, Vector3Stamped or Odometry" in text


@pytest.mark.parametrize("name", ["simulated.csv", "simulated"])
def test_every_input_is_written_and_read_again(tmp_path, name):
    need_rosbags("rosbag2")
    stamps = EPOCH_NS + np.arange(3) * 10**6
    written = Messages.from_rows(stamps, np.arange(3.0 * len(CONFIG.inputs) * 3).reshape(3, -1, 3))
    with simulation_sink(tmp_path / name, CONFIG) as write:
        write(written, Truth(stamps, np.tile(QUARTER_TURN, (3, 1)), np.zeros((3, 3))))
    messages = read(tmp_path / name, CONFIG)
    np.testing.assert_array_equal(
        np.column_stack([messages.channel, messages.xyz]), np.column_stack([written.channel, written.xyz])
    )


def _posed():
    """Three estimates, a quarter turn about z, of which the first has no position yet."""
    table = np.tile(estimates.placeholder(estimates.POSE_COLUMNS), (3, 1))
    posed = Estimates(EPOCH_NS + np.arange(3), np.ones(3, bool), table)
    posed.quaternion_xyzw[:], posed.angular_velocity[:], posed.velocity[:] = QUARTER_TURN, (7, 8, 9), (1, 2, 3)
    posed.position[1:], posed.velocity_covariance[:] = (5_000_000.001, 20, 30), np.diag([1.0, 2, 3])
    return posed


def test_the_pose_follows_the_other_columns(tmp_path):
    with estimate_sink(tmp_path / "out.csv", CONFIG) as write:
        write(_posed())
    header, first, second, _ = (tmp_path / "out.csv").read_text().splitlines()
    assert header.endswith("angular_velocity_stddev_z,px,py,pz,vx,vy,vz,ready,resets")
    assert (first.split(",")[-8:-2], second.split(",")[-8:-2]) == (
        ["", "", "", *"123"],
        ["5000000.001", "20", "30", *"123"],
    )


def test_odometry_starts_with_the_position_and_has_its_twist_in_the_body_frame(tmp_path):
    reader = need_rosbags("rosbag2").Reader
    with estimate_sink(tmp_path / "out", CONFIG) as write:
        write(_posed())
    with reader(tmp_path / "out") as bag:
        found = [typestore().deserialize_cdr(raw, c.msgtype) for c, _, raw in bag.messages() if c.topic == "/odometry"]
    assert [(each.header.stamp.nanosec, each.header.frame_id, each.child_frame_id) for each in found] == [
        (row, "odom", "imu_link") for row in (1, 2)
    ]
    pose, twist = found[0].pose, found[0].twist
    linear = [twist.twist.linear.x, twist.twist.linear.y, twist.twist.linear.z]
    np.testing.assert_allclose(Rotation.from_quat(QUARTER_TURN).apply(linear), [1, 2, 3])
    assert (pose.pose.position.x, pose.pose.orientation.z, twist.twist.angular.y) == (5_000_000.001, QUARTER_TURN[2], 8)
    np.testing.assert_allclose(pose.covariance[::7], [1e4] * 3 + [np.pi**2] * 3)
    # An attitude that is this uncertain mixes the other two axes' speeds into each.
    mixed = np.pi**2 * (14 - np.square(linear))
    np.testing.assert_allclose(twist.covariance[::7], [*mixed + np.array([2, 1, 3]), 1e4, 1e4, 1e4])
