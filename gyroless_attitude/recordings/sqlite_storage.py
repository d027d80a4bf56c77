"""rosbag2's SQLite files, and the salvage of those that SQLite itself gives up on."""

from __future__ import annotations

import sqlite3
from collections.abc import Collection
from contextlib import closing
from operator import itemgetter

import numpy as np

from ..errors import InputError
from .storage import Location, Payloads, Storage, Topic, written_size

MAGIC = b"SQLite format 3\0"

_CHUNK_ROWS = 8192
_CHUNK_PAGES = 512
_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type; 8 and 9 are the constants 0 and 1

# Two strings cross into Python far faster than thousands of rows.
_SURVEY = f"""
    SELECT max(id), count(*), group_concat(topic_id + 0), group_concat(CAST(timestamp AS INTEGER))
    FROM (SELECT id, topic_id, timestamp FROM messages WHERE id > ? ORDER BY id LIMIT {_CHUNK_ROWS})
"""


class SqliteStorage(Storage):
    """Its chunks are ranges of row ids or, in a damaged file, ranges of bytes."""

    def _survey(self) -> bool:
        header, size = self._read((0, 100)), self.path.stat().st_size
        self._page_size = int.from_bytes(header[16:18], "big") if header[16:18] != b"\0\1" else 1 << 16
        self._is_whole = size >= max(self._page_size * int.from_bytes(header[28:32], "big"), 512)
        try:
            with self._connect() as database:
                for key, name, type_name in database.execute("SELECT id, name, type FROM topics"):
                    if name is not None:
                        self.topics[key] = Topic.recorded_as(str(name), str(type_name))
                if self._is_whole:
                    self._survey_rows(database)
        except sqlite3.DatabaseError as error:
            if self._is_whole and str(error).startswith("no such"):
                raise InputError(f"{self.path} is an SQLite file but not a ROS 2 bag ({error}). Name a bag.") from None
            self._is_whole = False
        except UnicodeDecodeError:  # in SQLite's message about a garbled schema
            self._is_whole = False
        if not self._is_whole and self._page_size >= 512:
            self.chunks.clear()
            self._survey_pages(size)
        return self._is_whole

    def _connect(self) -> closing[sqlite3.Connection]:
        # `immutable` keeps SQLite from making its -shm and -wal files beside the user's bag.
        database = sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)
        database.text_factory = lambda text: text.decode(errors="replace")
        database.execute("PRAGMA writable_schema = ON")  # lets it open a file shorter than its header says
        return closing(database)

    def _survey_rows(self, database: sqlite3.Connection) -> None:
        after = -(2**63)
        while True:
            last, count, *columns = database.execute(_SURVEY, (after,)).fetchone()
            if not count:
                return
            key, time_ns = (np.fromstring(column or "", np.int64, sep=",") for column in columns)
            if last <= after or not count == len(key) == len(time_ns):
                raise sqlite3.DatabaseError("rows out of order or incomplete")
            self._add_chunk((after, last), key, time_ns)
            after = last

    def _survey_pages(self, size: int) -> None:
        with self.path.open("rb") as file:
            written = written_size(file)
        # A whole page may well end in a few zeros.
        end, step = size if size - written < self._page_size else written, _CHUNK_PAGES * self._page_size
        for start in range(0, end, step):
            self._add_unindexed_chunk((start, min(start + step, end)))

    def load(self, location: Location, keys: Collection[int]) -> Payloads:
        if not self._is_whole:
            return self._salvage(self._read(location))
        query = f"""
            SELECT topic_id, CAST(timestamp AS INTEGER), CAST(ifnull(data, '') AS BLOB) FROM messages
            WHERE id > ? AND id <= ? AND topic_id IN ({", ".join(map(str, keys))}) ORDER BY id
        """
        try:
            with self._connect() as database:
                rows = database.execute(query, location).fetchall()
        except sqlite3.DatabaseError:
            self.notes.add(
                f"{self.path.name} is damaged. Up to {_CHUNK_ROWS} messages were left out at each such place."
            )
            rows = []
        key, time_ns = (np.fromiter(map(itemgetter(column), rows), np.int64, len(rows)) for column in (0, 1))
        payloads = list(map(itemgetter(2), rows))
        size = np.fromiter(map(len, payloads), np.int64, len(rows))
        return Payloads(np.frombuffer(b"".join(payloads), np.uint8), np.cumsum(size) - size, size, key, time_ns)

    def _salvage(self, pages: bytes) -> Payloads:
        """The messages on whole leaf pages. The tree that leads to them may lie in the part that was lost."""
        rows = []
        for page in range(0, len(pages) - self._page_size + 1, self._page_size):
            cells = int.from_bytes(pages[page + 3 : page + 5], "big")
            if pages[page] == _TABLE_LEAF and 8 + 2 * cells <= self._page_size:
                for offset in np.frombuffer(pages, ">u2", cells, page + 8).tolist():
                    rows.append(_message(pages, page + offset, page + self._page_size))
        return Payloads.from_rows(pages, [row for row in rows if row and row[2] in self.topics])


def _message(pages: bytes, position: int, page_end: int) -> tuple[int, int, int, int] | None:
    """A cell's (start, size, key, time_ns), if it has the shape of a row of `messages`: null, two integers, a blob."""
    numbers = []  # the payload's size, the row id, the header's size, and the four columns' serial types
    for _ in range(7):
        value, more = 0, True
        while more and position < page_end:
            value, more = value << 7 & 2**63 - 1 | pages[position] & 127, pages[position] > 127
            position += 1
        numbers.append(value)
    _, _, header_size, row_id, key_type, time_type, blob_type = numbers
    is_message = row_id == 0 and 5 <= header_size <= 9 and blob_type >= 12 and blob_type % 2 == 0
    if not is_message or key_type not in _INTEGER_BYTES or time_type not in _INTEGER_BYTES:
        return None
    values = []
    for serial_type in (key_type, time_type):
        end = position + _INTEGER_BYTES[serial_type]
        values.append(int.from_bytes(pages[position:end], "big", signed=True) + (serial_type == 9))
        position = end
    size = (blob_type - 12) // 2
    # A blob that goes on in other pages is too large to be of a type that is read.
    return position, size if position + size <= page_end else 0, values[0], values[1]
