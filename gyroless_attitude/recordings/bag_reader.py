"""Reads a bag's messages in the order in which they were received."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.errors import InputError
from ..base.text import listing, printable
from ..config import Config
from ..data import cdr
from ..data.input_types import BY_NAME, INPUT_TYPES, WITH_VARIANCE, part_read, row_decoder, usable_types
from ..data.messages import MALFORMED, USABLE, Messages, Truth
from ..sensing import catalogue
from .bag_files import open_storages
from .compression import decompress_messages
from .recording import Batch, Notes, Recording, TopicInfo
from .storage import REWIND_NS, Chunk, Payloads, Topic
from .topics import TRUTH_ATTITUDE, TRUTH_RATE, find_namespace, find_truth, full_name

_ATTITUDE, _RATE = -1, -2  # the truth's channels
_BATCH_ROWS = 32_768
_MAX_HELD_ROWS = 1_000_000
_MAX_MESSAGE_BYTES = 1 << 16
_MAX_TRUTH_GAP_NS = 100_000_000
_XCDR2 = [bytes([0, mark]) for mark in (*range(0x06, 0x0C), *range(0x10, 0x16))]  # the first two bytes of a message

# Decoded messages travel as the rows of one integer table, which is the quickest thing to join and to reorder.
_TIME, _STAMP, _CHANNEL, _FLAG, _VALUES, _COLUMNS = 0, 1, 2, 3, 4, 8
_FIX_VALUES = 9  # with variances and covariances, for which the table is wider


class _Use(NamedTuple):
    channel: int
    kind: cdr.MessageType
    decode: Callable[[bytes], tuple] | None = None  # for a type that is decoded message by message


_Wanted = dict[Topic, list[_Use]]


class Bag(Recording):
    """A ROS 2 or ROS 1 bag of one or more files."""

    def __init__(self, path: Path, scratch: Path, namespace: str | None, config: Config | None = None) -> None:
        super().__init__(path, namespace, config)
        storages = open_storages(path, scratch, self.notes)
        self._chunks = [chunk for storage in storages for chunk in storage.chunks]
        self._counts = Counter({topic: 0 for storage in storages for topic in storage.topics.values()})
        self._check_encodings()
        for chunk in self._chunks:
            for key, count in chunk.spans[["key", "count"]].tolist():
                if key in chunk.storage.topics:
                    self._counts[chunk.storage.topics[key]] += count

    def _check_encodings(self) -> None:
        if foreign := [topic for topic in self._counts if topic.foreign_encoding]:
            text = printable(
                f"{self.path} has {listing([topic.name for topic in foreign], 6)} encoded in "
                f"{listing(sorted({topic.foreign_encoding for topic in foreign}), 3)}. Only ROS's own encodings, cdr "
                "and ros1, are read. Record with 'ros2 bag record', or export the sensors as CSV."
            )
            if len(foreign) == len(self._counts):
                raise InputError(text)
            self.notes.add(text)

    @property
    def topics(self) -> list[TopicInfo]:
        counts: Counter[tuple[str, str]] = Counter()
        for topic, count in self._counts.items():
            counts[topic.name, topic.type] += count
        return [TopicInfo(*key, count, has_rate=key[1] == cdr.IMU.name) for key, count in sorted(counts.items())]

    def resolve(self, config: Config) -> list[str | None]:
        recorded = {(topic.name, topic.type) for topic, count in self._counts.items() if count}
        names = self.names(config)
        return [
            name if any((name, kind.name) in recorded for kind in _types(config, names, channel)) else None
            for channel, name in enumerate(names)
        ]

    def names(self, config: Config) -> list[str]:
        recorded = {topic.name for topic, count in self._counts.items() if count}
        namespace = find_namespace(config, recorded) if self._namespace is None else self._namespace
        return [full_name(topic, namespace) for topic in config.topics]

    def describe_missing(self, config: Config) -> str | None:
        types = {topic.name: topic.type for topic in self.topics if topic.count}
        texts, absent = [], []
        names = self.names(config)
        for channel, (one, name, found) in enumerate(zip(config.inputs, names, self.resolve(config), strict=True)):
            if not found and name in types:
                label, given = f"{one.name} ({name})", printable(types[name][:120])
                usable = (
                    usable_types(one.kind)
                    if _types(config, names, channel)[1:]
                    else INPUT_TYPES[one.kind][0].short_name
                )
                texts.append(catalogue.WRONG_TYPE(one.name, label=label, found=given, usable=usable).message)
            elif not found:
                absent.append(f"{name} ({INPUT_TYPES[one.kind][0].short_name}, for {one.name})")
        if absent:
            topics = sorted(self.topics, key=lambda topic: topic.type not in BY_NAME)
            present = listing([f"{topic.name} ({topic.count:,} {topic.type.split('/')[-1]})" for topic in topics])
            texts.append(
                f"{self.path} has no messages on {listing(absent)}. It has {present or 'no topics'}. "
                "Set each sensor's topic in the parameter file, or leave the sensor out."
            )
        return " ".join(texts) or None

    def read(self, topics: Sequence[str | None]) -> Iterator[Batch]:
        wanted = self._wanted(topics)
        attitudes = rates = np.empty((0, _COLUMNS), np.int64)
        for rows, progress in _in_batches(self._in_order(wanted)):
            is_whole = rows[:, _FLAG] == USABLE
            # Where a batch ends between an attitude and its rate, the attitude waits for the next one.
            attitudes = np.concatenate([attitudes, rows[is_whole & (rows[:, _CHANNEL] == _ATTITUDE), :_COLUMNS]])
            new_rates = rows[is_whole & (rows[:, _CHANNEL] == _RATE), :_COLUMNS]
            rates = np.concatenate([rates[-256:], new_rates])
            ready = len(attitudes)
            if len(new_rates) and progress < 1:
                ready -= int((attitudes[-256:, _STAMP] > new_rates[-1, _STAMP]).sum())
            truth, attitudes = _truth(attitudes[:ready], rates), attitudes[ready:]
            rows = rows[rows[:, _CHANNEL] >= 0]
            stamp_ns, channel, flag = (np.ascontiguousarray(rows[:, column]) for column in (_STAMP, _CHANNEL, _FLAG))
            values = _values(rows, _FIX_VALUES if rows.shape[1] > _COLUMNS else 3)
            yield Batch(Messages.from_values(stamp_ns, channel, values, flag), truth, progress)

    def receipts(self, topics: Collection[str]) -> Iterator[tuple[str, Ints]]:
        for chunk in self._chunks:
            known = chunk.storage.topics
            if keys := [key for key in chunk.spans["key"].tolist() if key in known and known[key].name in topics]:
                payloads = chunk.load(())
                for key in keys:
                    yield known[key].name, payloads.time_ns[payloads.key == key]

    def deserialised(self, topic: str, type_name: str) -> Iterator[Any]:
        from rosbags.typesys import Stores, get_typestore

        store = get_typestore(Stores.ROS2_JAZZY)
        for chunk in self._chunks:
            for key in chunk.spans["key"].tolist():
                if (known := chunk.storage.topics.get(key)) and known.name == topic:
                    payloads = chunk.load([key])
                    for payload in decompress_messages(payloads[payloads.key == key].split(), 1 << 24):
                        try:
                            wire = store.ros1_to_cdr(payload, type_name) if known.is_ros1 else payload
                            yield store.deserialize_cdr(wire, type_name)
                        except Exception:  # rosbags has no one type for a malformed message
                            yield None

    def _wanted(self, topics: Sequence[str | None]) -> _Wanted:
        wanted = {
            topic: [self._use(topic, topics, i) for i, name in enumerate(topics) if name == topic.name]
            for topic in self._counts
            if topic.name in topics and topic.type in BY_NAME
        }
        namespace = find_truth([topic.name for topic in wanted], [topic.name for topic in self._counts])
        truth = ((TRUTH_ATTITUDE, _ATTITUDE, cdr.QUATERNION_STAMPED), (TRUTH_RATE, _RATE, cdr.VECTOR3_STAMPED))
        for name, channel, kind in truth if namespace is not None else ():
            for is_ros1 in (False, True):
                wanted.setdefault(Topic(f"{namespace}/{name}", kind.name, is_ros1), [_Use(channel, kind)])
        return wanted

    def _use(self, topic: Topic, topics: Sequence[str | None], channel: int) -> _Use:
        kind = BY_NAME[topic.type]
        role, world_frame, origin = self._role(topics, channel, kind is cdr.IMU)
        if kind not in WITH_VARIANCE:
            return _Use(channel, part_read(role, kind))
        return _Use(channel, kind, row_decoder(role, kind, world_frame, topic.is_ros1, origin))

    def _in_order(self, wanted: _Wanted) -> Iterator[tuple[Ints, float]]:
        """Rows by time of receipt, as `ros2 bag play` sends them, and the share done, which ends at 1.

        If the recorder's clock stepped back, sorting would shuffle before and after, so the file's order stands.
        """
        starts, chunks, rewound = [], [], False
        latest: dict[Topic, int] = {}
        for chunk in self._chunks:
            firsts = []
            for key, _, first_ns, last_ns, rewinds in chunk.spans.tolist():
                if (topic := chunk.storage.topics.get(key)) in wanted:
                    rewound |= rewinds or first_ns < latest.get(topic, first_ns) - REWIND_NS
                    latest[topic] = last_ns
                    firsts.append(first_ns)
            if firsts:
                starts.append(min(firsts))
                chunks.append(chunk)
        order = list(range(len(chunks))) if rewound else np.argsort(starts, kind="stable").tolist()
        columns = _VALUES + _FIX_VALUES if any(use.decode for uses in wanted.values() for use in uses) else _COLUMNS
        held = np.empty((0, columns), np.int64)
        for done, index in enumerate(order, 1):
            rows = np.concatenate([held, _decode(chunks[index], wanted, columns, self.notes)])
            ready = len(rows)
            if not rewound:
                if (rows[1:, _TIME] < rows[:-1, _TIME]).any():
                    rows = rows[np.argsort(rows[:, _TIME], kind="stable")]
                if done < len(order):
                    earlier = int(np.searchsorted(rows[:, _TIME], starts[order[done]], side="right"))
                    ready = max(earlier, len(rows) - _MAX_HELD_ROWS)
            held = rows[ready:]
            yield rows[:ready], done / len(order)


def _types(config: Config, names: Sequence[str], channel: int) -> tuple[cdr.MessageType, ...]:
    """Those that an input takes. Only an `Imu` holds a gyroscope's reading beside an accelerometer's."""
    kind = config.inputs[channel].kind
    return INPUT_TYPES[kind][:1] if kind == "gyroscope" and names[channel] in names[:channel] else INPUT_TYPES[kind]


def _in_batches(parts: Iterable[tuple[Ints, float]]) -> Iterator[tuple[Ints, float]]:
    waiting, count = [], 0
    for rows, progress in parts:
        waiting.append(rows)
        count += len(rows)
        if count >= _BATCH_ROWS or progress == 1:
            yield np.concatenate(waiting), progress
            waiting, count = [], 0


def _decode(chunk: Chunk, wanted: _Wanted, columns: int, notes: Notes) -> Ints:
    """The rows of a chunk's wanted messages, in the file's order. A message has a row for each use."""
    uses = {key: wanted[topic] for key, topic in chunk.storage.topics.items() if topic in wanted}
    payloads = chunk.load(uses)
    members, copies = {key: np.flatnonzero(payloads.key == key) for key in uses}, np.zeros(len(payloads.key), np.int64)
    for key, own in members.items():
        copies[own] = len(uses[key])
    first_row = np.cumsum(copies) - copies
    rows = np.zeros((copies.sum(), columns), np.int64)
    rows[:, _TIME] = np.repeat(payloads.time_ns, copies)
    groups: dict[tuple, list[tuple[Ints, Ints]]] = {}  # topics of one type are decoded together
    for key, own in members.items():
        for copy, (channel, kind, decode) in enumerate(uses[key]):
            rows[first_row[own] + copy, _CHANNEL] = channel
            groups.setdefault((kind, decode, chunk.storage.topics[key].is_ros1), []).append(
                (own, first_row[own] + copy)
            )
    for how, parts in groups.items():
        own, at = map(np.concatenate, zip(*parts, strict=True))
        stamp_ns, values, flag = _decode_group(payloads[own], *how)
        if (flag == MALFORMED).any():
            # Only metadata.yaml would announce that single messages are compressed.
            unpacked = decompress_messages(payloads[own].split(), _MAX_MESSAGE_BYTES)
            stamp_ns, values, flag = _decode_group(
                Payloads.joined(unpacked, payloads.key[own], payloads.time_ns[own]), *how
            )
            if (flag == MALFORMED).all() and all(payload[:2] in _XCDR2 for payload in payloads[own[:8]].split()):
                notes.add(
                    f"{chunk.storage.path.name} has messages encoded in XCDR2, as DDS tools write IDL types. Only "
                    "ROS's plain CDR is read. Record with 'ros2 bag record', or export the sensors as CSV."
                )
        rows[at, _STAMP], rows[at, _FLAG] = stamp_ns, flag
        rows[at, _VALUES : _VALUES + values.shape[1]] = values.view(np.int64)
    return rows


def _decode_group(
    payloads: Payloads, kind: cdr.MessageType, decode: Callable[[bytes], tuple] | None, is_ros1: bool
) -> tuple[Ints, Floats, Ints]:
    """Stamps (N,), values (N, k) with any variances after them, and flags (N,)."""
    if decode is None:
        return cdr.decode_many(kind, payloads.data, payloads.start, payloads.size, is_ros1)
    decoded = np.array([decode(payload) for payload in payloads.split()], object).reshape(-1, _FIX_VALUES + 2)
    values = np.ascontiguousarray(np.delete(decoded, [0, 4], axis=1), np.float64)
    return decoded[:, 0].astype(np.int64), values, decoded[:, 4].astype(np.int64)


def _values(rows: Ints, count: int) -> np.ndarray:
    return rows[:, _VALUES : _VALUES + count].copy().view(np.float64)


def _truth(attitudes: Ints, rates: Ints) -> Truth | None:
    """The attitudes, each with the rate at its stamp: as recorded, interpolated over a short gap, or else NaN."""
    if not len(attitudes):
        return None
    stamp_ns, rate = attitudes[:, _STAMP].copy(), np.full((len(attitudes), 3), np.nan)
    if len(rates):
        rates = rates[np.argsort(rates[:, _STAMP], kind="stable")]
        times, values = rates[:, _STAMP], _values(rates, 3)
        before, after = np.searchsorted(times, stamp_ns, side="right") - 1, np.searchsorted(times, stamp_ns)
        known = (before >= 0) & (after < len(times))
        known[known] = times[after[known]] - times[before[known]] <= _MAX_TRUTH_GAP_NS
        rate[known] = np.transpose([np.interp(stamp_ns[known] - times[-1], times - times[-1], v) for v in values.T])
    return Truth(stamp_ns, _values(attitudes, 4), rate)
