"""Tables as other programs write them: their times, their names, one file for each sensor, and what is no table."""

import gzip
import io
import re
import zipfile
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from recorded_files import EPOCH_NS, assert_same, read_all

from gyroless_attitude.base.errors import InputError
from gyroless_attitude.cli.main import main
from gyroless_attitude.config import Config, Direction
from gyroless_attitude.config.parameter_file import save_config
from gyroless_attitude.data.messages import UNAVAILABLE, USABLE, Messages
from gyroless_attitude.recordings.source import open_recording

CONFIG = Config(estimator="observer", k1=3, k2=1)
STAMP_NS = EPOCH_NS + 5_000_000 * np.arange(40)
READINGS = np.random.default_rng(0).uniform(1, 9, (40, 5, 3)).round(3)
MESSAGES = Messages.from_rows(STAMP_NS, READINGS)
NAMES = [f"{name}_{axis}" for name in CONFIG.channels for axis in "xyz"]
FIELDS = ["linear_acceleration"] * 4 + ["magnetic_field"]
WAYS = {
    "plain": lambda text: text.encode(),
    "utf-16 and tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";")).encode("utf-8-sig"),
    "titles": lambda text: f"Axes x y z\nRate,200,Hz\n\n{text}".replace("\n", "\r\n").encode(),
}
each_way = pytest.mark.parametrize("way", WAYS)


def write(path, names, rows, way="plain"):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(WAYS[way]("".join(",".join(map(str, row)) + "\n" for row in [names, *rows])))
    return path


def seconds(stamp_ns):
    return f"{stamp_ns // 10**9}.{stamp_ns % 10**9:09d}"


def date(stamp_ns, form, hours=0):
    start = datetime.fromtimestamp(0, timezone(timedelta(hours=hours)))
    return (start + timedelta(microseconds=stamp_ns // 1000)).strftime(form)


def timed(path, title, text, way="plain", names=NAMES):
    rows = [[text(stamp), *row.ravel()] for stamp, row in zip(STAMP_NS.tolist(), READINGS, strict=True)]
    return write(path / "in.csv", [title, *names], rows, way)


def since_boot(unit_ns, start_s=5):
    return lambda stamp: (stamp - EPOCH_NS + start_s * 10**9) // unit_ns


@each_way
@pytest.mark.parametrize(
    ("title", "text"),
    [
        ("__time", seconds),
        ("%time", str),
        ("timestamp", lambda stamp: stamp // 10**6),
        ("Time Stamp", lambda stamp: stamp // 10**3),
        ("t", lambda stamp: f"{stamp / 1e6:.1f}"),
        ("#timestamp [ns]", str),
        ("header.stamp", str),
        ("time", lambda stamp: date(stamp, "%Y-%m-%dT%H:%M:%S.%fZ")),
        ("Date Time", lambda stamp: date(stamp, "%Y/%m/%d %H:%M:%S.%f")),
        ("time (local)", lambda stamp: date(stamp, "%Y-%m-%d %H:%M:%S.%f-05:30", -5.5)),
    ],
)
def test_a_time_since_1970_is_read_exactly_under_any_name_and_in_any_unit(tmp_path, title, text, way):
    messages, notes = read_all(timed(tmp_path, title, text, way), CONFIG)
    assert_same(messages, MESSAGES)
    assert notes == ""


@pytest.mark.parametrize(
    ("title", "unit_ns"),
    [("time_ms", 10**6), ("millis", 10**6), ("TimeUS", 10**3), ("timestamp (µs)", 10**3), ("Time/nanoseconds", 1)],
)
def test_the_unit_of_a_time_since_boot_is_taken_from_its_name(tmp_path, title, unit_ns):
    messages, _ = read_all(timed(tmp_path, title, since_boot(unit_ns)), CONFIG)
    np.testing.assert_array_equal(messages.stamp_ns, MESSAGES.stamp_ns - EPOCH_NS + 5 * 10**9)


@pytest.fixture
def refusal(tmp_path, capsys):
    """What a command prints as it refuses a recording, which must be one line."""

    def run(verb, path):
        save_config(CONFIG, tmp_path / "array.yaml", overwrite=True)
        flags = [] if verb == "draft" else ["--config", str(tmp_path / "array.yaml")]
        flags += [] if verb == "inspect" else ["--output", str(tmp_path / "out.csv")]
        assert main([verb.replace("draft", "inspect"), str(path), *flags]) == 1
        printed = capsys.readouterr()
        (line,) = (printed.out + printed.err).splitlines()
        return line

    return run


each_verb = pytest.mark.parametrize("verb", ["replay", "inspect", "draft", "calibrate"])


@each_verb
@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (since_boot(10**6), r"\[ms\] would fit"),
        (since_boot(10**3, 1700), r"\[us\] would fit"),  # the size of seconds since 1970
        (since_boot(1, 1700), r"\[ns\] would fit"),  # and of milliseconds
        (lambda stamp: date(stamp, "%d/%m/%Y %H:%M:%S.%f"), "dates such as 2024-03-01T"),
        (lambda stamp: 25569 + stamp / 86400e9, "spreadsheet's days"),
    ],
)
def test_an_ambiguous_time_is_refused_with_the_remedy_alone(tmp_path, refusal, verb, text, remedy):
    assert re.search(remedy, refusal(verb, timed(tmp_path, "timestamp", text)))


@pytest.mark.parametrize(
    ("title", "rate", "said"),
    [
        ("timestamp", 10, r"unclear.*; \[us\] would fit 10 Hz, and \[ns\] would fit 10,000 Hz"),
        ("timestamp", 1, r"unclear.*\[us\] would fit 1 Hz"),
        ("timestamp [us]", 1, r"samples 1 s apart .* too slow for an accelerometer"),
    ],
)
def test_the_unit_of_a_slow_logs_time_is_named(tmp_path, refusal, title, rate, said):
    path = timed(tmp_path, title, lambda stamp: (stamp - EPOCH_NS) // (5 * rate) + 20 * 10**6)
    assert re.search(said, refusal("replay", path))


def test_a_slow_aids_time_in_an_unstated_unit_is_told(tmp_path):
    logs = folder(tmp_path, MESSAGES)
    write(logs / "velocity.csv", ["time", "x", "y"], [[200_000 * i, 1, 2] for i in range(9)])
    assert re.search(r"velocity.csv .*\[us\] would fit 5 Hz", read_all(logs, AIDED)[1])


def test_constant_dt_makes_up_for_an_ambiguous_time(tmp_path):
    messages, notes = read_all(timed(tmp_path, "timestamp", since_boot(10**6)), Config(constant_dt=0.005))
    np.testing.assert_array_equal(messages.xyz, MESSAGES.xyz)
    assert notes == ""


def plotjuggler(path, stamps, way="plain", namespace="/uav"):
    """One message in each row, received 2 ms late. `stamps` maps the names of a stamp's columns to their cells."""
    names, blocks = ["__time"], []
    for topic, field in zip(CONFIG.topics, FIELDS, strict=True):
        own = ["angular_velocity/x", "angular_velocity/y", "angular_velocity/z", *stamps]
        names += [f"{namespace}/{topic}/{name}" for name in (*own, f"{field}/x", f"{field}/y", f"{field}/z")]
    for stamp, channel, xyz in zip(MESSAGES.stamp_ns.tolist(), MESSAGES.channel, MESSAGES.xyz, strict=True):
        cells = [0, 0, 0, *(text(stamp) for text in stamps.values()), *xyz]
        blank = [""] * len(cells)
        blocks.append([seconds(stamp + 2_000_000), *blank * channel, *cells, *blank * (4 - channel)])
    return write(path / "in.csv", names, blocks, way)


@each_way
@pytest.mark.parametrize(
    ("stamps", "late_ns"),
    [
        ({}, 2_000_000),
        ({"header/stamp": lambda stamp: 0}, 2_000_000),
        ({"header/stamp": seconds}, 0),
        ({"header/stamp/nanosec": lambda stamp: stamp % 10**9, "header/stamp/sec": lambda stamp: stamp // 10**9}, 0),
    ],
    ids=["no stamps", "zero stamps", "stamps", "split stamps"],
)
def test_columns_named_after_topics_are_read_by_topic_and_timed_by_their_stamps(tmp_path, stamps, late_ns, way):
    messages, notes = read_all(plotjuggler(tmp_path, stamps, way), CONFIG)
    assert_same(messages, Messages.from_rows(STAMP_NS + late_ns, READINGS))
    assert notes == ""


def test_such_topics_are_listed_with_their_types_and_a_missing_one_is_named(tmp_path):
    with open_recording(plotjuggler(tmp_path, {})) as recording:
        assert [(t.name, t.type.split("/")[-1], t.count) for t in recording.topics][3:] == [
            ("/uav/imu3/data_raw", "Imu", 40),
            ("/uav/imu/mag", "MagneticField", 40),
        ]
        said = recording.describe_missing(Config(use_velocity=True))
    assert re.search(r"no usable columns for /uav/velocity \(for velocity\). It has those of /uav/imu0/data_raw", said)


@each_verb
@each_way
def test_unknown_names_are_listed_beside_those_wanted(tmp_path, refusal, verb, way):
    path = timed(tmp_path, "Time[s]", seconds, way, [f"ch{index}" for index in range(15)])
    assert re.search(r"lacks the columns imu0_x, .*mag_z. It has Time\[s\], ch0, .*ch14", refusal(verb, path))


def by_channel(messages):
    return messages[np.lexsort((messages.channel, messages.stamp_ns))]


LOGGERS = {
    "bare": (lambda name, topic, field: (name, ["time", "x", "y", "z"]), lambda ns, xyz: [seconds(ns), *xyz]),
    "wearable": (
        lambda name, topic, field: (name.upper(), ["epoc (ms)", "elapsed (s)", *(f"{a}-axis (u)" for a in "xyz")]),
        lambda ns, xyz: [ns // 10**6, (ns - EPOCH_NS) / 1e9, *xyz],
    ),
    "with a gyroscope": (
        lambda name, topic, field: (
            name,
            ["t", *(s + a for s in ("Gyr", "Mag" if name == "mag" else "Acc") for a in "XYZ")],
        ),
        lambda ns, xyz: [seconds(ns), 0, 0, 0, *xyz],
    ),
    "rostopic": (
        lambda name, topic, field: (
            topic.replace("/", "_"),
            ["%time", "field.header.stamp", *(f"field.{f}.{a}" for f in ("orientation", field) for a in "xyz")],
        ),
        lambda ns, xyz: [ns + 2_000_000, ns, 0, 0, 0, *xyz],
    ),
}


def folder(path, messages, logger="bare", way="plain"):
    header, row = LOGGERS[logger]
    for channel, sensor in enumerate(zip(CONFIG.channels, CONFIG.topics, FIELDS, strict=True)):
        own, (name, names) = messages[messages.channel == channel], header(*sensor)
        write(path / "logs" / f"{name}.csv", names, map(row, own.stamp_ns.tolist(), own.xyz.tolist()), way)
    return path / "logs"


@each_way
@pytest.mark.parametrize("logger", LOGGERS)
def test_a_folder_with_a_file_for_each_sensor_is_one_recording(tmp_path, logger, way):
    logs = folder(tmp_path, MESSAGES, logger, way)
    (logs / "README.txt").write_text("Second try\n")
    (logs / "._imu0.csv").write_bytes(bytes(range(256)))
    messages, notes = read_all(logs, CONFIG)
    assert (np.diff(messages.stamp_ns) >= 0).all()
    assert_same(by_channel(messages), MESSAGES)
    assert notes == ""


def free_running(duration):
    """Each sensor at a rate and a phase of its own, in order of time."""
    stamps = [np.arange(7 * c, duration * 10**9, period) for c, period in enumerate([1e6, 1.01e6, 2e6, 0.7e6, 2e7])]
    stamp_ns, channel = np.concatenate(stamps).astype(np.int64), np.repeat(range(5), list(map(len, stamps)))
    return by_channel(Messages(EPOCH_NS + stamp_ns, channel, np.ones((len(channel), 3)), np.zeros_like(channel)))


def test_files_at_their_own_rates_are_merged_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("gyroless_attitude.recordings.csv_table._BLOCK_CELLS", 400)
    expected = free_running(3)
    with open_recording(folder(tmp_path, expected), config=CONFIG) as recording:
        batches = list(recording.read(recording.resolve(CONFIG)))
    assert_same(by_channel(Messages.concatenate([batch.messages for batch in batches])), expected)
    assert (np.diff(np.concatenate([batch.messages.stamp_ns for batch in batches])) > -1000).all()
    assert max(len(batch.messages) for batch in batches) <= 5 * 101
    assert batches[-1].progress == 1


def test_a_garbled_time_or_a_rewind_does_not_upset_the_merge(tmp_path):
    logs = folder(tmp_path, Messages.concatenate([free_running(1)] * 2))
    lines = (logs / "imu1.csv").read_text().splitlines(keepends=True)
    lines[100], lines[200] = "1900000000,1,1,1\n", "?,1,1,1\n"
    (logs / "imu1.csv").write_text("".join(lines))
    stamp_ns = read_all(logs, CONFIG)[0].stamp_ns - EPOCH_NS
    steps = np.diff(stamp_ns[np.abs(stamp_ns) < 10**10])
    assert (steps < -(10**8)).sum() == 1
    assert steps.max() < 10**8


def shifted(channel, offset_s):
    return Messages(
        MESSAGES.stamp_ns + (MESSAGES.channel == channel) * offset_s * 10**9,
        *(MESSAGES.channel, MESSAGES.xyz, MESSAGES.flag),
    )


def test_a_file_on_another_clock_is_named(tmp_path, refusal):
    assert "imu2.csv starts 12.0 s after the other files" in read_all(folder(tmp_path, shifted(2, 12)), CONFIG)[1]
    assert "imu0.csv starts 3,600.0 s before" in refusal("replay", folder(tmp_path, shifted(0, -3600)))


def test_a_missing_or_doubled_file_is_named(tmp_path, refusal):
    logs = folder(tmp_path, MESSAGES)
    (logs / "imu3.csv").rename(logs / "wrist.csv")
    assert re.search(r"lacks imu3.csv. It has .*wrist.csv", refusal("replay", logs))
    assert "name their folder" in refusal("replay", logs / "imu0.csv")
    (logs / "wrist.csv").rename(logs / "imu0 (1).csv")
    with pytest.raises(InputError, match="has imu0 more than once"):
        read_all(logs, CONFIG)


AIDED = Config(estimator="kalman", use_velocity=True, use_position=True, directions=(Direction("sun"),))


def test_the_aids_have_columns_and_velocity_and_position_need_no_z(tmp_path):
    aids = [
        "velocity_x",
        "velocity_y",
        *(f"{name}_{a}" for name in ("position", "sun", "sun_reference") for a in "xyz"),
    ]
    path = write(tmp_path / "in.csv", ["time", *NAMES, *aids], [[0, *[1] * 15, 2, 3, 4, 5, "", 6, 7, 8, 9, 10, 11]])
    messages = read_all(path, AIDED)[0][5:]
    assert messages.channel.tolist() == [5, 6, 7, 8]
    np.testing.assert_array_equal(messages.xyz, [[2, 3, np.nan], [4, 5, np.nan], [6, 7, 8], [9, 10, 11]])


ODOMETRY = {
    "pose/pose/position": (7, 8, 9),
    "pose/pose/orientation": (0, 0, 0.5**0.5, 0.5**0.5),  # facing north
    "twist/twist/linear": (2, 0, 1),
}


@each_way
@pytest.mark.parametrize("use_velocity", [False, True])
def test_odometry_columns_give_the_position_and_the_velocity_in_the_world(tmp_path, use_velocity, way):
    cells = {
        f"/odom/{field}/{a}": x for field, values in ODOMETRY.items() for a, x in zip("xyzw", values, strict=False)
    }
    path = write(tmp_path / "in.csv", ["time", *NAMES, *cells], [[0, *[1] * 15, *cells.values()]], way)
    config = replace(AIDED, use_velocity=use_velocity, velocity_topic="odom", position_topic="odom", directions=())
    np.testing.assert_allclose(read_all(path, config)[0].xyz[5:], [(0, 2, 1)] * use_velocity + [(7, 8, 9)], atol=1e-12)


@pytest.mark.parametrize(("file", "prefix"), [("all", "/position/"), ("position", "field."), ("position", "")])
def test_a_receivers_columns_give_metres_from_its_first_fix(tmp_path, file, prefix):
    logs, start = folder(tmp_path, MESSAGES), EPOCH_NS // 10**9
    names = ["time", *(prefix + field for field in ("status/status", "latitude", "longitude", "altitude"))]
    fixes = [(-1, 0, 0, 0), (0, 45, 9, 100), (0, 45.001, 9, 102)]
    write(logs / f"{file}.csv", names, [[start + index, *fix] for index, fix in enumerate(fixes)])
    messages = read_all(logs, Config(estimator="kalman", use_position=True, world_frame="ned"))[0]
    own = messages[messages.channel == 5]
    assert own.flag.tolist() == [UNAVAILABLE, USABLE, USABLE]
    np.testing.assert_allclose(own.xyz[1:], [(0, 0, 0), (111.13, 0, -2)], atol=0.01)


def test_a_given_origin_holds_in_a_table(tmp_path):
    logs = folder(tmp_path, MESSAGES)
    write(logs / "position.csv", ["time", "latitude", "longitude", "altitude"], [[seconds(EPOCH_NS), 45.001, 9, 102]])
    messages = read_all(logs, Config(use_position=True, origin=(45, 9, 100)))[0]
    np.testing.assert_allclose(messages.xyz[messages.channel == 5], [(0, 111.13, 2)], atol=0.01)


def test_a_topic_of_another_kind_is_not_taken_for_the_position(tmp_path):
    config = Config(estimator="kalman", use_mag=False, use_position=True, position_topic="imu/mag")
    with open_recording(plotjuggler(tmp_path, {})) as recording:
        assert re.search(r"\(for position\).* /uav/imu/mag \(MagneticField\)", recording.describe_missing(config))


def test_a_sensors_own_file_comes_before_columns_of_its_name_in_others(tmp_path):
    names = ["time", *(kind + axis for kind in ("Acc", "Mag") for axis in "XYZ")]
    for index, name in enumerate(CONFIG.channels):
        write(tmp_path / "logs" / f"{name}.csv", names, [[0, 1, 2, 3, index, index, index]])
    assert by_channel(read_all(tmp_path / "logs", CONFIG)[0]).xyz.tolist() == [[1, 2, 3]] * 4 + [[4, 4, 4]]


@pytest.mark.parametrize(
    ("names", "cause"), [(["t", "a", "b", "c"], "imu0.csv has the columns t, a, b, c"), ([0, 1, 2, 3], "no header")]
)
def test_a_folder_of_files_that_are_all_wrong_alike_is_refused_for_that_once(tmp_path, refusal, names, cause):
    for name in CONFIG.channels:
        write(tmp_path / "logs" / f"{name}.csv", names, [[1, 1, 2, 3]])
    assert refusal("replay", tmp_path / "logs").count(cause) == 1


def test_a_folder_may_hold_slow_aids_and_the_truth(tmp_path):
    logs = folder(tmp_path, MESSAGES)
    write(logs / "velocity.csv", ["time", "x", "y"], [[EPOCH_NS // 10**9 + i, 1, 2] for i in range(9)])
    write(logs / "truth.csv", ["time", "qx", "qy", "qz", "qw"], [[seconds(EPOCH_NS), 0, 0.6, 0, 0.8]])
    with open_recording(logs, config=AIDED) as recording:
        batches = list(recording.read(recording.resolve(AIDED)))
    assert sum((batch.messages.channel == 5).sum() for batch in batches) == 9
    assert [batch.truth.quaternion_xyzw.tolist() for batch in batches if batch.truth] == [[[0, 0.6, 0, 0.8]]]


def archive(*names):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as packed:
        for name in names:
            packed.writestr(name, "time,x,y,z\n")
    return file.getvalue()


NOISE = np.random.default_rng(0).bytes(300_000).replace(b"\n", b"")
FOREIGN = {
    "PX4 ULog.*ulog2csv": b"ULog\x01\x12\x35\x01" + NOISE,
    "ArduPilot log.*mavlogdump": b"\xa3\x95\x80\x80\x59FMT\0BBnNZ" + NOISE,
    "an ArduPilot log": b"FMT, 128, 89, FMT, BBnNZ, Type,Length\nFMT, 1, 2, IMU, Qfff, TimeUS,AccX,AccY,AccZ\n",
    "MAVLink telemetry": (EPOCH_NS // 1000).to_bytes(8, "big") + b"\xfd" + NOISE,
    r"Excel workbook \(xlsx\).*CSV": archive("[Content_Types].xml", "xl/workbook.xml"),
    r"Excel workbook \(xls\).*CSV": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + NOISE,
    "zip archive.*Unpack": archive("imu0.csv"),
    "gzip.*Unpack": gzip.compress(b"time,x,y,z\n"),
    "a binary file.*Export it as CSV": NOISE,
    "is a binary file": READINGS.astype("<f4").tobytes(),
}


@each_verb
@pytest.mark.parametrize("said", FOREIGN)
def test_a_binary_file_is_named_with_how_to_export_it(tmp_path, refusal, verb, said):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs/flight.dat").write_bytes(FOREIGN[said])
    for path in (tmp_path / "logs/flight.dat", tmp_path / "logs"):
        line = refusal(verb, path)
        assert re.search(said, line)
        assert "\\x" not in line
