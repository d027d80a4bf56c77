"""Gyroscopes in CSV files, folders and bags."""

from dataclasses import replace

import numpy as np
import pytest
from recorded_files import EPOCH_NS, IMU, VECTOR, assert_same, read_all, records, serialise, typestore, write_bag

from gyroless_attitude.config import Config, Gyroscope
from gyroless_attitude.data.messages import Messages, Truth
from gyroless_attitude.recordings.sink import simulation_sink
from gyroless_attitude.recordings.source import open_recording

OWN = Config(estimator="kalman", gyroscopes=[Gyroscope("gyro")])
SHARED = replace(OWN, gyroscopes=[Gyroscope("gyro", "imu1/data_raw")])
STAMP_NS = EPOCH_NS + 5_000_000 * np.arange(30)
READINGS = np.random.default_rng(0).uniform(1, 9, (30, 6, 3)).round(3)
MESSAGES = Messages.from_rows(STAMP_NS, READINGS)
TIME = [f"{stamp // 10**9}.{stamp % 10**9:09d}" for stamp in STAMP_NS.tolist()]
GYRO = 5


def in_order(messages):
    return messages[np.lexsort((messages.channel, messages.stamp_ns))]


def write_table(path, vectors):
    """`vectors` maps the form of three columns' names to their values."""
    path.parent.mkdir(exist_ok=True)
    rows = zip(TIME, np.hstack(list(vectors.values())).tolist(), strict=True)
    names = ["time [s]", *(form.format(axis) for form in vectors for axis in "xyz")]
    path.write_text("\n".join(",".join(map(str, row)) for row in [names, *([t, *v] for t, v in rows)]) + "\n")
    return path


@pytest.mark.parametrize("config", [OWN, SHARED], ids=["own topic", "shared topic"])
@pytest.mark.parametrize("name", ["out.csv", "bag"])
def test_what_is_written_is_read_back(tmp_path, config, name):
    typestore()
    with simulation_sink(tmp_path / name, config) as write:
        write(MESSAGES, Truth(STAMP_NS, np.tile([0.0, 0, 0, 1], (30, 1)), READINGS[:, 0]))
    assert_same(in_order(read_all(tmp_path / name, config)[0]), MESSAGES)
    with open_recording(tmp_path / name) as recording:
        assert sum(topic.type == IMU for topic in recording.topics) == (name == "bag") * (4 + (config is OWN))


@pytest.mark.parametrize("storage", ["mcap", "ros1"])
def test_an_imus_angular_velocity_is_read_only_for_a_gyroscope(tmp_path, storage):
    array = MESSAGES[MESSAGES.channel < GYRO]
    write_bag(tmp_path / "in.bag", records(array, ros1=storage == "ros1"), storage)
    assert_same(read_all(tmp_path / "in.bag", Config())[0], array)
    for config in (SHARED, replace(SHARED, accelerometers=[SHARED.accelerometers[i] for i in (0, 2, 3)])):
        messages = read_all(tmp_path / "in.bag", config)[0]
        assert messages.xyz[messages.channel == config.channels.index("gyro")].tolist() == [[9, 9, 9]] * 30


def test_an_accelerometers_plain_vector_is_not_read_as_its_gyroscope(tmp_path):
    rows = [("/imu1/data_raw", VECTOR, stamp, serialise(VECTOR, stamp, (0, 0, 9.8))) for stamp in STAMP_NS.tolist()]
    write_bag(tmp_path / "bag", rows)
    write_table(tmp_path / "logs/imu1.csv", {"{}": READINGS[:, 1]})
    for name in ("bag", "logs"):
        with open_recording(tmp_path / name, config=SHARED) as recording:
            assert [topic is not None for topic in recording.resolve(SHARED)] == [0, 1, 0, 0, 0, 0]
            assert "gyro" in recording.describe_missing(SHARED)


@pytest.mark.parametrize(
    ("acceleration", "rate"),
    [
        ("a{}", "g{}"),
        ("Acc{}", "Gyr{}"),
        ("{}acc", "{}gyro"),
        ("field.linear_acceleration.{}", "field.angular_velocity.{}"),
    ],
)
def test_a_gyroscope_is_found_in_its_accelerometers_file(tmp_path, acceleration, rate):
    for channel, name in enumerate(SHARED.channels[:4]):
        vectors = {rate: READINGS[:, GYRO] * (channel == 1), acceleration: READINGS[:, channel]}
        write_table(tmp_path / "logs" / f"{name}.csv", vectors)
    write_table(tmp_path / "logs/mag.csv", {"{}": READINGS[:, 4]})
    assert_same(in_order(read_all(tmp_path / "logs", SHARED)[0]), MESSAGES)


@pytest.mark.parametrize(("config", "topic"), [(OWN, "gyro"), (SHARED, "imu1")], ids=["own topic", "shared topic"])
def test_a_gyroscope_is_found_in_columns_named_after_topics(tmp_path, config, topic):
    vectors = {f"/imu{i}/data_raw/linear_acceleration/{{}}": READINGS[:, i] for i in range(4)}
    vectors |= {
        "/imu/mag/magnetic_field/{}": READINGS[:, 4],
        f"/{topic}/data_raw/angular_velocity/{{}}": READINGS[:, GYRO],
    }
    assert_same(read_all(write_table(tmp_path / "in.csv", vectors), config)[0], MESSAGES)
