"""The picture for RViz."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from faults import array
from rig import EPOCH_NS, RATE, TYPES, DiagnosticStatus, shifted, stamp_ns, xyz, xyzw
from scipy.spatial.transform import Rotation

from gyroless_attitude.base.findings import Finding
from gyroless_attitude.config import config_from_parameters
from gyroless_attitude.data import cdr
from gyroless_attitude.data.estimates import ATTITUDE_COVARIANCE, POSE_COLUMNS, POSITION, Estimates, placeholder
from gyroless_attitude.data.estimates import RATE as RATE_COLUMN
from gyroless_attitude.geometry.frames import R_world_enu
from gyroless_attitude.ros.diagnostics import Report
from gyroless_attitude.ros.scene import Scene
from gyroless_attitude.ros.tf_frames import VIEW_FRAME

pytestmark = pytest.mark.ros
ATTITUDE = Rotation.from_euler("ZYX", [40, 10, -20], degrees=True)  # body to east-north-up


def scene_of(size=0.1, offset=0.0, **parameters):
    places = {f"imu{i}.position": (size * row + offset).tolist() for i, row in enumerate(np.eye(4, 3, -1))}
    return Scene(config_from_parameters({"estimator": "kalman", "use_position": True, **places, **parameters}))


def estimate(world_frame="enu", seconds=0.0, position=(np.nan,) * 3, stddev_degrees=(1, 2, 5), rate=(0, 0, 1)):
    R, row = R_world_enu(world_frame), placeholder(POSE_COLUMNS)
    row[:4], row[RATE_COLUMN : RATE_COLUMN + 3] = (Rotation.from_matrix(R) * ATTITUDE).as_quat(), rate
    row[ATTITUDE_COVARIANCE : ATTITUDE_COVARIANCE + 9] = (R @ np.diag(np.radians(stddev_degrees) ** 2) @ R.T).ravel()
    row[POSITION : POSITION + 3] = R @ position
    return Estimates(np.array([round(seconds * 1e9)]), np.array([True]), row[None])[0]


def by_name(markers):
    assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)
    return {marker.ns: marker for marker in markers if marker.action == marker.ADD}


def corners(marker):
    """(N, 3) as drawn."""
    points = np.array([xyz(point) for point in marker.points])
    return Rotation.from_quat(xyzw(marker.pose.orientation)).apply(points) + xyz(marker.pose.position)


@pytest.mark.smoke
@pytest.mark.parametrize("world_frame", ["enu", "ned", "nwu"])
def test_the_picture_is_upright_and_shows_three_sigma_in_any_world_frame(world_frame):
    shown = estimate(world_frame)
    truth = Rotation.from_quat(shown.quaternion_xyzw) * Rotation.from_euler("x", 7, degrees=True)
    drawn = by_name(scene_of(world_frame=world_frame).draw(shown, truth.as_quat(), {}))
    assert (Rotation.from_quat(xyzw(drawn["body"].pose.orientation)) * ATTITUDE.inv()).magnitude() < 1e-7
    rim = corners(drawn["tilt"])[1::3]
    np.testing.assert_allclose(np.degrees(np.arctan2(np.hypot(*rim.T[:2]), rim[:, 2])), 6)
    edge = np.delete(corners(drawn["heading"]), np.s_[::3], axis=0)
    yaws = np.degrees(np.arctan2(edge[:, 1], edge[:, 0]))
    assert (yaws.min(), yaws.max()) == pytest.approx((25, 55))
    words = " ".join(marker.text for marker in drawn.values())
    assert all(figure in words for figure in ("tilt within 6.0 deg", "heading within 15.0 deg", "7.0 deg from"))


@pytest.mark.parametrize(("size", "offset"), [(0.01, 0), (0.1, 0), (5.0, 0), (0.02, 1.5)])
@pytest.mark.parametrize("speed", [0.2, 100.0])
def test_any_array_and_rate_fit_the_camera(size, offset, speed):
    drawn = by_name(scene_of(size, offset).draw(estimate(rate=(0, speed, 0)), None, {}))
    assert np.linalg.norm(corners(drawn["accelerometers"]), axis=1).max() == pytest.approx(1)
    assert np.ptp(corners(drawn["accelerometers"]), axis=0).max() > 0.7
    assert 0.5 < corners(drawn["angular_velocity"])[1] @ ATTITUDE.apply([0, 1, 0]) < 2
    assert not {"truth", "path"} & set(drawn)


def test_the_path_ends_at_the_body_fits_the_camera_and_starts_afresh_with_the_stamps():
    scene = scene_of(world_frame="ned")
    for second in range(20):
        drawn = by_name(scene.draw(estimate("ned", second, (30.0 * second, 5.0, 100.0)), None, {}))
    path = corners(drawn["path"])
    assert -3 < path[0, 0] < -2
    np.testing.assert_allclose([*path[-1], *path[:, 1:].ravel()], 0, atol=1e-9)
    assert "path reaches 570.0 m away" in {marker.text for marker in drawn.values()}
    assert not corners(by_name(scene.draw(estimate("ned", 0, (0, 0, 0)), None, {}))["path"]).any()


@pytest.mark.smoke
def test_a_finding_is_written_in_letters_that_rviz_has_and_its_sensor_changes_colour():
    scene, finding = scene_of(), Finding("x", "imu2", "imu2: 9 m/s² and 5° at ω. Mend it.", remedy="Mend it.")
    assert by_name(scene.draw(None, None, {}))["finding"].text == "WAITING"
    levels = dict.fromkeys(("imu0", "imu1", "imu3"), DiagnosticStatus.OK)
    scene.set_health(Report(levels | dict.fromkeys(("estimator", "imu2"), DiagnosticStatus.ERROR), [finding]))
    drawn = by_name(scene.draw(estimate(stddev_degrees=(90, 90, 180)), None, {}))
    assert drawn["finding"].text == "ERROR\nimu2: 9 m/s2 and 5 deg at ?."
    assert [colour.r > colour.g for colour in drawn["accelerometers"].colors] == [False, False, True, False]
    assert [name for name in drawn if name.startswith("accelerometers/")] == ["accelerometers/imu2"]
    assert "heading unknown" in {marker.text for marker in drawn.values()}


@pytest.mark.parametrize(("level", "verdict"), [(DiagnosticStatus.OK, "WAITING"), (DiagnosticStatus.ERROR, "ERROR")])
def test_an_ok_goes_as_soon_as_the_estimate_is_not_ready(new_rig, level, verdict):
    from gyroless_attitude.ros.estimating import ObserverNode

    node = ObserverNode([new_rig().config_file])
    try:
        scene = node._display._scene
        node._diagnostics_pace.is_due = lambda: False
        node._send(node._ready, True)
        node._look_around()
        scene.set_health(Report({"estimator": level}, []))
        node._start_afresh()
        node._look_around()
        assert by_name(scene.draw(None, None, {}))["finding"].text == verdict
    finally:
        node.destroy_node()


def test_the_shipped_file_looks_from_where_the_words_are_laid_out():
    manager = yaml.safe_load((Path(__file__).parents[2] / "config/gyroless.rviz").read_text())["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == VIEW_FRAME
    view = manager["Views"]["Current"]
    camera = Rotation.from_euler("ZY", [view["Yaw"], -view["Pitch"]]).inv()  # to towards it, right and up
    for count in (4, 32):
        places = np.random.default_rng(0).uniform(-0.1, 0.1, (count, 3))
        scene = Scene(array(places, use_velocity=True, use_position=True))
        scene.set_health(Report(dict.fromkeys(scene._config.channels, DiagnosticStatus.ERROR), []))
        names = [each for each in scene.draw(estimate(), None, {}) if each.text in scene._config.channels]
        assert len(names) == count + 3
        near, right, up = camera.apply([xyz(each.pose.position) for each in names]).T
        assert np.abs(near).max() < 0.1
        assert right.max() < -2.5
        assert -np.diff(up).max() > 1.2 * names[0].scale.z, "no two names overlap"


def test_the_body_shows_from_every_side_and_nothing_outlasts_the_node():
    drawn = by_name(scene_of().draw(estimate(), None, {}))
    edges = drawn["body/edges"]
    for axis in ATTITUDE.as_matrix().T:  # from ahead every face is edge-on
        seen = np.linalg.norm(np.cross(corners(edges)[::2] - corners(edges)[1::2], axis), axis=1)
        assert seen.sum() * edges.scale.x > 0.1
    assert all(0 < marker.lifetime.sec < 5 for marker in drawn.values())


def test_the_node_draws_the_truth_of_the_estimates_own_stamp_and_listens_only_for_a_viewer(new_rig):
    has_tf = "/tf" in TYPES
    rig = new_rig()
    rig.start_observer()
    rig.connect()
    publisher = rig.node.create_publisher(TYPES["truth/attitude"], "truth/attitude", 1000)
    assert not rig.node.count_subscribers(publisher.topic_name)

    viewer = new_rig(topics=[topic := f"/{rig.namespace}/view"] + ["/tf"] * has_tf, types={topic: TYPES["markers"]})
    viewer.wait_for(lambda: all(viewer.payloads.values()) and publisher.get_subscription_count())
    # The truth runs half a second ahead, as a bag's does.
    messages, truth = rig.simulator().advance(RATE)
    for payload in cdr.QuaternionStampedEncoder("odom").encode_many(truth.stamp_ns + EPOCH_NS, truth.quaternion_xyzw):
        publisher.publish(payload)
    rig.send(shifted(messages[: len(messages) // 2], EPOCH_NS))

    def shows_the_last():
        ghost = by_name(viewer.received(topic)[-1].markers).get("truth")
        return ghost and np.allclose(xyzw(ghost.pose.orientation), truth.quaternion_xyzw[RATE // 2 - 1])

    viewer.wait_for(shows_the_last)
    frame = f"{rig.namespace}/{VIEW_FRAME}"
    assert {marker.header.frame_id for marker in viewer.received(topic)[-1].markers} == {frame}
    if has_tf:
        edges = [each for message in viewer.received("/tf") for each in message.transforms]
        assert {(each.header.frame_id, each.child_frame_id) for each in edges} == {(f"{rig.namespace}/odom", frame)}
        assert stamp_ns(edges[-1]) > 0
    viewer.close()
    rig.wait_for(lambda: not publisher.get_subscription_count())
