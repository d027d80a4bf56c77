"""Reads a CSV file, or a folder of them, as messages and truth."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..base.text import listing
from ..config import Config
from ..data import cdr
from ..data.messages import Messages, Truth
from .csv_clock import Clock, find_clock
from .csv_header import TRUTH_ATTITUDE_COLUMNS, TRUTH_RATE_COLUMNS, Header, axes, plain_name
from .csv_merge import Rows, merged
from .csv_streams import Stream, find_streams, matching
from .csv_table import Table, read_header
from .recording import Batch, Notes, Recording, TopicInfo
from .topics import TRUTH_ATTITUDE, TRUTH_RATE, find_namespace, full_name

MAX_FILES = 200

_LATE_START = 1.0  # s; loggers that are started together begin closer than this
_OTHER_CLOCK = 600.0  # s; a start this far off is another epoch or time zone


def csv_files(folder: Path) -> list[Path]:
    """The files in a folder that may be tables."""
    files = [file for file in sorted(folder.iterdir()) if file.suffix.lower() in (".csv", ".tsv", ".txt")]
    return [file for file in files if not file.name.startswith(".")]


class CsvRecording(Recording):
    """Its topics are its `Stream`s. What `config` can make no use of at all is refused on opening."""

    def __init__(self, path: Path, namespace: str | None, config: Config | None) -> None:
        super().__init__(path, namespace, config)
        self._is_folder = path.is_dir()
        self._headers = self._read_folder() if self._is_folder else [read_header(path)]
        self._streams = [stream for header in self._headers for stream in find_streams(header, self._is_folder)]
        if not self._streams:
            raise InputError(self.describe_missing(config or Config()))
        self._clocks: dict[tuple[Header, str], Clock] = {}
        self._first_rows = {header: next(Table(header, Notes()).blocks(), None) for header in self._headers}
        if config is None:
            self._check_any_time()
        elif not config.constant_dt:
            self._check_time(config)

    @cached_property
    def topics(self) -> list[TopicInfo]:
        by_name = {stream.name: stream for stream in self._streams}
        counts = np.zeros(len(by_name), np.int64)
        for batch in self.read(list(by_name)):
            counts += np.bincount(batch.messages.channel, minlength=len(by_name))
        return [stream.info(count) for stream, count in zip(by_name.values(), counts.tolist(), strict=True)]

    def names(self, config: Config) -> list[str]:
        return [topic or name.lower() for topic, name in zip(self.resolve(config), config.channels, strict=True)]

    def resolve(self, config: Config) -> list[str | None]:
        return [stream.name if stream else None for stream in self._find(config)]

    def describe_missing(self, config: Config) -> str | None:
        missing = [one for one, stream in zip(config.inputs, self._find(config), strict=True) if not stream]
        if not missing:
            return None
        if self._is_folder:
            headers = {plain_name(header.path.stem): header for header in self._headers}
            if header := next(filter(None, (headers.get(plain_name(one.name)) for one in missing)), None):
                return (
                    f"{self.path} has no readings of {listing([one.name for one in missing])}. {header.path.name} has "
                    f"the columns {listing(header.cells, 20)}. Name its sensor's three x, y and z."
                )
            return (
                f"{self.path} lacks {listing([f'{one.name}.csv' for one in missing])}. It has "
                f"{listing([h.path.name for h in self._headers], 12)}. Name each file as its sensor, or leave that out."
            )
        (header,) = self._headers
        if topics := [f"{s.name} ({s.message.short_name})" for s in self._streams if s.message and s.type != "csv"]:
            wanted = [f"{full_name(one.topic, self._namespace_of(config))} (for {one.name})" for one in missing]
            return (
                f"{self.path} has no usable columns for {listing(wanted)}. It has those of {listing(topics)}. "
                "Set each sensor's topic in the parameter file, or leave the sensor out."
            )
        needed = [column for one in missing for column in axes(plain_name(one.name)) if column not in header.names]
        remedy = "Name the columns as the sensors in the parameter file, or leave a sensor out."
        if len(self._streams) == 1:
            remedy = "If each sensor has a file of its own, name their folder."
        return f"{self.path} lacks the columns {listing(needed)}. It has {listing(header.cells, 60)}. {remedy}"

    def read(self, topics: Sequence[str | None]) -> Iterator[Batch]:
        by_name = {stream.name: stream for stream in self._streams}
        streams = {channel: by_name[topic] for channel, topic in enumerate(topics) if topic in by_name}
        files = {header: {c: s for c, s in streams.items() if s.header is header} for header in self._headers}
        is_timed = all(self._clock(s.header, s.owner).column is not None for s in streams.values())
        rows = [self._rows(h, own, topics, is_timed) for h, own in files.items() if own or self._truth(h)[0]]
        return merged(rows) if len(rows) > 1 else (batch for file in rows for batch, _, _ in file)

    def _read_folder(self) -> list[Header]:
        files, headers, errors = csv_files(self.path), [], {}
        if len(files) > MAX_FILES:
            raise InputError(f"{self.path} holds over {MAX_FILES} tables. Give each recording a folder of its own.")
        for file in files:
            try:
                headers.append(read_header(file))
            except InputError as error:
                errors[file.name] = error
        tables = [name for name in errors if not name.lower().endswith(".txt")]
        if not headers:
            raise errors[(tables or list(errors))[0]]
        if tables:
            self.notes.add(f"Left out {listing(tables, 8)}: {errors[tables[0]]}")
        return headers

    def _namespace_of(self, config: Config) -> str:
        recorded = [stream.name for stream in self._streams if stream.type != "csv"]
        return find_namespace(config, recorded) if self._namespace is None else self._namespace

    def _find(self, config: Config) -> list[Stream | None]:
        namespace, found = self._namespace_of(config), list[Stream | None]()
        for one in config.inputs:
            streams, known_as = self._streams, [one.name, full_name(one.topic, namespace)]
            if one.kind == "gyroscope":  # on an accelerometer's topic, it is logged beside that one
                streams = [stream for stream in streams if stream.rate or stream not in found]
                known_as[:0] = [other.name for other in config.accelerometers if other.topic == one.topic]
            fitting = matching(streams, known_as, one.kind)
            if fitting[1:]:
                places = [f"{s.header.cells[s.columns[0]]} in {s.header.path.name}" for s in fitting]
                raise InputError(
                    f"{self.path} has {one.name} more than once: {listing(places, 6)}. Keep just one, or name one file."
                    + f" Or call the sensor {fitting[0].name}." * (fitting[0].name not in (fitting[1].name, one.name))
                )
            found.append(fitting[0] if fitting else None)
        return found

    def _clock(self, header: Header, owner: str) -> Clock:
        if (header, owner) not in self._clocks:
            block = self._first_rows[header]
            self._clocks[header, owner] = find_clock(header, block, owner) if block else Clock()
        return self._clocks[header, owner]

    def _check_any_time(self) -> None:
        """With no parameter file, a recording that has no time, or some slow files, can still be looked at."""
        clocks = {stream.header.path: self._clock(stream.header, stream.owner) for stream in self._streams}
        for path, clock in clocks.items():
            if all(other.trouble and not other.is_absent for other in clocks.values()):
                raise InputError(f"{path} {clock.trouble}")
            if clock.trouble and (clock.is_doubtful or not clock.is_slow):
                self.notes.add(f"{path} {clock.trouble}")

    def _check_time(self, config: Config) -> None:
        starts = {}
        for one, stream in zip(config.inputs, self._find(config), strict=True):
            if stream and (block := self._first_rows[stream.header]):
                clock = self._clock(stream.header, stream.owner)
                if clock.trouble and (one.kind == "accelerometer" or not clock.is_slow or clock.column is None):
                    raise InputError(f"{stream.header.path} {clock.trouble}")
                if clock.is_doubtful:
                    self.notes.add(f"{stream.header.path} {clock.trouble}")
                if self._is_folder and one.kind in ("accelerometer", "magnetometer"):
                    stamp_ns, usable = clock.stamps(block)
                    starts[stream.header.path] = np.median(stamp_ns[usable][:3]) / 1e9 if usable.any() else 0.0
        for path, start in starts.items():
            offset = start - sorted(starts.values())[len(starts) // 2]
            fact = f"{path} starts {abs(offset):,.1f} s {'after' if offset > 0 else 'before'} the other files."
            if abs(offset) > _OTHER_CLOCK:
                raise InputError(f"{fact} Put all times on one clock, and in one unit.")
            if abs(offset) > _LATE_START:
                self.notes.add(f"{fact} If its clock is off by that much, shift its times.")

    def _truth(self, header: Header) -> tuple[list[int] | None, list[int] | None]:
        """The columns of the true attitude and rate."""
        if self._is_folder and plain_name(header.path.stem) == "truth" and "qx" in header.names:
            return header.columns(["qx", "qy", "qz", "qw"]), header.columns(["wx", "wy", "wz"])
        attitude, rate = plain_name(f"{TRUTH_ATTITUDE}/quaternion"), plain_name(f"{TRUTH_RATE}/vector")
        if self._is_folder and plain_name(header.path.stem) in ("truth", plain_name(TRUTH_ATTITUDE)):
            attitude = "field_quaternion" if "field_quaternion_x" in header.names else attitude
        return (
            header.columns(TRUTH_ATTITUDE_COLUMNS) or header.columns([*axes(attitude), f"{attitude}_w"]),
            header.columns(TRUTH_RATE_COLUMNS) or header.columns(axes(rate)),
        )

    def _rows(
        self, header: Header, streams: dict[int, Stream], topics: Sequence[str | None], is_timed: bool
    ) -> Iterator[Rows]:
        """A file's blocks. Unless all files are timed, they are merged row by row."""
        table, (attitude, rate) = Table(header, self.notes), self._truth(header)
        clocks = [self._clock(header, stream.owner) for stream in streams.values()]
        readers = [s.reader(*self._role(topics, channel, s.message is cdr.IMU)) for channel, s in streams.items()]
        truth_clock = self._clock(
            header, "field" if "field_quaternion_x" in header.names else plain_name(TRUTH_ATTITUDE)
        )
        row_clock, count = clocks[0] if len(set(clocks)) == 1 else self._clock(header, ""), 0
        for block in table.blocks():
            times = {clock: clock.stamps(block) for clock in {*clocks, row_clock, *[truth_clock] * bool(attitude)}}
            shape = len(block), len(streams)
            readings, stamp_ns, flag = np.empty((*shape, 3)), np.empty(shape, np.int64), np.empty(shape, np.int64)
            kept, timeless = np.zeros(shape, bool), np.zeros(len(block), bool)
            for index, (clock, (columns, read)) in enumerate(zip(clocks, readers, strict=True)):
                values, garbled = table.numbers(block, columns)
                readings[:, index], flag[:, index] = read(values)
                (stamp_ns[:, index], has_time), has_reading = times[clock], ~np.isnan(values).all(axis=1)
                kept[:, index] = has_reading & has_time & ~garbled
                timeless |= has_reading & ~has_time
            table.count("a row with no usable time", block.lines[timeless])
            found = np.nonzero(kept)
            channel = np.array(list(streams), np.int64)[found[1]]
            messages = Messages(stamp_ns[found], channel, readings[found], flag[found])
            truth = None
            if attitude:
                quaternion = table.numbers(block, attitude)[0]
                omega = table.numbers(block, rate)[0] if rate else np.full((len(block), 3), np.nan)
                known = np.isfinite(quaternion).all(axis=1) & times[truth_clock][1]
                truth = Truth(times[truth_clock][0][known], quaternion[known], omega[known]) if known.any() else None
            row_ns, usable = times[row_clock]
            # A row with no time stays behind the last one that has.
            row_ns = row_ns[np.maximum.accumulate(np.where(usable, np.arange(len(block)), np.argmax(usable)))]
            order = row_ns if is_timed else count + np.arange(len(block))
            count += len(block)
            yield Batch(messages, truth, block.progress), found[0], order
