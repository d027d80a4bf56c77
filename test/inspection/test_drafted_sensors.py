"""Which sensors `gyroless inspect --output` finds, and that the file which it writes then finds them too."""

import re

import numpy as np
import pytest
from recorded_files import EPOCH_NS, VECTOR, read_all, serialise, write_bag
from scipy.spatial.transform import Rotation

from gyroless_attitude.cli.main import main
from gyroless_attitude.config import Config, Gyroscope
from gyroless_attitude.config.parameter_file import load_config
from gyroless_attitude.data.messages import Messages, Truth
from gyroless_attitude.recordings.sink import simulation_sink

TIME = np.arange(300) / 100
RNG = np.random.default_rng(0)
ATTITUDE = Rotation.from_rotvec(np.outer(TIME, [0.9, 0.3, 0.2]))
FORCE = ATTITUDE.inv().apply([0, 0, 9.81]) + RNG.normal(0, 0.02, (300, 3))
FIELD = ATTITUDE.inv().apply([0, 24e-6, -40e-6]) + RNG.normal(0, 1e-7, (300, 3))
RATE = RNG.normal([0.9, 0.3, 0.2], 0.003, (300, 3))
OFFSETS = np.tile([-97.0, 118, 213], (300, 1))
CORNER = [[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.1]]


def write_table(path, vectors):
    """`vectors` maps the form of three columns' names to their values."""
    path.parent.mkdir(exist_ok=True)
    names = ["t", *(form.format(axis, axis.upper()) for form in vectors for axis in "xyz")]
    rows = np.column_stack([TIME, *vectors.values()])
    np.savetxt(path, rows, "%.7g", ",", header=",".join(names), comments="", encoding="utf-8")
    return path


def drafted(path):
    """The corrected readings by kind, through the draft with its positions entered."""
    draft, rows = path.parent / "draft.yaml", iter(CORNER * 3)
    assert main(["inspect", str(path), "--output", str(draft)]) == 0
    text = re.sub(r"# position: \[.*\]", lambda _: f"position: {next(rows)}", draft.read_text("utf-8"))
    draft.write_text(text, "utf-8")
    config = load_config(draft)
    messages, found = read_all(path, config)[0], {"accelerometer": [], "magnetometer": [], "gyroscope": []}
    for channel, (one, sensor) in enumerate(zip(config.inputs, config.sensors, strict=True)):
        found[one.kind].append(sensor.correct(messages.xyz[messages.channel == channel]))
    return found


def check(path, gyroscopes=0):
    found = drafted(path)
    assert [len(readings) for readings in found.values()] == [4, 1, gyroscopes]
    np.testing.assert_allclose(found["accelerometer"], [FORCE] * 4, atol=0.01)
    np.testing.assert_allclose(
        found["magnetometer"][0] / found["magnetometer"][0][0, 1], FIELD / FIELD[0, 1], atol=1e-3
    )
    for readings in found["gyroscope"]:
        np.testing.assert_allclose(readings, RATE, atol=1e-4)


FIELD_ALONE = {"{}": FIELD}


@pytest.mark.parametrize(
    ("file", "imu", "mag", "gyroscopes"),
    [
        ("imu{}", {"g{}": RATE, "a{}": FORCE}, FIELD_ALONE, 4),
        ("imu{}", {"g{}": np.degrees(RATE), "a{}": FORCE / 9.80665}, FIELD_ALONE, 4),
        ("imu{}", {"g{}": 0 * RATE, "a{}": FORCE}, FIELD_ALONE, 0),
        ("imu{}", {"Gyr{1} (mdps)": 1e3 * np.degrees(RATE), "Acc{1}": FORCE, "Grav{1}": FORCE}, FIELD_ALONE, 4),
        ("imu{}", {"acc_{}": FORCE, "foo_{}": FORCE, "angle_{}": RATE}, FIELD_ALONE, 0),
        ("magnolia_imu{}", {"a{}": FORCE}, FIELD_ALONE, 0),
        ("magnolia{}", {"{}": FORCE}, FIELD_ALONE, 0),
        ("mag_test_{}", {"{}": FORCE}, FIELD_ALONE, 0),
        ("imu{}_no_mag", {"Acc{1}": FORCE}, FIELD_ALONE, 0),
        ("rig_mag_{}", {"{}": FORCE}, FIELD_ALONE, 0),
        ("gyroless_{}", {"{}": FORCE}, FIELD_ALONE, 0),
        ("{}", {"{}": FORCE}, FIELD_ALONE, 0),
        ("imu{}", {"Acc{1}": FORCE}, {"Mag{1}": 1e7 * FIELD, "Ofs{1}": OFFSETS, "MO{1}": OFFSETS}, 0),
        ("imu{}", {"Acc{1}": FORCE}, {"{}": FIELD, "c{}": 1e-7 * OFFSETS}, 0),
    ],
)
def test_a_folder_gives_the_right_sensors(tmp_path, file, imu, mag, gyroscopes):
    for index in range(4):
        write_table(tmp_path / "logs" / f"{file.format(index)}.csv", imu)
    write_table(tmp_path / "logs/mag.csv", mag)
    check(tmp_path / "logs", gyroscopes)


@pytest.mark.parametrize(
    ("form", "size"),
    [
        ("#{1}[g]", 9.80665),
        ("#{1}[G]", 9.80665),
        ("{1}# (mg)", 9.80665e-3),
        ("#_{} [ft/s^2]", 0.3048),
        ("acc_{}_# [g]", 1),  # the title is wrong
        ("K#{1}", 1),  # K1 is also a parameter
        ("côté # {}", 1),
        ("加速度#_{}", 1),
        ("board" * 14 + "#_{}", 1),
        ("imu#_a{}", 1),
    ],
)
def test_columns_of_any_name_are_drafted_under_valid_names_with_their_unit(tmp_path, form, size):
    vectors = {form.replace("#", str(index)): FORCE / size for index in range(1, 5)}
    check(write_table(tmp_path / "in.csv", vectors | {"B{1} [µT]": 1e6 * FIELD, "5{1} [deg/s]": np.degrees(RATE)}), 1)


def test_letters_that_count_sensors_name_no_kind(tmp_path):
    check(write_table(tmp_path / "in.csv", {f"imu_{letter}_{{}}": FORCE for letter in "abgm"} | {"mag_{}": FIELD}))


@pytest.mark.parametrize("topic", ["gyro/data_raw", "imu2/data_raw"])
def test_a_bags_gyroscope_is_drafted_and_the_empty_parts_of_its_imus_are_not(tmp_path, capsys, topic):
    pytest.importorskip("rosbags", reason="needs rosbags, from pip, to write bags")
    stamp_ns = EPOCH_NS + 10**7 * np.arange(300)
    with simulation_sink(tmp_path / "bag", Config(gyroscopes=[Gyroscope("gyro", topic)])) as write:
        messages = Messages.from_rows(stamp_ns, np.stack([*[FORCE] * 4, FIELD, RATE], axis=1))
        write(messages, Truth(stamp_ns, ATTITUDE.as_quat(), RATE))
    check(tmp_path / "bag", 1)
    printed = capsys.readouterr().out
    assert re.search(r"angular_velocity +gyroscope +rad/s +0.9\d+ +\S+ +0 ", printed)
    assert "Nothing wrong was found" in printed


def test_plain_vectors_go_by_their_topics_and_a_clipping_gyroscope_gets_its_range(tmp_path, capsys):
    swinging = RATE + np.outer(np.sin(3 * TIME), [5, 0, 0])
    vectors = {f"/magni/imu{i}/accel": FORCE for i in range(4)} | {"/magni/imu0/gyro": swinging.clip(-4.36, 4.36)}
    rows = [
        (topic, VECTOR, EPOCH_NS + 10**7 * row, serialise(VECTOR, EPOCH_NS + 10**7 * row, values[row]))
        for row in range(300)
        for topic, values in (vectors | {"/magni/cmd/angular_velocity": RATE}).items()
    ]
    write_bag(tmp_path / "bag", rows)
    assert [len(readings) for readings in drafted(tmp_path / "bag").values()] == [4, 0, 1]
    assert load_config(tmp_path / "draft.yaml").gyroscopes[0].range == 4.351
    assert "range: 4.351" in " ".join(capsys.readouterr().out.split())
