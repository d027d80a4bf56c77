"""One file of a bag, seen as chunks of messages that can be loaded in any order.

docs/development.md says why rosbags does not read them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..base.arrays import Ints
from ..base.errors import InputError
from ..data.cdr import Bytes
from .recording import Notes

MAX_CHUNK_BYTES = 1 << 30
REWIND_NS = 500_000_000  # a recorder's threads reorder messages by far less than this

# What a chunk holds of one topic. Times are the recorder's, not the header's.
SPAN = np.dtype([("key", "i8"), ("count", "i8"), ("first_ns", "i8"), ("last_ns", "i8"), ("rewinds", "?")])

Location = tuple[int, int]  # where a chunk is: its start and end in bytes


@dataclass(frozen=True)
class Topic:
    name: str  # with a leading slash
    type: str  # as ROS 2 spells it
    is_ros1: bool = False
    foreign_encoding: str = ""  # such as json, if its messages are in neither ROS 2's form nor ROS 1's

    @staticmethod
    def recorded_as(name: str, type_name: str, encoding: str = "cdr") -> Topic:
        name, type_name = "/" + name.lstrip("/"), type_name.replace("::", "/")  # as IDL spells it
        type_name = type_name.replace("/", "/msg/") if type_name.count("/") == 1 else type_name
        if encoding.lower() in ("cdr", "ros1", ""):
            return Topic(name, type_name, encoding.lower() == "ros1")
        return Topic(name, f"{type_name} in {encoding[:20]}", foreign_encoding=encoding[:20])


@dataclass(frozen=True)
class Payloads:
    """The N messages of a chunk in the file's order, still serialised."""

    data: Bytes
    start: Ints  # (N,) offsets into data
    size: Ints  # (N,)
    key: Ints  # (N,) the file's number for the topic
    time_ns: Ints  # (N,) when it was received

    @staticmethod
    def joined(parts: list[bytes], key: Ints, time_ns: Ints, rows: np.ndarray | slice = slice(None)) -> Payloads:
        """From the payloads of these rows. The others are empty."""
        size = np.zeros(len(key), np.int64)
        size[rows] = np.fromiter(map(len, parts), np.int64, len(parts))
        return Payloads(np.frombuffer(b"".join(parts), np.uint8), np.cumsum(size) - size, size, key, time_ns)

    def __getitem__(self, rows: np.ndarray) -> Payloads:
        return Payloads(self.data, self.start[rows], self.size[rows], self.key[rows], self.time_ns[rows])

    def split(self) -> list[bytes]:
        data = self.data.data
        return [bytes(data[at : at + size]) for at, size in zip(self.start.tolist(), self.size.tolist(), strict=True)]


Loader = Callable[[Collection[int]], Payloads]  # a chunk's whole messages; those with other keys may be left empty


@dataclass(frozen=True)
class Chunk:
    storage: Storage
    load: Loader
    spans: np.ndarray  # of SPAN


class Storage(ABC):
    """Surveys its file when made, and keeps no handle on it, since a bag may be split into thousands."""

    def __init__(self, path: Path, notes: Notes) -> None:
        self.path = path
        self.notes = notes
        self.topics: dict[int, Topic] = {}
        self.chunks: list[Chunk] = []
        is_whole = self._survey()
        # A file's list of topics comes at its end. Failing that, they are declared among the messages.
        used = {key for chunk in self.chunks for key in chunk.spans["key"].tolist()}
        for chunk in self.chunks:
            if used <= self.topics.keys():
                break
            chunk.load(())
        if unnamed := used - self.topics.keys():
            notes.add(f"{path.name} is damaged: the names of {len(unnamed)} of its topics are lost.")
        if not is_whole:
            notes.add(f"{path.name} is cut off or damaged, as by a power loss. {self._describe_end()}")

    @abstractmethod
    def _survey(self) -> bool:
        """Fill in `chunks` and `topics`, and return whether the file is whole."""

    def _add_chunk(self, load: Loader, key: Ints | None = None, time_ns: Ints | None = None) -> None:
        """Note a chunk, from its index if it has one: keys (N,) and times (N,), each topic's in the file's order."""
        if key is None or time_ns is None:
            key, time_ns = (payloads := load(())).key, payloads.time_ns
        spans = []
        for one in np.unique(key):
            times = time_ns[key == one]
            spans.append((one, len(times), times.min(), times.max(), (np.diff(times) < -REWIND_NS).any()))
        self.chunks.append(Chunk(self, load, np.array(spans, SPAN)))

    def _read(self, location: Location) -> bytes:
        self._check_size(location[1] - location[0])
        with self.path.open("rb") as file:
            file.seek(location[0])
            return file.read(location[1] - location[0])

    def _check_size(self, size: int) -> None:
        if size > MAX_CHUNK_BYTES:
            raise InputError(
                f"{self.path.name} has a chunk of {size:,} bytes, and the limit is {MAX_CHUNK_BYTES:,}. "
                "The file is damaged, or must be rewritten with smaller chunks."
            )

    def _note_damage(self, location: Location) -> None:
        self.notes.add(f"{self.path.name} is damaged after byte {location[0]:,}. Some messages there were left out.")

    def _describe_end(self) -> str:
        spans = np.concatenate([np.empty(0, SPAN), *(chunk.spans for chunk in self.chunks)])
        if not len(spans):
            return "No whole message is left in it."
        first, last = int(spans["first_ns"].min()), int(spans["last_ns"].max())
        clock = datetime(1970, 1, 1) + timedelta(microseconds=last // 1000)
        return (
            f"Its {spans['count'].sum():,} whole messages were used. They end {(last - first) / 1e9:.3f} s after "
            f"the first, at {clock.isoformat(' ', 'milliseconds')} UTC."
        )


def written_size(file: BinaryIO) -> int:
    """A file's size without the zeros that a file system leaves at its end after a power loss."""
    end = file.seek(0, 2)
    while end:
        start = file.seek(max(end - (1 << 16), 0))
        if content := file.read(end - start).rstrip(b"\0"):
            return start + len(content)
        end = start
    return 0
