"""From a topic's payloads to its inputs: an Imu's two sensors, and a fix's whole covariance."""

import numpy as np
import pytest
from recorded_files import typestore
from scipy.spatial.transform import Rotation

from gyroless_attitude import Config
from gyroless_attitude.config import Gyroscope
from gyroless_attitude.data import cdr
from gyroless_attitude.data.fix_messages import fix_reader
from gyroless_attitude.data.input_types import input_topics, row_decoder, topic_decoder, topic_doubles
from gyroless_attitude.data.messages import MALFORMED, UNAVAILABLE, USABLE, Messages

CONFIG = Config(estimator="kalman", gyroscopes=[Gyroscope("gyro", topic="imu1/data_raw"), Gyroscope("spare")])
SHARED = input_topics(CONFIG)[1]


def imu(rate, variance, little_endian=True):
    store = typestore()
    make = {name.rpartition("/")[2]: each for name, each in store.types.items() if name != "std_msgs/msg/Time"}
    header, zeros = make["Header"](make["Time"](7, 5), "link"), np.zeros(9)
    fields = make["Vector3"](*rate), np.r_[variance, zeros[1:]], make["Vector3"](1, 2, 3), zeros
    message = make["Imu"](header, make["Quaternion"](0, 0, 0, 1), zeros, *fields)
    return bytes(store.serialize_cdr(message, cdr.IMU.name, little_endian=little_endian))


def test_a_topic_that_serves_two_inputs_is_listed_once():
    assert [topic.channels for topic in input_topics(CONFIG)] == [(0,), (1, 5), (2,), (3,), (4,), (6,)]
    assert SHARED.types == (cdr.IMU,)


@pytest.mark.parametrize("little_endian", [True, False])
@pytest.mark.parametrize(
    ("rate", "variance", "flag"), [((4, 5, 6), 0, USABLE), ((0, 0, 6), -1, USABLE), ((0, 0, 0), -1, UNAVAILABLE)]
)
def test_a_rate_is_absent_only_if_marked_so_over_zeros(rate, variance, flag, little_endian):
    payload, stamp = imu(rate, variance, little_endian), 7_000_000_005
    assert topic_decoder(CONFIG, SHARED, cdr.IMU)(payload) == ((stamp, 1, 2, 3, USABLE), (stamp, *rate, flag))
    assert row_decoder("gyroscope", cdr.IMU, "enu")(payload) == (stamp, *rate, flag)
    many = cdr.decode_many(cdr.IMU_RATE, np.frombuffer(payload, np.uint8), np.array([0]), np.array([len(payload)]))
    assert [each[0].tolist() for each in many] == [stamp, list(rate), flag]
    assert [row[4] for row in topic_decoder(CONFIG, SHARED, cdr.IMU)(payload[:-9])] == [MALFORMED] * 2


def test_two_sensors_written_to_one_topic_come_back():
    readings = np.full((3, 7, 3), np.nan)
    readings[:2, 1], readings[1:, 5] = [1, 2, 3], [4, 5, 6]
    messages = Messages.from_rows(np.arange(3), readings)
    rows, doubles = topic_doubles(SHARED, messages)
    payloads = cdr.Encoder(cdr.IMU, "imu1").encode_many(messages.stamp_ns[rows], doubles)
    decoded = [row for payload in payloads for row in topic_decoder(CONFIG, SHARED, cdr.IMU)(payload)]
    back = Messages.from_decoded(SHARED.channels * 3, decoded)
    assert back.flag.tolist() == [USABLE, UNAVAILABLE, USABLE, USABLE, UNAVAILABLE, USABLE]
    for name in ("stamp_ns", "channel", "xyz"):
        np.testing.assert_array_equal(getattr(back[back.flag == USABLE], name), getattr(messages, name))


@pytest.mark.parametrize("status", [0, 1, 2])
def test_a_fix_at_zero_is_no_fix_and_never_the_origin(status):
    read, places = fix_reader("position", cdr.NAV_SAT_FIX, "enu"), ([0, 0, 0], [47, 8, 400], [0, 0, 400], [47, 8, 401])
    xyz, flags, _ = zip(*(read(status, np.r_[place, np.zeros(9)]) for place in places), strict=True)
    assert flags == (UNAVAILABLE, USABLE) * 2
    np.testing.assert_allclose(xyz[1::2], [[0, 0, 0], [0, 0, 1]], atol=1e-6)


@pytest.mark.parametrize("unmeasured", [1e3, 1e6, 1e99, np.inf])
def test_a_wheels_speed_is_as_sure_along_the_heading_once_turned(unmeasured):
    turn, doubles = Rotation.from_euler("ZYX", [0.7, 0.2, -0.1]), np.zeros(cdr.ODOMETRY.doubles)
    doubles[3:7], doubles[43], doubles[49:64:7] = turn.as_quat(), 2.0, (1e-3, unmeasured, unmeasured)
    velocity, _, (xx, yy, zz, xy, xz, yz) = fix_reader("velocity", cdr.ODOMETRY, "enu")(0, doubles)
    ahead, left, _ = turn.as_matrix().T
    covariance = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    np.testing.assert_allclose(velocity, 2 * ahead)
    assert ahead @ covariance @ ahead == pytest.approx(1e-3, rel=1e-3)
    assert left @ covariance @ left > 999
