"""The messages in an SQLite file that SQLite cannot reach, because the pages that lead to them were lost."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

import numpy as np

from ..base.arrays import Ints
from ..data.cdr import Bytes, gather
from .storage import Payloads, written_size

_LEAF = 13  # the first byte of a page that holds rows
_RUN_BYTES = 1 << 21
_SLACK = 128  # bytes; a garbled cell's numbers are read at most this far past the last page
# The length of an integer by its serial type, or -1 if it is none. Types 8 and 9 are the constants 0 and 1.
_INTEGER_BYTES = np.array([-1, 1, 2, 3, 4, 6, 8, -1, 0, 0, -1])


def page_runs(path: Path) -> list[range]:
    """The offsets of the file's whole pages, in runs."""
    with path.open("rb") as file:
        header, size, written = file.read(18), file.seek(0, 2), written_size(file)
    page = int.from_bytes(header[16:], "big") if header[16:] != b"\0\1" else 1 << 16
    if page < 512 or _RUN_BYTES % page:
        return []
    end = (size if size - written < page else written) // page * page  # a whole page may well end in a few zeros
    return [range(first, min(first + _RUN_BYTES, end), page) for first in range(page, end, _RUN_BYTES)]


def salvaged(path: Path, run: range, after_id: int, keys: Collection[int]) -> Payloads:
    """The rows in a run of pages that follow a row's id, and have the shape of a message on one of the topics."""
    data = np.append(np.fromfile(path, np.uint8, run.stop - run.start, offset=run.start), np.zeros(_SLACK, np.uint8))
    page = np.arange(0, len(data) - _SLACK, run.step)
    cells = gather(data, page + 3, ">u2")[:, 0].astype(np.int64)
    cells[(data[page] != _LEAF) | (8 + 2 * cells > run.step)] = 0
    page = np.repeat(page, cells)
    index = np.arange(len(page)) - np.repeat(np.cumsum(cells) - cells, cells)
    position = page + gather(data, page + 8 + 2 * index, ">u2")[:, 0].astype(np.int64).clip(max=run.step)

    # A cell is its row's size and id, a header of its own size and each column's serial type, and the columns.
    row_size, row_id = _varints(data, position), _varints(data, position)
    key_at = position.copy()
    header_size, id_type, key_type, time_type, data_type = (_varints(data, position) for _ in range(5))
    key_size, time_size = (_INTEGER_BYTES[kind.clip(0, 10)] for kind in (key_type, time_type))
    key_at += header_size.clip(0, 32)
    start, size = key_at + key_size + time_size, (data_type - 12) // 2
    key, time_ns = _integers(data, key_at, key_type), _integers(data, start - time_size, time_type)
    fits = (id_type == 0) & (key_size >= 0) & (time_size >= 0) & (size >= 0) & (key_at >= position)
    fits &= (header_size + key_size + time_size + size <= row_size) & (row_id > after_id) & np.isin(key, list(keys))
    # A row that goes on in other pages is too large to be a sensor's.
    size[(row_size > run.step - 35) | (start + size > page + run.step)] = 0
    return Payloads(data, start, size, key, time_ns)[fits]


def _varints(data: Bytes, position: Ints) -> Ints:
    """SQLite's numbers of 1 to 9 bytes at `position` (N,), which is moved past them."""
    value, more = np.zeros(len(position), np.int64), np.ones(len(position), bool)
    for _ in range(9):
        byte = data[position]
        value = np.where(more, value << 7 | byte & 127, value)
        position += more
        more &= byte > 127
        if not more.any():
            break
    return value


def _integers(data: Bytes, position: Ints, serial_type: Ints) -> Ints:
    size = _INTEGER_BYTES[serial_type.clip(0, 10)]
    value = gather(data, position, ">i8")[:, 0] >> 8 * (8 - size.clip(1, 8))
    return np.where(size > 0, value, serial_type == 9)
