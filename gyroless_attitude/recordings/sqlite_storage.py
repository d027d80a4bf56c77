"""rosbag2's SQLite files."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Collection
from contextlib import closing
from functools import partial

import numpy as np

from ..base.arrays import Ints
from ..base.errors import InputError
from .sqlite_salvage import page_runs, salvaged
from .storage import Payloads, Storage, Topic

MAGIC = b"SQLite format 3\0"

_CHUNK_ROWS = 8192
_INTEGERS = re.compile("[-,0-9]+")
# A column comes several times as quickly in one string as it does row by row.
_NEXT_ROWS = f"""SELECT max(id), count(*), group_concat(topic_id), group_concat(timestamp)
    FROM messages WHERE id > ?1 AND id < (SELECT min(id) FROM messages WHERE id > ?1) + {_CHUNK_ROWS}"""
_PAYLOADS = (
    "SELECT CAST(ifnull(data, '') AS BLOB) FROM messages WHERE id > ? AND id <= ? AND topic_id IN ({}) ORDER BY id"
)


class SqliteStorage(Storage):
    """Its chunks are runs of rows as far as SQLite can read, and then runs of salvaged pages."""

    def _survey(self) -> bool:
        last_id = -(2**63)
        try:
            with closing(self._connect()) as database:
                if database.execute("SELECT count(*) FROM pragma_table_info('messages')").fetchone()[0] < 4:
                    raise InputError(
                        f"{self.path} is an SQLite file, but not a ROS 2 bag or too damaged to tell. Name a bag."
                    )
                for key, name, kind in database.execute("SELECT id, name, type FROM topics WHERE name NOT NULL"):
                    self.topics[key] = Topic.recorded_as(str(name), str(kind))
                while (rows := _next_rows(database, last_id))[0] is not None:
                    self._add_chunk(partial(self._load, last_id), *rows[1:])
                    last_id = rows[0]
            return True
        except (sqlite3.DatabaseError, UnicodeDecodeError):
            for run in page_runs(self.path):
                self._add_chunk(partial(self._salvage, run, last_id))
            return False

    def _connect(self) -> sqlite3.Connection:
        # `immutable` keeps SQLite from making its -shm and -wal files beside the user's bag.
        database = sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)
        database.text_factory = lambda text: text.decode(errors="replace")
        database.execute("PRAGMA writable_schema = ON")  # lets it open a file shorter than its header says
        database.execute("PRAGMA cache_size = -8000")  # KiB: a chunk, which is scanned twice
        return database

    def _load(self, after_id: int, keys: Collection[int]) -> Payloads:
        try:
            with closing(self._connect()) as database:
                last_id, key, time_ns = _next_rows(database, after_id)
                rows = database.execute(_PAYLOADS.format(",".join(map(str, keys))), (after_id, last_id))
                return Payloads.joined([data for (data,) in rows], key, time_ns, np.isin(key, list(keys)))
        except (sqlite3.DatabaseError, ValueError):
            self.notes.add(f"{self.path.name} is damaged, or still being recorded. Some messages were left out.")
            return Payloads.joined([], *np.zeros((3, 0), np.int64))

    def _salvage(self, run: range, after_id: int, _: Collection[int]) -> Payloads:
        return salvaged(self.path, run, after_id, self.topics)


def _next_rows(database: sqlite3.Connection, after_id: int) -> tuple[int, Ints, Ints]:
    """The last id, and the topics' keys (N,) and the times (N,), of the rows that follow one."""
    last_id, count, *columns = database.execute(_NEXT_ROWS, (after_id,)).fetchone()
    key, time_ns = (
        np.fromstring(text if _INTEGERS.fullmatch(text or "") else "", np.int64, sep=",") for text in columns
    )
    if not len(key) == len(time_ns) == count or (count and last_id <= after_id):
        raise sqlite3.DatabaseError("rows of zeros or rubbish")
    return last_id, key, time_ns
