"""ROS 1 bags (format 2.0), read from the front so that one without its index reads like any other."""

from __future__ import annotations

import io
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

import numpy as np

from ..base.arrays import Ints
from ..base.errors import InputError
from ..data.cdr import gather
from .compression import decompress
from .storage import MAX_CHUNK_BYTES, Location, Payloads, Storage, Topic, written_size

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _BAG_HEADER, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = (bytes([opcode]) for opcode in range(2, 8))
_MAX_HEADER_BYTES = 1 << 20


@dataclass
class _Record:
    fields: dict[bytes, bytes]
    start: int  # of its data
    end: int

    @property
    def opcode(self) -> bytes | None:
        return self.fields.get(b"op")

    def number(self, name: bytes, first: int = 0) -> int:
        return int.from_bytes(self.fields.get(name, b"")[first : first + 4], "little")


class Ros1Storage(Storage):
    """Its chunks are the file's own."""

    def _survey(self) -> bool:
        with self.path.open("rb") as file:
            size, written = file.seek(0, 2), written_size(file)
            header = _record_at(file, len(MAGIC))
            if header is None or header.opcode != _BAG_HEADER:
                return False
            if header.fields.get(b"encryptor"):
                raise InputError(f"{self.path.name} is encrypted. Run 'rosbag decrypt' on it first.")
            position, summarised = header.end, 0
            while record := _record_at(file, position):
                if record.opcode == _CHUNK and not record.start < record.end <= written:
                    # The lengths of the chunk being written stay zero until it is finished.
                    self._add_chunk(partial(self._load, (position, max(written, record.start)), 0))
                    return False
                if record.end > size:
                    return False
                if record.opcode == _CONNECTION:
                    self._declare(record, self._read((record.start, record.end)))
                elif record.opcode == _CHUNK:
                    index = self._index(file, record.end, written)
                    load = partial(self._load, (position, record.end), written)
                    self._add_chunk(load, *(() if index is None else index[1:]))
                summarised += record.opcode == _CHUNK_INFO
                position = record.end
        return position == size and summarised == len(self.chunks) == header.number(b"chunk_count")

    def _index(self, file: BinaryIO, position: int, size: int) -> Ints | None:
        """Offsets, keys and times (3, N) in the file's order, from the indexes after a chunk if they are all there."""
        parts = []
        while (record := _record_at(file, position)) and record.opcode == _INDEX:
            if record.end > size or (record.end - record.start) % 12:
                return None
            self._check_size(record.end - record.start)
            entries = np.frombuffer(file.read(record.end - record.start), "<u4").reshape(-1, 3).astype(np.int64).T
            parts.append(
                [entries[2], np.full_like(entries[2], record.number(b"conn")), entries[0] * 10**9 + entries[1]]
            )
            position = record.end
        return (index := np.hstack(parts))[:, np.argsort(index[0])] if parts and record else None

    def _load(self, location: Location, written: int, _: Collection[int]) -> Payloads:
        raw = self._read(location)
        chunk = _record_at(io.BytesIO(raw), 0) or _Record({}, len(raw), 0)
        size, method = chunk.number(b"size"), chunk.fields.get(b"compression", b"").decode(errors="replace")
        self._check_size(size)
        records = decompress(method, raw[chunk.start :], size or MAX_CHUNK_BYTES)
        data = np.frombuffer(records, np.uint8)
        with self.path.open("rb") as file:
            index = self._index(file, location[1], written)
        if index is not None and np.isin(index[1], list(self.topics)).all():
            # A record is its header and its data, each after its length. The index spares parsing the headers.
            with suppress(IndexError, ValueError):
                start = index[0] + 8 + gather(data, index[0], "<u4")[:, 0]
                length = gather(data, start - 4, "<u4")[:, 0].astype(np.int64)
                if ((index[0] + 8 < start) & (start + length <= np.append(index[0, 1:], len(data)))).all():
                    return Payloads(data, start, length, *index[1:])
        rows, stream, position = [], io.BytesIO(records), 0
        while (record := _record_at(stream, position)) and record.end <= len(records):
            if record.opcode == _MESSAGE:
                time_ns = record.number(b"time") * 10**9 + record.number(b"time", 4)
                rows.append((record.start, record.end - record.start, record.number(b"conn"), time_ns))
            elif record.opcode == _CONNECTION:
                self._declare(record, records[record.start : record.end])
            position = record.end
        if chunk.end == len(raw) and position != size:
            self._note_damage(location)
        return Payloads(data, *np.array(rows, np.int64).reshape(-1, 4).T)

    def _declare(self, record: _Record, data: bytes) -> None:
        name, type_name = record.fields.get(b"topic", b""), _fields(data).get(b"type", b"unknown")
        topic = Topic.recorded_as(name.decode(errors="replace"), type_name.decode(errors="replace"), "ros1")
        self.topics.setdefault(record.number(b"conn"), topic)


def _record_at(file: BinaryIO, position: int) -> _Record | None:
    """The record at `position`, whose data may run past the file's end, or None if its header is not whole."""
    file.seek(position)
    length = int.from_bytes(file.read(4), "little")
    if not 0 < length <= _MAX_HEADER_BYTES or len(header := file.read(length + 4)) < length + 4:
        return None
    start = position + length + 8
    return _Record(_fields(header[:length]), start, start + int.from_bytes(header[length:], "little"))


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, position = {}, 0
    while position + 4 <= len(header):
        end = position + 4 + int.from_bytes(header[position : position + 4], "little")
        name, _, value = header[position + 4 : end].partition(b"=")
        fields[name], position = value, end
    return fields
