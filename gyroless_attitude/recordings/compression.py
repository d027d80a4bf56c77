"""Decompression that is bounded, and that gives what it can of a stream that was cut off."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterator
from importlib import import_module
from typing import BinaryIO

from ..base.errors import InputError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_MODULES = {"zstd": _ZSTD, "lz4": "lz4.frame", "bz2": "bz2"}
_STEP = 1 << 20


def unpacked_blocks(method: str, file: BinaryIO) -> Iterator[bytes]:
    """What a stream holds, as far as it is whole. The storage's reader finds where that ends, and says so."""
    if method not in _MODULES:
        raise InputError(f"The bag is compressed with '{method[:40]}'. Convert it to {', '.join(_MODULES)} or none.")
    library = import_module(_MODULES[method])
    with library.open(file, "rb") as stream:
        try:
            yield from iter(lambda: stream.read1(_STEP), b"")
        except (EOFError, OSError, RuntimeError, getattr(library, "ZstdError", EOFError)):
            return


def decompress(method: str, data: bytes, limit: int) -> bytes:
    """Up to `limit` bytes of what `data` holds."""
    if method in ("", "none"):
        return data
    unpacked = io.BytesIO()
    for block in unpacked_blocks(method, io.BytesIO(data)):
        if unpacked.write(block[: limit - unpacked.tell()]) < len(block):
            break
    return unpacked.getvalue()


def decompress_messages(messages: list[bytes], limit: int) -> list[bytes]:
    """Undo rosbag2's compression of single messages. One that is damaged, or over `limit` bytes, stays as it is."""
    if not any(data.startswith(ZSTD_MAGIC) for data in messages):
        return messages
    import zstandard

    shared = zstandard.ZstdDecompressor()  # the standard library's serves one frame, and is slow to make

    def unpack(data: bytes) -> bytes:
        try:
            return shared.decompress(data, limit) if zstandard.frame_content_size(data) <= limit else data
        except zstandard.ZstdError:
            return data

    return list(map(unpack, messages))
