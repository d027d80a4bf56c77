"""Finds a CSV file's header row and separator."""

from __future__ import annotations

import csv
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

from ..base.errors import InputError
from .csv_echo import echo_columns

MAX_TITLE_LINES = 200
MAX_COLUMNS = 5000
TRUTH_ATTITUDE_COLUMNS = ("truth_qx", "truth_qy", "truth_qz", "truth_qw")
TRUTH_RATE_COLUMNS = ("truth_wx", "truth_wy", "truth_wz")
UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
TIME = re.compile(r".*(time|stamp|epoc|elapsed).*|(t|ts|date|utc|unix|secs?|seconds|millis|micros)(_[mun]?s)?")

_LONGEST_NAME = 64
_SEPARATORS = ",;\t| "
_VALUE = re.compile(r"\s*[-+]?[.,]?\d[-+.,:/\deETZ ]*")  # a number or a date
_TYPED = re.compile(r"\s*%?(?:float|double|u?int|u?short|u?long)\d*(?:_t)?\((.+?)\)(.*)", re.IGNORECASE)
_SENSOR_UNIT = re.compile(r"\W*(.*/s.*|m?g|dps|[nuµμ]T)\W*")
_RATE = re.compile("gyr|rate|omega|ang.*vel")
_AXIS_OF_RATE = {"roll": "x", "pitch": "y", "yaw": "z"}


def axes(name: str) -> tuple[str, ...]:
    """The three columns of a sensor."""
    return tuple(f"{name}_{axis}" for axis in "xyz")


def plain_name(text: str) -> str:
    """A column's, file's or topic's name as it is compared: `/IMU0/data.x (m/s²)` is `imu0_data_x`."""
    name = re.sub(r"[\s./:_-]+", "_", UNIT.sub("", text[:300])).strip("_'\ufeff").lower()
    return name.removesuffix("_axis")


def sensor_name(plain: str) -> str:
    """A plain name as one that a parameter file takes: `1` is `sensor1`, and `côté_a` is `cote_a`."""
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", plain) if not unicodedata.combining(c))
    name = re.sub(r"[^a-z0-9_]+", "_", unaccented)
    if name != plain:
        name = re.sub("_+", "_", name).strip("_")
    if len(name) > _LONGEST_NAME or any(c.isalnum() and not c.isascii() for c in unaccented):
        name = f"{name[: _LONGEST_NAME - 20]}_{zlib.crc32(plain.encode(errors='replace')):08x}".lstrip("_")
    return name if name[:1].isalpha() else f"sensor{name}"[:_LONGEST_NAME]


@dataclass(frozen=True, eq=False)
class Header:
    path: Path
    line: int  # counted from 1; the one before the first row, if the file has no header
    separator: str
    cells: list[str]  # as written
    is_comment: bool

    @cached_property
    def names(self) -> list[str]:
        """Plain ones. A rate of roll, pitch or yaw is one about x, y or z, unless a column has that name already."""
        names = [plain_name(cell) for cell in self.cells]
        for index, name in enumerate(names):
            if _RATE.search(name) and (axis := re.search("roll|pitch|yaw", name)):
                renamed = plain_name(f"{name.replace(axis[0], '_')}_{_AXIS_OF_RATE[axis[0]]}")
                names[index] = name if renamed in names else renamed
        return names

    def columns(self, names: Sequence[str]) -> list[int] | None:
        """The index of each name, or None unless all are there."""
        for name in names:
            if self.names.count(name) > 1:
                raise InputError(f"{self.path} has {self.names.count(name)} columns named {name}. Keep just one.")
        return [self.names.index(name) for name in names] if set(names) <= set(self.names) else None


def split_rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """The cells of each row. Raises csv.Error for a quote that is never closed."""
    if separator == " ":
        lines = map(str.strip, lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def find_header(path: Path, lines: Iterable[str]) -> Header:
    """The row that names the most vectors, below any titles.

    Failing that, the fields of the message that the first numbers are, or else the names above them.
    """
    first, unknown = "", None
    above: list[Header] = []  # the last line of words, split in every way
    named: list[Header] = []
    seen: dict[tuple[int, str], list[str]] = {}  # the cells by line and separator
    for number, line in enumerate(islice(lines, MAX_TITLE_LINES + 1), 1):
        first = first or line.strip()
        rows = [_as_header(path, number, line, separator) for separator in _SEPARATORS]
        seen |= {(number, row.separator): row.cells for row in rows}
        widths = {row.separator: len(row.cells) for row in rows if len([*filter(_VALUE.fullmatch, row.cells)]) >= 3}
        if fitting := [row for row in named if row.separator in widths]:
            header = max(fitting, key=_merit)
            upper, lower = (seen.get((header.line + step, header.separator), []) for step in (-1, 1))
            return _with_units(_with_groups(header, upper), lower)
        for row in rows:
            if row.separator in widths and (fields := echo_columns(row.cells)):
                return replace(row, line=number - 1, cells=fields)
        if widths:
            unknown = unknown or next((row for row in above if len(row.cells) == widths.get(row.separator)), None)
        elif line.strip(_SEPARATORS):
            above = rows
        named[:0] = [row for row in rows if _merit(row)[1]]
    if best := unknown or max(named, key=_merit, default=None):
        return best
    if not first:
        raise InputError(f"{path} is empty. Check that it was saved or copied whole.")
    raise InputError(
        f"{path} has no header in its first {MAX_TITLE_LINES} lines; it begins '{first[:60]}'. A CSV file needs "
        "a row that names its columns: time, then <name>_x, <name>_y and <name>_z for each sensor. Only whole, "
        "stamped messages from 'ros2 topic echo --csv' need none."
    )


def _with_groups(header: Header, upper: list[str]) -> Header:
    """The header joined to the row above, if that tells its repeated axes apart or holds the time's title."""
    groups, cells = [cell.strip() for cell in upper] + [""] * (len(header.cells) + 1), []
    for index, (cell, name) in enumerate(zip(header.cells, header.names, strict=True)):
        if name.endswith("x") and groups[index + 1] and not groups[index]:  # a title centred over its axes
            groups[index] = groups[index + 1]
        elif index and not groups[index] and name and not TIME.fullmatch(plain_name(groups[index - 1])):
            groups[index] = groups[index - 1]
        unit = UNIT.search(groups[index])
        cells.append(
            f"{UNIT.sub('', groups[index])} {cell} {unit[0] if unit and not UNIT.search(cell) else ''}".strip()
        )

    def flaws(row: Header) -> int:
        firsts = [name for name in row.names if name.endswith("x")]
        return len(firsts) - len(set(firsts))

    joined = replace(header, cells=cells)
    lacks_time = not any(map(TIME.fullmatch, header.names)) and TIME.fullmatch(joined.names[0]) and not header.names[0]
    return joined if not flaws(joined) and (flaws(header) or lacks_time) else header


def _with_units(header: Header, lower: list[str]) -> Header:
    """The header joined to the row below, if that holds its units."""
    if not any(map(_SENSOR_UNIT.fullmatch, lower)) or any(map(_VALUE.fullmatch, lower)):
        return header
    units = [unit.strip(" ()[]-") for unit in lower] + [""] * len(header.cells)
    cells = [
        f"{c} [{unit}]" if unit and not UNIT.search(c) else c for c, unit in zip(header.cells, units, strict=False)
    ]
    return replace(header, line=header.line + 1, cells=cells)


def _merit(header: Header) -> tuple[bool, int, bool]:
    """A comment may be the header, as numpy writes it, or only speak of the columns."""
    names = set(header.names)
    vectors = sum(f"{name[:-1]}y" in names for name in names if name.endswith("x"))
    return not header.is_comment, vectors, "time" in names


def _as_header(path: Path, number: int, line: str, separator: str) -> Header:
    try:
        cells = next(split_rows([line.lstrip("#% ")], separator), [])
    except csv.Error:
        cells = []
    if len(cells) > MAX_COLUMNS:
        raise InputError(f"{path}, line {number}: it has over {MAX_COLUMNS:,} columns. Put each sample in a row.")
    cells = ["".join(typed.groups()) if (typed := _TYPED.fullmatch(cell)) else cell for cell in cells]
    return Header(path, number, separator, cells, line.lstrip().startswith("#") or line.lstrip()[:2] == "% ")
