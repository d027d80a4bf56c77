"""Writes ROS 2 bags: SQLite storage with version 8 metadata, which Humble and every later release can play."""

from __future__ import annotations

import errno
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..base.arrays import Floats, Ints
from ..base.errors import InputError
from ..data.cdr import Encoder

_ROOT = "rosbag2_bagfile_information"
_LONGEST_PAUSE_NS = 600 * 10**9
_ROWS_PER_INSERT = 256  # a statement for each row would take twice as long


class BagWriter:
    """Adds messages to a bag's database, many at a time."""

    def __init__(self, database: sqlite3.Connection, encoders: Mapping[str, Encoder]) -> None:
        self._database = database
        self._encoders = list(encoders.values())
        ids = dict(database.execute("SELECT name, id FROM topics"))
        self._ids = np.array([ids[name] for name in encoders])
        self._last_stamp_ns = 0
        self.counts = np.zeros(len(encoders), np.int64)
        self.first_ns = self.last_ns = 0

    def write(self, topics: Sequence[tuple[Ints, Floats]], order: Ints) -> None:
        """Write stamps (n,) and doubles (n, k) for each topic. `order` sorts all of them, end to end, for playing."""
        stamp_ns = np.concatenate([stamps for stamps, _ in topics])[order]
        if not len(stamp_ns):
            return
        if np.abs(stamp_ns).max() >= 2**31 * 10**9:
            raise InputError("The recording has times past 2.1e9 s, which ROS stamps cannot hold. Write CSV instead.")
        counts = [len(stamps) for stamps, _ in topics]
        payloads = chain.from_iterable(e.encode_many(*topic) for e, topic in zip(self._encoders, topics, strict=True))
        cells = np.empty((len(order), 3), object)
        cells[:, 0] = np.repeat(self._ids, counts)[order]
        cells[:, 1] = self._receipt_times(stamp_ns)
        cells[:, 2] = np.array(list(payloads), object)[order]
        whole = len(cells) - len(cells) % _ROWS_PER_INSERT
        for rows, width in ((cells[:whole], _ROWS_PER_INSERT), (cells[whole:], 1)):
            insert = "INSERT INTO messages (topic_id, timestamp, data) VALUES " + ", ".join(["(?, ?, ?)"] * width)
            self._database.executemany(insert, rows.reshape(-1, 3 * width).tolist())
        self.counts += counts

    def _receipt_times(self, stamp_ns: Ints) -> Ints:
        """The stamps with their clock's jumps taken out, so that the bag plays in this order and without hanging."""
        if not self.counts.any():
            self._last_stamp_ns = int(stamp_ns[0])
            self.first_ns = self.last_ns = max(self._last_stamp_ns, 0)
        time_ns = self.last_ns + np.cumsum(np.diff(stamp_ns, prepend=self._last_stamp_ns).clip(0, _LONGEST_PAUSE_NS))
        self._last_stamp_ns, self.last_ns = int(stamp_ns[-1]), int(time_ns[-1])
        return np.asarray(time_ns)


@contextmanager
def write_bag(folder: Path, encoders: Mapping[str, Encoder]) -> Iterator[BagWriter]:
    """Make a bag with a topic for each of `encoders`, by its full name."""
    folder.mkdir()
    storage = folder / f"{folder.name}_0.db3"
    try:
        metadata = _make_empty_bag(storage, encoders)
        with closing(sqlite3.connect(storage)) as database:
            # The caller discards the folder on any failure, so there is nothing to roll back.
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            writer = BagWriter(database, encoders)
            yield writer
            _complete(metadata, storage.name, writer)
            database.execute("UPDATE metadata SET metadata = ?", (_dump(metadata),))
            database.commit()
    except sqlite3.DatabaseError as error:
        # SQLite tells a quota, or a limit on a file's size, only as an error of the disk.
        code = errno.ENOSPC if "disk" in str(error) else errno.EIO
        raise OSError(code, str(error), str(storage)) from None
    (folder / "metadata.yaml").write_text(_dump({_ROOT: metadata}), "utf-8")


def _make_empty_bag(storage: Path, encoders: Mapping[str, Encoder]) -> dict[str, Any]:
    """Have rosbags lay out the tables, topics and type definitions, and return its metadata.

    The messages are added afterwards, because its own `write` takes longer than all the rest of a replay.
    """
    from rosbags import interfaces as qos
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_typestore

    typestore = get_typestore(Stores.ROS2_JAZZY)
    unset, policies = qos.QosTime(0, 0), (qos.QosReliability.RELIABLE, qos.QosDurability.TRANSIENT_LOCAL)
    latched = qos.Qos(qos.QosHistory.KEEP_LAST, 1, *policies, unset, unset, qos.QosLiveliness.AUTOMATIC, unset, False)
    # It puts the path into a URI unescaped, so it is not given the user's.
    with tempfile.TemporaryDirectory(prefix="gyroless-") as scratch:
        bag = Path(scratch, "empty")
        with Writer(bag, version=8) as writer:
            for name, encoder in encoders.items():
                offered = [latched] if encoder.kind.name.startswith("std_msgs/") else []  # sent only at a change
                writer.add_connection(name, encoder.kind.name, typestore=typestore, offered_qos_profiles=offered)
        shutil.copyfile(next(bag.glob("*.db3")), storage)
        return dict(yaml.safe_load((bag / "metadata.yaml").read_text("utf-8"))[_ROOT])


def _complete(metadata: dict[str, Any], file_name: str, writer: BagWriter) -> None:
    for part in (metadata, metadata["files"][0]):
        part["starting_time"] = {"nanoseconds_since_epoch": writer.first_ns}
        part["duration"] = {"nanoseconds": writer.last_ns - writer.first_ns}
        part["message_count"] = int(writer.counts.sum())
    metadata["relative_file_paths"], metadata["files"][0]["path"] = [file_name], file_name
    for topic, count in zip(metadata["topics_with_message_count"], writer.counts.tolist(), strict=True):
        topic["message_count"] = count


def _dump(tree: dict[str, Any]) -> str:
    return str(yaml.safe_dump(tree, width=10_000, allow_unicode=True))
