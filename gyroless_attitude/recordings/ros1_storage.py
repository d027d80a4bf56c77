"""ROS 1 bags (format 2.0), read from the front so that one without its index reads like any other."""

from __future__ import annotations

import io
import struct
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ..base.arrays import Bools, Ints
from ..base.errors import InputError
from ..data.cdr import gather
from .compression import decompress
from .storage import MAX_CHUNK_BYTES, Location, Payloads, Storage, Topic, written_size

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _BAG_HEADER, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = (bytes([opcode]) for opcode in range(2, 8))
_MAX_HEADER_BYTES = 1 << 20
_LENGTH, _TIME = struct.Struct("<I"), struct.Struct("<II")

# A message's header, in the two orders that the C++ and the Python writers give its fields.
_USUAL_TEXT = {"length": b"\x26\0\0\0", "op": b"\4\0\0\0op=\2", "conn": b"\x09\0\0\0conn=", "time": b"\x0d\0\0\0time="}
_OP, _CONN = [("op", "V8")], [("conn", "V9"), ("key", "<u4")]
_USUAL_HEADERS = [
    np.dtype([("length", "V4"), *middle, ("time", "V9"), ("seconds", "<u4"), ("nanoseconds", "<u4"), ("size", "<u4")])
    for middle in (_CONN + _OP, _OP + _CONN)
]
_USUAL_BYTES = _USUAL_HEADERS[0].itemsize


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
            return _payloads(b"", np.empty((0, 4), np.int64))
        size, method = chunk.number(b"size"), chunk.fields.get(b"compression", b"").decode(errors="replace")
        self._check_size(size)
        data = decompress(method, raw[chunk.start :], size or MAX_CHUNK_BYTES)
        bounds, stream = np.array(_walk(data), np.int64), io.BytesIO(data)
        rows, is_message = _usual_messages(data, bounds)
        for index in np.flatnonzero(~is_message):
            record = _record_at(stream, int(bounds[index]))
            if record and record.opcode == _MESSAGE:
                seconds, nanoseconds = _TIME.unpack(record.fields.get(b"time", b"")[:8].ljust(8, b"\0"))
                time_ns = seconds * 10**9 + nanoseconds
                rows[index] = record.start, record.end - record.start, record.number(b"conn"), time_ns
                is_message[index] = True
            elif record and record.opcode == _CONNECTION:
                self._declare(record, data[record.start : record.end])
        if chunk.end == len(raw) and bounds[-1] != size:
            self._note_damage(location)
        return _payloads(data, rows[is_message])

    def _declare(self, record: _Record, data: bytes) -> None:
        name, type_name = record.fields.get(b"topic", b""), _fields(data).get(b"type", b"unknown")
        topic = Topic.recorded_as(name.decode(errors="replace"), type_name.decode(errors="replace"), "ros1")
        self.topics.setdefault(record.number(b"conn"), topic)


def _payloads(data: bytes, rows: Ints) -> Payloads:
    """From rows (N, 4) of start, size, key and time_ns."""
    return Payloads(np.frombuffer(data, np.uint8), *rows.T)


def _walk(data: bytes) -> list[int]:
    """The starts of the whole records with which `data` begins, and where the last one ends."""
    bounds, position, unpack = [0], 0, _LENGTH.unpack_from
    with suppress(struct.error):
        while 0 < (length := unpack(data, position)[0]) <= _MAX_HEADER_BYTES:
            position += length + 8 + unpack(data, position + length + 4)[0]
            if position > len(data):
                break
            bounds.append(position)
    return bounds


def _usual_messages(data: bytes, bounds: Ints) -> tuple[Ints, Bools]:
    """Rows (N, 4) as for `_payloads`, and which (N,) are filled in: the messages whose header is the usual one.

    Reading those all at once is several times as quick as parsing each header.
    """
    rows, is_usual = np.zeros((len(bounds) - 1, 4), np.int64), np.zeros(len(bounds) - 1, bool)
    long_enough = np.flatnonzero(np.diff(bounds) >= _USUAL_BYTES)
    for layout in _USUAL_HEADERS:
        heads = gather(np.frombuffer(data, np.uint8), bounds[long_enough], layout)[:, 0]
        fits = np.logical_and.reduce([heads[name] == np.void(text) for name, text in _USUAL_TEXT.items()])
        index, heads = long_enough[fits], heads[fits]
        time_ns = heads["seconds"].astype(np.int64) * 10**9 + heads["nanoseconds"]
        rows[index] = np.column_stack([bounds[index] + _USUAL_BYTES, heads["size"], heads["key"], time_ns])
        is_usual[index] = True
    return rows, is_usual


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
