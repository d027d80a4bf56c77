"""The manual's recipes find the topics that the released drivers publish."""

import re
from pathlib import Path

import pytest
import yaml
from recorded_files import EPOCH_NS, write_bag

from gyroless_attitude.config import PAPER, config_from_parameters
from gyroless_attitude.inspection.fixes import find_fixes
from gyroless_attitude.recordings.source import open_recording

PAGE = Path(__file__).parents[2] / "docs/vehicle.md"
FIX, TWIST = "sensor_msgs/msg/NavSatFix", "geometry_msgs/msg/TwistStamped"
# As in the source of MAVROS 2.14.0, ublox_gps 2.3.0 and nmea_navsat_driver 2.0.1.
PUBLISHED = {
    "MAVROS": {
        "/mavros/global_position/raw/gps_vel": TWIST,
        "/mavros/global_position/raw/fix": FIX,
        "/mavros/global_position/global": FIX,
        "/mavros/global_position/local": "nav_msgs/msg/Odometry",
        "/mavros/imu/mag": "sensor_msgs/msg/MagneticField",
    },
    "ublox_gps": {"/fix_velocity": "geometry_msgs/msg/TwistWithCovarianceStamped", "/fix": FIX},
    "nmea_navsat_driver": {"/vel": TWIST, "/fix": FIX},
}


@pytest.mark.parametrize("driver", PUBLISHED)
def test_a_recipe_and_the_draft_both_find_the_drivers_fixes(tmp_path, driver):
    recipe = yaml.safe_load(re.search(rf"(?s)### {driver}\s+```yaml(.*?)```", PAGE.read_text("utf-8"))[1])
    config = config_from_parameters({**PAPER, "estimator": "kalman", **recipe})
    assert config.notes == ()
    write_bag(tmp_path / "bag", [(*topic, EPOCH_NS, b"\0\1\0\0") for topic in PUBLISHED[driver].items()])
    with open_recording(tmp_path / "bag", config=config) as recording:
        found = dict(zip(config.channels, recording.resolve(config), strict=True))
        drafted = [topics[0] for topics in find_fixes(recording.topics, None).values()]
    assert [found["velocity"], found["position"]] == drafted == [*PUBLISHED[driver]][:2]
    assert (found["mag"] is not None) == ("mag" in recipe)
