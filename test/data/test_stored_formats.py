"""What each release wrote must open whole in every later one, and what is written today must still suit its readers.

A folder data/release_* holds that release's own output, all simulated. Add folders; never edit one.

    gyroless simulate --scenario hover --rate 100 --mag-rate 50 --velocity-rate 10 --duration 0.2 --output recording.csv
    gyroless replay recording.csv --config recording.yaml --output estimates.csv
    (both again without .csv, for the bags)
    gyroless calibrate ... --output calibrated.yaml

The later folders' recordings also had --position-rate 10, and the one with a gyroscope --gyro-rate 100. Those releases
had no position so soon, so their columns and their topic for one are empty.
"""

from pathlib import Path

import numpy as np
import pytest
import yaml
from recorded_files import need_rosbags, read_all

from gyroless_attitude.cli.main import main
from gyroless_attitude.config import flatten, parameters_from_config
from gyroless_attitude.config.parameter_file import load_config
from gyroless_attitude.data.messages import Messages
from gyroless_attitude.recordings.csv_header import TRUTH_ATTITUDE_COLUMNS, TRUTH_RATE_COLUMNS, axes
from gyroless_attitude.recordings.source import open_recording

RELEASES = sorted(Path(__file__).parent.glob("release_*"))
POSITION_TOPICS = ("/odometry", "p")  # in a bag, and in a CSV file

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def columns(path, names):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return np.column_stack([table[name] for name in names])


def topics(bag):
    with open_recording(bag) as recording:
        return {topic.name: (topic.type, topic.count) for topic in recording.topics}


def replay(release, source, output):
    arguments = [release / source, "--config", release / "recording.yaml", "--output", output]
    assert main(["replay", *map(str, arguments)]) == 0


@pytest.mark.parametrize("name", ["recording.yaml", "calibrated.yaml"])
def test_every_stored_parameter_is_still_taken(release, name):
    stored = flatten(yaml.safe_load((release / name).read_bytes())["/**"]["ros__parameters"])
    config = load_config(release / name)
    loaded = flatten(parameters_from_config(config))
    assert config.notes == ()
    assert {key: loaded[key] for key in stored} == stored


@pytest.mark.parametrize("name", ["recording.csv", "recording"])
def test_a_stored_recording_gives_every_sample_and_its_truth(release, name):
    config, table = load_config(release / "recording.yaml"), release / "recording.csv"
    stamp_ns = np.rint(columns(table, ["time"])[:, 0] * 1e9).astype(np.int64)
    expected = Messages.from_rows(stamp_ns, np.stack([columns(table, axes(name)) for name in config.channels], axis=1))
    messages, notes = read_all(release / name, config)
    assert (notes, messages.flag.any()) == ("", False)
    assert len(messages) == 92 + 2 * config.use_position + 20 * len(config.gyroscopes)
    np.testing.assert_array_equal([messages.stamp_ns, messages.channel], [expected.stamp_ns, expected.channel])
    np.testing.assert_allclose(messages.xyz, expected.xyz, rtol=1e-9)
    with open_recording(release / name) as recording:
        (truth,) = (batch.truth for batch in recording.read(recording.resolve(config)))
    np.testing.assert_allclose(truth.quaternion_xyzw, columns(table, TRUTH_ATTITUDE_COLUMNS), rtol=1e-9)
    np.testing.assert_allclose(truth.angular_velocity, columns(table, TRUTH_RATE_COLUMNS), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "topic", "stored"),
    [
        ("estimates.csv", "specific_force", axes("specific_force")),
        ("estimates", "/imu/data", axes("specific_force")),
        ("estimates", "/angular_velocity", ("wx", "wy", "wz")),
        ("estimates", "/angular_acceleration", axes("angular_acceleration")),
    ],
)
def test_stored_estimates_open_whole(release, name, topic, stored):
    with open_recording(release / name) as recording:
        (batch,) = recording.read([topic])
        counts = {topic.count for topic in recording.topics if topic.name not in POSITION_TOPICS}
        assert (counts, recording.notes) == ({20}, [])
    read = np.column_stack([batch.messages.stamp_ns / 1e9, batch.messages.xyz])
    np.testing.assert_allclose(read, columns(release / "estimates.csv", ["time", *stored]), rtol=1e-6, atol=1e-6)


def test_todays_csv_begins_with_the_stored_columns(release, tmp_path):
    replay(release, "recording", tmp_path / "today.csv")
    stored, today = (path.read_text().splitlines() for path in (release / "estimates.csv", tmp_path / "today.csv"))
    assert f"{today[0]},".startswith(f"{stored[0]},")
    assert [row.partition(",")[0] for row in today] == [row.partition(",")[0] for row in stored]


def test_todays_bag_has_the_stored_topics(release, tmp_path):
    need_rosbags("rosbag2")
    replay(release, "recording.csv", tmp_path / "today")
    today = topics(tmp_path / "today")
    for name, (kind, count) in topics(release / "estimates").items():
        assert today[name] == (kind, today[name][1] if name in POSITION_TOPICS else count)
