"""MCAP files, read from the front so that one without its summary reads like any other."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Collection
from functools import partial
from typing import BinaryIO

import numpy as np

from ..data.cdr import gather
from .compression import decompress
from .storage import Location, Payloads, Storage, Topic, written_size

MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX = 2, 3, 4, 5, 6, 7
_RECORD = struct.Struct("<BQ")  # opcode, length
_CHUNK_HEAD = struct.Struct("<BQ16xQI")  # the same, then the size and checksum of the unpacked records
_MESSAGE_HEAD = np.dtype([("key", "<u2"), ("sequence", "<u4"), ("time_ns", "<i8"), ("published_ns", "<i8")])
_RUN_BYTES = 1 << 20


class McapStorage(Storage):
    """Its chunks are the file's own, or runs of the messages that lie outside any."""

    def _survey(self) -> bool:
        self._types = {0: "unknown"}
        with self.path.open("rb") as file:
            self._size = size = written_size(file)
            position = len(MAGIC)
            while True:
                opcode, end = _record_at(file, position, size)
                if opcode == _CHUNK:
                    end = self._survey_chunk(file, (position, min(end, size)))
                elif opcode == 0 or end > size:
                    return False
                elif opcode == _FOOTER:
                    return True
                elif _SCHEMA <= opcode <= _MESSAGE:
                    end = position + _walk(self._read((position, min(end + _RUN_BYTES, size))))[1]
                    self._add_chunk(partial(self._load, (position, end)))
                position = end

    def _survey_chunk(self, file: BinaryIO, location: Location) -> int:
        """Note a chunk, from the indexes that follow it if they are all there. Returns where they end."""
        position, keys, times = location[1], [], []
        while True:
            opcode, end = _record_at(file, position, self._size)
            if opcode != _MESSAGE_INDEX or end > self._size or (end - position - _RECORD.size) % 16 != 6:
                break
            self._check_size(end - position)
            body = file.read(end - position - _RECORD.size)
            time_ns, offset = np.frombuffer(body[6:], "<i8").reshape(-1, 2).T
            times.append(time_ns[np.argsort(offset)])
            keys.append(np.full(len(offset), int.from_bytes(body[:2], "little")))
            position = end
        index = map(np.concatenate, (keys, times)) if keys and opcode not in (0, _MESSAGE_INDEX) else ()
        self._add_chunk(partial(self._load, location), *index)
        return position

    def _load(self, location: Location, _: Collection[int]) -> Payloads:
        records = self._read(location)
        if records[:1] == bytes([_CHUNK]):
            records = self._unpack(records, location)
        data = np.frombuffer(records, np.uint8)
        starts, end = _walk(records)
        if end < len(records) and location[1] < self._size:
            self._note_damage(location)
        bounds = np.array([*starts, end], np.int64)
        opcode, body, size = data[bounds[:-1]], bounds[:-1] + _RECORD.size, np.diff(bounds) - _RECORD.size
        for index in np.flatnonzero(opcode != _MESSAGE):
            self._declare(int(opcode[index]), records[body[index] : bounds[index + 1]])
        is_message = (opcode == _MESSAGE) & (size >= _MESSAGE_HEAD.itemsize)
        head, skip = gather(data, body[is_message], _MESSAGE_HEAD)[:, 0], _MESSAGE_HEAD.itemsize
        return Payloads(
            data, body[is_message] + skip, size[is_message] - skip, head["key"].astype("i8"), head["time_ns"]
        )

    def _unpack(self, chunk: bytes, location: Location) -> bytes:
        if len(chunk) < _CHUNK_HEAD.size:
            return b""
        _, length, size, checksum = _CHUNK_HEAD.unpack_from(chunk)
        self._check_size(size)
        method, end = _string(chunk, _CHUNK_HEAD.size)
        packed = chunk[end + 8 : end + 8 + int.from_bytes(chunk[end : end + 8], "little")]
        records = decompress(method, packed, size) if packed else b""
        is_cut = len(chunk) < _RECORD.size + length
        if not is_cut and (len(records) != size or (checksum and zlib.crc32(records) != checksum)):
            self._note_damage(location)
            return b""
        return records

    def _declare(self, opcode: int, body: bytes) -> None:
        key, schema = int.from_bytes(body[:2], "little"), int.from_bytes(body[2:4], "little")
        if opcode == _SCHEMA:
            self._types[key] = _string(body, 2)[0]
        elif schema in self._types and key not in self.topics:
            name, end = _string(body, 4)
            self.topics[key] = Topic.recorded_as(name, self._types[schema], _string(body, end)[0])


def _record_at(file: BinaryIO, position: int, size: int) -> tuple[int, int]:
    """The opcode and the end of the record at `position`. The opcode is 0 where there is none."""
    if position + _RECORD.size > size:
        return 0, size
    file.seek(position)
    opcode, length = _RECORD.unpack(file.read(_RECORD.size))
    return opcode, position + _RECORD.size + length


def _walk(records: bytes) -> tuple[list[int], int]:
    """The starts of the whole schemas, channels and messages with which `records` begins, and where they end."""
    starts, position, last, unpack = [], 0, len(records) - _RECORD.size, _RECORD.unpack_from
    while position <= last:
        opcode, length = unpack(records, position)
        if not _SCHEMA <= opcode <= _MESSAGE or position + length > last:
            break
        starts.append(position)
        position += length + 9
    return starts, position


def _string(data: bytes, position: int) -> tuple[str, int]:
    """The string at `position`, and where it ends."""
    end = position + 4 + int.from_bytes(data[position : position + 4], "little")
    return data[position + 4 : min(end, position + 1000)].decode(errors="replace"), end
