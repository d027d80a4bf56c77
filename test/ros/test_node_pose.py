"""From a receiver's own messages to the pose on every topic."""

import re

import numpy as np
import pytest
import receivers
from recorded_files import write_bag
from rig import TYPES, stamp_ns, xyz, xyzw
from scipy.spatial.transform import Rotation

from gyroless_attitude.cli.main import main
from gyroless_attitude.config import parameters_from_config

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("driver", ["ublox", "nmea"])
def test_the_pose_is_replays_and_is_on_every_topic(new_rig, driver, capsys):
    has_tf, records = "/tf" in TYPES, receivers.published(driver)
    records = records[: len(records) * 2 // 5]
    parameters = parameters_from_config(receivers.config()) | {"publish_tf": has_tf}
    rig = new_rig(parameters, ["odometry", "pose", "markers"] + ["/tf"] * has_tf)
    rig.start_observer()
    bag, output = rig.folder / "bag", rig.folder / "out.csv"
    write_bag(bag, records, "mcap")
    assert main(["replay", str(bag), "--config", str(rig.config_file), "--output", str(output)]) == 0
    (delay,) = re.findall(r"^velocity: .*delay (\S+) s", capsys.readouterr().out, re.MULTILINE)
    rows = np.genfromtxt(output, delimiter=",", names=True)
    rows = rows[np.isfinite(rows["px"])]

    rig.play(records)
    rig.wait_for(lambda: len(rig.payloads["odometry"]) >= len(rows) and all(rig.payloads.values()))
    odometry = rig.received("odometry")
    attitude = Rotation.from_quat([xyzw(each.pose.pose.orientation) for each in odometry])
    velocity = attitude.apply([xyz(each.twist.twist.linear) for each in odometry])
    places = {stamp_ns(each): xyz(each.pose.pose.position) for each in odometry}
    for prefix, live in (("p", list(places.values())), ("v", velocity)):
        np.testing.assert_allclose(live, np.column_stack([rows[prefix + axis] for axis in "xyz"]), atol=1e-4)
    last = odometry[-1]
    assert (last.header.frame_id, last.child_frame_id) == (f"{rig.namespace}/odom", f"{rig.namespace}/imu_link")
    for covariance in (last.pose.covariance, last.twist.covariance):
        assert np.linalg.eigvalsh(covariance.reshape(6, 6)).min() > 0
    assert last.pose.covariance[0] < 0.5**2

    shown = [rig.received("pose")[-1], *rig.received("markers")[-1].markers]
    shown = [(each, each.pose.position) for each in shown]
    if has_tf:
        shown += [(each, each.transform.translation) for each in rig.received("/tf")[-1].transforms]
    for message, place in shown:
        np.testing.assert_array_equal(xyz(place), places[stamp_ns(message)])

    sent = sum(topic == "/gnss/velocity" for topic, *_ in records)
    rig.wait_for(lambda: rig.values("velocity").get("received") == str(sent))
    for name in ("mag", "velocity", "position"):
        assert rig.values(name)["skipped"] == "0"
        assert float(rig.values(name)["test_ratio"]) > 0
    rig.wait_for(lambda: rig.values("velocity")["delay"] == delay)
    assert float(delay) == pytest.approx(receivers.DELAY, abs=0.07)
    # A learnt delay loses no input, and it is normal to have no climb rate.
    assert not rig.said("estimator", "aid_delay")
    codes = {
        code for about, status in rig.statuses if about == "velocity" for code in status.values[0].value.split(",")
    }
    assert codes <= {"", "aid_delay", "silent"}, "it is silent before and after the recording"
    assert "Set `fixed_frame: map`" in rig.said("parameters", "parameter")[-1].message
    assert f"REP 105 forbids in {rig.namespace}/odom" in rig.log()
