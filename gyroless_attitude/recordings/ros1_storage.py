"""ROS 1 bags (format 2.0), read from the front so that one without its index reads like any other."""

from __future__ import annotations

import io
import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ..errors import InputError
from .compression import decompress
from .storage import MAX_CHUNK_BYTES, Location, Payloads, Storage, Topic, written_size

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _BAG_HEADER, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = (bytes([opcode]) for opcode in range(2, 8))
_MAX_HEADER_BYTES = 1 << 20
_LENGTH = struct.Struct("<I")


@dataclass
class _Record:
    fields: dict[bytes, bytes]
    start: int  # of its data
    end: int

    @property
    def opcode(self) -> bytes | None:
        return self.fields.get(b"op")

    def number(self, name: bytes) -> int:
        return int.from_bytes(self.fields.get(name, b"")[:4], "little")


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
                    self._add_unindexed_chunk((position, max(written, record.start)))
                    return False
                if record.end > size:
                    return False
                if record.opcode == _CONNECTION:
                    self._declare(record, self._read((record.start, record.end)))
                summarised += record.opcode == _CHUNK_INFO
                position = (
                    self._survey_chunk(file, (position, record.end), written) if record.opcode == _CHUNK else record.end
                )
        return position == size and summarised == len(self.chunks) == header.number(b"chunk_count")

    def _survey_chunk(self, file: BinaryIO, location: Location, size: int) -> int:
        """Note a chunk, from the indexes that follow it if they are all there. Returns where they end."""
        position, keys, times = location[1], [], []
        while (record := _record_at(file, position)) and record.opcode == _INDEX:
            if record.end > size or (record.end - record.start) % 12:
                break
            entries = np.frombuffer(self._read((record.start, record.end)), "<u4").reshape(-1, 3).astype(np.int64)
            times.append((entries[:, 0] * 10**9 + entries[:, 1])[np.argsort(entries[:, 2])])
            keys.append(np.full(len(entries), record.number(b"conn")))
            position = record.end
        if keys and record and record.opcode != _INDEX:
            self._add_chunk(location, np.concatenate(keys), np.concatenate(times))
        else:
            self._add_unindexed_chunk(location)
        return position

    def load(self, location: Location) -> Payloads:
        raw = self._read(location)
        chunk = _record_at(io.BytesIO(raw), 0)
        if chunk is None:
            return _payloads(b"", [])
        size, method = chunk.number(b"size"), chunk.fields.get(b"compression", b"").decode(errors="replace")
        self._check_size(size)
        data = decompress(method, raw[chunk.start :], size or MAX_CHUNK_BYTES)
        stream, position, rows = io.BytesIO(data), 0, []
        while (record := _record_at(stream, position)) and record.end <= len(data):
            if record.opcode == _MESSAGE:
                nanoseconds, seconds = divmod(int.from_bytes(record.fields.get(b"time", b"")[:8], "little"), 1 << 32)
                rows.append(
                    (record.start, record.end - record.start, record.number(b"conn"), seconds * 10**9 + nanoseconds)
                )
            elif record.opcode == _CONNECTION:
                self._declare(record, data[record.start : record.end])
            position = record.end
        if chunk.end == len(raw) and position != size:
            self._note_damage(location)
        return _payloads(data, rows)

    def _declare(self, record: _Record, data: bytes) -> None:
        name, type_name = record.fields.get(b"topic", b""), _fields(data).get(b"type", b"unknown")
        topic = Topic.recorded_as(name.decode(errors="replace"), type_name.decode(errors="replace"), is_ros1=True)
        self.topics.setdefault(record.number(b"conn"), topic)


def _payloads(data: bytes, rows: list[tuple[int, int, int, int]]) -> Payloads:
    """From (start, size, key, time_ns) for each message."""
    return Payloads(np.frombuffer(data, np.uint8), *np.array(rows, np.int64).reshape(-1, 4).T)


def _record_at(file: BinaryIO, position: int) -> _Record | None:
    """The record at `position`, whose data may run past the file's end, or None if its header is not whole."""
    file.seek(position)
    length = int.from_bytes(file.read(4), "little")
    if not 0 < length <= _MAX_HEADER_BYTES or len(header := file.read(length + 4)) < length + 4:
        return None
    start = position + length + 8
    return _Record(_fields(header[:length]), start, start + _LENGTH.unpack_from(header, length)[0])


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, position = {}, 0
    while position + 4 <= len(header):
        end = position + 4 + _LENGTH.unpack_from(header, position)[0]
        name, _, value = header[position + 4 : end].partition(b"=")
        fields[name], position = value, end
    return fields
