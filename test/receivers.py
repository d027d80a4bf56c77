"""A simulated flight as the drivers of GNSS receivers publish it, serialised by rosbags."""

import functools
from dataclasses import replace

import numpy as np
from faults import MAG, SECOND, Flight
from recorded_files import EPOCH_NS, records, typestore
from scipy.spatial.transform import Rotation

VELOCITY, POSITION = 5, 6
DELAY = 0.15  # s
_PLACE = np.array([45.0, 7.0, 300.0])
_METRES = np.array([111131.8 * (1 + 300 / 6.37e6), 78846.8 * (1 + 300 / 6.39e6), 1.0])  # to a degree there, and height
_VARIANCE = 0.1**2


@functools.cache
def flight():
    settings = {"velocity_rate": 10.0, "position_rate": 5.0, "mag_rate": 20.0, "fix_delay": DELAY}
    return Flight("kalman", seconds=30, scenario="weave", **settings)


def config():
    return replace(flight().config, velocity_topic="gnss/velocity", position_topic="gnss/fix")


def true_track(time):
    """(N, 3) m from the first fix, at times (N,) in s since the start."""
    first = flight().messages.xyz[flight().where(POSITION)][0]
    return flight().simulator.displacement_enu(time) - first


def wheel_odometry(make, header, velocity):
    """The child frame's x points along the track, and only that speed is measured."""
    x, y, z = velocity
    turn = Rotation.from_euler("ZY", [np.arctan2(y, x), -np.arctan2(z, np.hypot(x, y))])
    pose = make["Pose"](make["Point"](0, 0, 0), make["Quaternion"](*turn.as_quat()))
    twist = make["Twist"](make["Vector3"](np.linalg.norm(velocity), 0, 0), make["Vector3"](0, 0, 0))
    twist = make["TwistWithCovariance"](twist, np.diag([_VARIANCE, 1e6, 1e6, 1e6, 1e6, 1e6]).ravel())
    return make["Odometry"](header, "base_link", make["PoseWithCovariance"](pose, np.zeros(36)), twist)


def published(driver, outages=(), status=0):
    """The records of a bag. The climb rate is zero for `mavros`, and NaN for `nmea`, as is its height.

    `wheels` is `ublox` with the speed along the track as Odometry. During `outages` (start, end) in s, a receiver sends
    zeros, and its position has this `status`.
    """
    store, messages = typestore(), flight().messages
    make = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}

    def message(channel, header, xyz):
        if channel == MAG:
            return make["MagneticField"](header, make["Vector3"](*xyz), np.r_[-1.0, np.zeros(8)])
        time = header.stamp.sec - EPOCH_NS // SECOND + header.stamp.nanosec / SECOND
        has_fix = not any(start <= time < end for start, end in outages)
        if channel == POSITION:
            place = _PLACE + xyz[[1, 0, 2]] / _METRES * [1, 1, np.nan if driver == "nmea" else 1]
            covariance = _VARIANCE * np.eye(3).ravel() * (driver != "nmea")
            state = make["NavSatStatus"](0 if has_fix else status, 1)
            return make["NavSatFix"](header, state, *place * has_fix, covariance, 2 * (driver != "nmea"))
        if driver == "wheels":
            return wheel_odometry(make, header, xyz)
        xyz = xyz * has_fix
        climb = {"ublox": xyz[2], "mavros": 0.0, "nmea": np.nan}[driver]
        twist = make["Twist"](make["Vector3"](*xyz[:2], climb), make["Vector3"](0, 0, 0))
        if driver != "ublox":
            return make["TwistStamped"](header, twist)
        covariance = np.diag([_VARIANCE] * 3 + [-1, 0, 0]).ravel()
        return make["TwistWithCovarianceStamped"](header, make["TwistWithCovariance"](twist, covariance))

    stamped = replace(messages, stamp_ns=messages.stamp_ns + EPOCH_NS)
    found = records(stamped, config=config())
    for row in np.flatnonzero(messages.channel >= MAG):
        topic, _, stamp_ns, _ = found[row]
        header = make["Header"](make["Time"](*divmod(stamp_ns, SECOND)), "gps")
        built = message(messages.channel[row], header, messages.xyz[row])
        found[row] = topic, built.__msgtype__, stamp_ns, bytes(store.serialize_cdr(built, built.__msgtype__))
    return found
