"""Bags of every kind: all messages, in the order received, whole or cut off."""

import contextlib
import re
import shutil
import sqlite3
import struct
from dataclasses import replace
from itertools import cycle, permutations

import numpy as np
import pytest
from recorded_files import (
    EPOCH_NS,
    FIELD,
    QUATERNION,
    TOPICS,
    VECTOR,
    assert_same,
    random_messages,
    read_all,
    records,
    serialise,
    write_bag,
    zstd,
)

from gyroless_attitude.base.errors import InputError
from gyroless_attitude.config import Config, Magnetometer
from gyroless_attitude.data.messages import MALFORMED, Messages
from gyroless_attitude.recordings import bag_reader, mcap_storage
from gyroless_attitude.recordings.recording import TopicInfo
from gyroless_attitude.recordings.source import open_recording
from gyroless_attitude.recordings.sqlite_salvage import page_runs, salvaged

# Enough for several chunks in each format, and for a second level in SQLite's tree.
MESSAGES = random_messages(2000)
FEW = MESSAGES[:200]
KINDS = [
    ("sqlite3", None),
    ("sqlite3", "file"),
    ("sqlite3", "message"),
    ("mcap", None),
    ("mcap", "file"),
    ("mcap", "message"),
    ("mcap", "storage"),
    ("ros1", None),
    ("ros1", "bz2"),
    ("ros1", "lz4"),
]


@pytest.fixture(scope="module")
def many():
    return {ros1: records(MESSAGES, ros1=ros1) for ros1 in (False, True)}


@pytest.fixture(scope="module", params=KINDS, ids=lambda kind: "-".join(filter(None, kind)))
def stored(request, many, tmp_path_factory):
    """The storage file of a bag that has a type of its own beside ours."""
    storage, compression = request.param
    strange = [("/camera", "our_msgs/msg/Picture", EPOCH_NS, b"\xff" * 20_000)]
    return write_bag(tmp_path_factory.mktemp("bag") / "bag", strange + many[storage == "ros1"], storage, compression)


def mcap_record(opcode, *parts):
    body = b"".join(struct.pack("<I", len(part)) + part.encode() if isinstance(part, str) else part for part in parts)
    return struct.pack("<BQ", opcode, len(body)) + body


def test_every_message_is_read_and_counted(stored):
    beside = sorted(stored.parent.iterdir())
    for path in (stored, stored.parent) if len(beside) > 1 else (stored,):
        messages, notes = read_all(path)
        assert_same(messages, MESSAGES)
        assert notes == ""
    with open_recording(stored) as recording:
        assert recording.topics[:2] == [
            TopicInfo("/camera", "our_msgs/msg/Picture", 1),
            TopicInfo("/imu/mag", FIELD, 2000),
        ]
        receipts = list(recording.receipts(["/camera", "/imu/mag"]))
    for topic, expected in (("/camera", [EPOCH_NS]), ("/imu/mag", MESSAGES.stamp_ns[4::5])):
        np.testing.assert_array_equal(np.concatenate([times for name, times in receipts if name == topic]), expected)
    assert sorted(stored.parent.iterdir()) == beside


@pytest.mark.parametrize(("share", "zeros"), [(0.3, 0), (0.8, 100_000)])
def test_a_bag_cut_off_by_a_power_loss_gives_what_is_whole(stored, tmp_path, share, zeros):
    content = stored.read_bytes()
    (tmp_path / f"cut{stored.suffix}").write_bytes(content[: int(share * len(content))] + bytes(zeros))
    messages, notes = read_all(tmp_path / f"cut{stored.suffix}")
    assert len(messages) > (share - 0.1) * len(MESSAGES)
    assert_same(messages, MESSAGES[: len(messages)])
    assert f"{len(messages) + 1:,} whole messages" in notes
    assert re.search(r"cut off.* end \d\.\d{3} s after the first, at 2023-11-14 22:13:2", notes)


@pytest.mark.parametrize("storage", ["sqlite3", "mcap", "ros1"])
def test_any_damage_gives_messages_or_a_message(tmp_path, storage):
    whole = write_bag(tmp_path / "bag", records(FEW[:20], ros1=storage == "ros1"), storage).read_bytes()
    rng, opened = np.random.default_rng(0), 0
    for _ in range(150):
        content = np.frombuffer(whole, np.uint8).copy()
        content[rng.choice(np.flatnonzero(content & ~np.uint8(32)), 8)] = rng.choice([0, 1, 5, 6, 127, 255], 8)
        (tmp_path / "damaged").write_bytes(content[: int(len(whole) * rng.uniform(0, 3))].tobytes())
        with contextlib.suppress(InputError):
            opened += read_all(tmp_path / "damaged")[0] is not None
    assert opened > 50


def test_a_damaged_chunk_costs_only_itself(tmp_path, many):
    file = write_bag(tmp_path / "bag", many[False], "mcap", "storage")
    content = bytearray(file.read_bytes())
    content[content.index(b"\x28\xb5\x2f\xfd")] = 0
    file.write_bytes(content)
    messages, notes = read_all(file)
    assert_same(messages, MESSAGES[-len(messages) :])
    assert len(messages) > len(MESSAGES) / 2
    assert "damaged after byte" in notes


def test_a_ros1_bag_that_was_never_closed(tmp_path):
    content = bytearray(write_bag(tmp_path / "bag", records(FEW[:50], ros1=True), "ros1").read_bytes())
    lengths = content.index(b"size=") + 5
    data = lengths + 4  # the size is the chunk header's last field, and the data's length comes next
    end = data + 4 + int.from_bytes(content[data : data + 4], "little")
    content[lengths : lengths + 4] = content[data : data + 4] = bytes(4)
    (tmp_path / "flight.bag.active").write_bytes(content[: end - 100])
    messages, notes = read_all(tmp_path / "flight.bag.active")
    assert_same(messages, FEW[:49])
    assert "cut off" in notes


def test_a_ros1_messages_header_fields_may_come_in_any_order(tmp_path):
    file, orders = write_bag(tmp_path / "bag", records(FEW, ros1=True), "ros1"), cycle(permutations((1, 2, 3)))
    header = rb"(?s)(\x04\0\0\0op=\x02)(\x09\0\0\0conn=.{4})(\x0d\0\0\0time=.{8})"
    content, count = re.subn(header, lambda match: b"".join(match.group(*next(orders))), file.read_bytes())
    file.write_bytes(content)
    assert count == len(FEW)
    assert_same(read_all(file)[0], FEW)


def test_messages_still_in_sqlites_write_ahead_log(tmp_path):
    file = write_bag(tmp_path / "bag", records(FEW[:5]))
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        rows = [(TOPICS.index(topic) + 1, time_ns, payload) for topic, _, time_ns, payload in records(FEW[5:])]
        database.executemany("INSERT INTO messages (topic_id, timestamp, data) VALUES (?, ?, ?)", rows)
        database.commit()
        crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    before = {path: path.read_bytes() for path in crashed.iterdir()}
    assert_same(read_all(crashed)[0], FEW)
    assert {path: path.read_bytes() for path in crashed.iterdir()} == before


@pytest.mark.parametrize("page_size", [512, 4096, 65536])
def test_salvaged_pages_give_the_rows_that_sqlite_gives(tmp_path, page_size):
    file, rng = write_bag(tmp_path / "bag", records(FEW[:1])), np.random.default_rng(0)
    edges = [0, 1, -1, *(sign * 2**bits for bits in (7, 15, 23, 31, 47, 61) for sign in (1, -1))]
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.executescript(f"PRAGMA page_size = {page_size}; VACUUM; ALTER TABLE messages ADD COLUMN later")
        ids = rng.permutation(np.unique(rng.integers(-(2**62), 2**62, 4000) >> rng.integers(0, 60, 4000))).tolist()
        sizes = rng.choice([0, 1, 57, 58, 400, 70_000], len(ids), p=[0.1, 0.1, 0.2, 0.2, 0.39, 0.01]).tolist()
        rows = [
            (i, int(rng.choice(edges)), int(rng.choice(edges)), rng.bytes(n)) for i, n in zip(ids, sizes, strict=True)
        ]
        database.executemany("REPLACE INTO messages VALUES (?, ?, ?, ?, 'x')", rows)
        database.executescript("DELETE FROM messages WHERE id BETWEEN 1000 AND 10000000; VACUUM")
        expected = database.execute("SELECT topic_id, timestamp, iif(length(data) > 400, x'', data) FROM messages")
        expected = expected.fetchall()
    found = []
    for part in (salvaged(file, run, -(2**63), edges) for run in page_runs(file)):
        found += zip(part.key.tolist(), part.time_ns.tolist(), part.split(), strict=True)
    assert sorted(found) == sorted(expected)


def test_a_hole_in_an_sqlite_file_costs_only_its_pages(tmp_path, many):
    file = write_bag(tmp_path / "bag", many[False])
    content = bytearray(file.read_bytes())
    at = content.index(many[False][9000][3]) // 4096 * 4096
    content[at : at + 4096] = bytes(4096)
    file.write_bytes(content)
    messages, notes = read_all(file)
    assert 0 < len(MESSAGES) - len(messages) < 20
    assert_same(messages, MESSAGES[np.isin(MESSAGES.stamp_ns, messages.stamp_ns)])
    assert "damaged" in notes


def bare_mcap(path, its_records, encodings=("cdr",) * 5):
    content = mcap_storage.MAGIC + mcap_record(1, "ros2", "")
    for index, (topic, type_name, time_ns, payload) in enumerate(its_records):
        key = struct.pack("<H", index % 5 + 1)
        if index < 5:
            content += mcap_record(3, key, type_name, "", "") + mcap_record(4, key, key, topic, encodings[index], "")
        content += mcap_record(5, key, struct.pack("<IQQ", 0, time_ns, 0), payload)
    path.write_bytes(content + mcap_record(15, bytes(4)) + mcap_record(2, bytes(20)) + mcap_storage.MAGIC)
    return path


@pytest.mark.parametrize("separator", ["/", "::"], ids=["msg", "idl"])
def test_mcap_without_chunks_or_summary(tmp_path, monkeypatch, separator):
    monkeypatch.setattr(mcap_storage, "_RUN_BYTES", 5000)
    rows = [(topic, type_name.replace("/", separator), *rest) for topic, type_name, *rest in records(FEW)]
    messages, notes = read_all(bare_mcap(tmp_path / "fast.mcap", rows))
    assert_same(messages, FEW)
    assert notes == ""


@pytest.mark.parametrize("encoding", ["json", "protobuf"])
def test_an_mcap_in_another_encoding_is_named(tmp_path, encoding):
    with pytest.raises(InputError, match=f"/imu0/data_raw, .* encoded in {encoding}.*ros2 bag record"):
        read_all(bare_mcap(tmp_path / "all.mcap", records(FEW), [encoding] * 5))
    messages, notes = read_all(bare_mcap(tmp_path / "one.mcap", records(FEW), ["cdr"] * 4 + [encoding]))
    assert_same(messages, FEW[FEW.channel < 4])
    assert f"/imu/mag encoded in {encoding}" in notes


def test_an_mcap_of_idl_types_in_xcdr2_is_named(tmp_path):
    rows = [(*rest, b"\0\7" + payload[2:]) for *rest, payload in records(FEW)]
    assert "encoded in XCDR2" in read_all(bare_mcap(tmp_path / "in.mcap", rows))[1]


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_split_bag_with_and_without_its_metadata(tmp_path, storage):
    folder, names = tmp_path / "split", []
    folder.mkdir()
    for index in range(12):
        part = write_bag(tmp_path / str(index), records(FEW[10 * index : 10 * index + 10]), storage)
        names.append(f"split_{index}{part.suffix}.zstd")
        (folder / names[-1]).write_bytes(zstd().compress(part.read_bytes()))
    shutil.copy(part, folder / names[-1].removesuffix(".zstd"))
    assert_same(read_all(folder)[0], FEW[:120])

    paths = "".join(f"    - split/{name}\n" for name in [*names, "split_12.db3"])
    (folder / "metadata.yaml").write_text(
        f"rosbag2_bagfile_information:\n  relative_file_paths:\n{paths}  version: 4\n"
    )
    messages, notes = read_all(folder / "metadata.yaml")
    assert_same(messages, FEW[:120])
    assert "lists split_12.db3, which the folder lacks" in notes


@pytest.mark.parametrize(
    ("storage", "form"),
    [
        ("mcap", "{0}_flight_2026_06_01-12_00_{0:02}.mcap"),
        ("sqlite3", "{0}_run_2_2026_06_01-12_{0:02}_00.db3"),
        ("mcap", "{0}_2026_06_01-12_00_{0:02}.mcap"),
        ("mcap", "rosbag2_2026_06_01-12_00_00_{0}.mcap"),
        ("mcap", "3_flight_{0}.mcap"),
        ("ros1", "flight_2026-06-01-12-00-{0:02}_{0}.bag"),
    ],
)
def test_the_parts_of_a_bag_are_known_by_any_recorders_names(tmp_path, storage, form):
    (folder := tmp_path / "split").mkdir()
    for index in range(11):
        part = records(FEW[10 * index : 10 * index + 10], ros1=storage == "ros1")
        write_bag(tmp_path / str(index), part, storage).rename(folder / form.format(index))
    messages, notes = read_all(folder)
    assert_same(messages, FEW[:110])
    assert notes == ""


@pytest.mark.parametrize("storage", ["sqlite3", "mcap", "ros1"])
def test_a_bag_written_topic_by_topic_is_read_by_time(tmp_path, many, storage):
    by_topic = sorted(many[storage == "ros1"], key=lambda record: record[0])
    assert_same(read_all(write_bag(tmp_path / "bag", by_topic, storage))[0], MESSAGES)


def test_the_order_is_that_of_receipt_and_not_of_stamps(tmp_path):
    late = [(topic, kind, time + 20_000_000 * (topic == TOPICS[1]), data) for topic, kind, time, data in records(FEW)]
    order = np.argsort([record[2] for record in late], kind="stable")
    assert_same(read_all(write_bag(tmp_path / "bag", late))[0], FEW[order])


@pytest.mark.parametrize("storage", ["sqlite3", "mcap", "ros1"])
def test_passes_stay_apart_when_the_recorders_clock_steps_back(tmp_path, many, storage):
    file = write_bag(tmp_path / "bag", many[storage == "ros1"][:4000] * 2, storage)
    assert_same(read_all(file)[0], Messages.concatenate([MESSAGES[:4000]] * 2))


def test_a_malformed_message_is_flagged_and_the_rest_read(tmp_path):
    its_records = records(FEW)
    its_records[7] = (*its_records[7][:3], b"\0\1\0\0short")
    messages, _ = read_all(write_bag(tmp_path / "bag", its_records))
    assert np.flatnonzero(messages.flag == MALFORMED).tolist() == [7]
    assert_same(messages[8:], FEW[8:])


def test_a_namespace_is_found_and_two_are_refused(tmp_path):
    assert_same(read_all(write_bag(tmp_path / "one", records(FEW, "/fleet/uav1")))[0], FEW)
    truth = [("/uav1/truth/attitude", QUATERNION, EPOCH_NS, serialise(QUATERNION, EPOCH_NS, [0, 0, 0, 1]))]
    file = write_bag(tmp_path / "two", records(FEW, "/uav1") + records(FEW[:3], "/uav2") + truth)
    with pytest.raises(InputError, match=r"/uav1, /uav2\. Choose one, as in --namespace /uav2"):
        read_all(file)
    for namespace, expected in (("uav1", FEW), ("/uav2/", FEW[:3])):
        with open_recording(file, namespace) as recording:
            (batch,) = recording.read(recording.resolve(Config()))
        assert_same(batch.messages, expected)
        assert (batch.truth is not None) == (namespace == "uav1")


def test_a_missing_or_mistyped_topic_is_named_beside_those_present(tmp_path):
    config = replace(Config(), magnetometers=(Magnetometer("mag", topic="/uav/imu0/data_raw"),), use_velocity=True)
    with open_recording(write_bag(tmp_path / "bag", records(FEW, "/uav"))) as recording:
        assert recording.describe_missing(Config()) is None
        assert recording.resolve(config)[3:] == ["/uav/imu3/data_raw", None, None]
        text = recording.describe_missing(config)
    assert "mag (/uav/imu0/data_raw): its messages are sensor_msgs/msg/Imu, which cannot be used" in text
    assert "no messages on /uav/velocity (TwistStamped, for velocity)" in text
    assert "It has /uav/imu/mag (40 MagneticField), /uav/imu0/data_raw (40 Imu)" in text


def test_truth_is_joined_across_batches_and_interpolated(tmp_path, many, monkeypatch):
    monkeypatch.setattr(bag_reader, "_BATCH_ROWS", 1)
    stamps = MESSAGES.stamp_ns[::5].tolist()
    truth = [("/truth/attitude", QUATERNION, stamp, serialise(QUATERNION, stamp, [0, 0, 0, 1])) for stamp in stamps]
    truth += [
        ("/truth/angular_velocity", VECTOR, stamp, serialise(VECTOR, stamp, [index, 0, 0]))
        for index, stamp in list(enumerate(stamps))[::7]
    ]
    file = write_bag(tmp_path / "bag", sorted(many[False] + truth, key=lambda record: record[2]), "mcap")
    with open_recording(file) as recording:
        truths = [batch.truth for batch in recording.read(TOPICS)]
    assert len(truths) > 2
    assert np.concatenate([truth.stamp_ns for truth in truths]).tolist() == stamps
    rate = np.concatenate([truth.angular_velocity[:, 0] for truth in truths])
    np.testing.assert_allclose(rate, np.where(np.arange(2000) <= 1995, np.arange(2000), np.nan))


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "has no .mcap, .db3 or .csv file; it holds nothing"),
        ({"a_0.db3": b""}, "a_0.db3 is empty"),
        ({"a_0.db3.zstd": b"\x28\xb5\x2f\xfd\x00"}, "is cut off too early to unpack"),
        ({"a_0.mcap": b"version https"}, "is not an MCAP, SQLite or ROS 1"),
        ({"0_a_2026_06_01-12_00_00.mcap": b"", "0_a_2026_06_02-09_00_00.mcap": b""}, "holds several recordings"),
        ({"0_a_2026_06_01-12_00_00.mcap": b"", "1_b_2026_06_01-12_00_09.mcap": b""}, "holds several recordings"),
        ({"a_0.mcap": b"", "b_0.mcap": b""}, "holds several recordings"),
    ],
)
def test_a_folder_that_is_no_bag_is_refused(tmp_path, files, cause):
    for name, content in files.items():
        if name.endswith(".zstd"):
            zstd()
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_all(tmp_path)


def test_another_programs_database_is_refused(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "other.db3")) as database:
        database.execute("CREATE TABLE things (name)")
    with pytest.raises(InputError, match="not a ROS 2 bag"):
        read_all(tmp_path / "other.db3")
